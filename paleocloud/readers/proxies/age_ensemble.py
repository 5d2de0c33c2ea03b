"""An age model's ensemble, carried from its own depths to those of a record's samples."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import Notes, counted
from paleocloud.readers import ages
from paleocloud.readers.proxies.records import Samples
from paleocloud.readers.proxies.samples import column_numbers
from paleocloud.readers.tables.table import Table

Measured = tuple[Table, Mapping[str, str]]
"""A table, and the units of its columns."""

_METRES = {"mm": 0.001, "cm": 0.01, "m": 1.0, "mbsf": 1.0, "mcd": 1.0, "cmblf": 0.01, "cmbsf": 0.01}


def with_ensemble(
    samples: Samples, record: Measured, models: Sequence[Measured], notes: Notes
) -> Samples:
    """`samples` with the years of the model that fits their own best.

    Its spread is the age_sd where there is none.
    """
    where = record[0].name
    offered = [_at_samples(_members(model, notes), record, model, notes) for model in models]
    misfits = [_misfit(years, samples) for years in offered]
    best = int(np.argmin(misfits))
    years, offset = offered[best], misfits[best]
    if len(models) > 1:
        notes.tell(
            f"{where}: of {len(models)} age ensembles, number {best + 1} fits its ages best."
        )
    inside = np.isfinite(years).all(axis=1) & np.isfinite(samples.year)
    if not inside.any():
        notes.warn(
            f"{where}: its age ensemble shares no depths with its samples, and was not used."
        )
        return samples
    if beyond := np.flatnonzero(~inside & np.isfinite(samples.year)).tolist():
        covered = np.flatnonzero(inside)
        nearest = [covered[abs(samples.year[covered] - samples.year[i]).argmin()] for i in beyond]
        years[beyond] = years[nearest] + (samples.year[beyond] - samples.year[nearest])[:, None]
        notes.warn(
            f"{where}: for {counted(len(beyond), 'sample')} outside the age ensemble's depths, the "
            "members are the nearest sample's, moved by the difference in age."
        )
    if offset > max(3 * np.median(years[inside].std(axis=1)), np.ptp(samples.year[inside]) / 20):
        notes.warn(
            f"{where}: its age ensemble lies far from the table's ages, and may be of another "
            "chronology. Check it."
        )
    notes.tell(
        f"{where}: an age ensemble of {counted(years.shape[1], 'member')}, whose median is "
        f"typically {offset:.0f} years from the table's ages, gives any age_sd that is missing."
    )
    age_sd = np.where(np.isnan(samples.age_sd), years.std(axis=1), samples.age_sd)
    return replace(samples, age_sd=age_sd, ensemble=years)


def _misfit(years: Floats, samples: Samples) -> float:
    """The typical distance of an ensemble's median from the samples' own years."""
    apart = abs(np.median(years, axis=1) - samples.year)
    return float(np.nanmedian(apart)) if np.isfinite(apart).any() else np.inf


def _depth_heading(table: Table) -> str | None:
    depths = [heading for heading in table.others if "depth" in heading.lower()]
    return min(depths, key=len, default=None)


def _members(model: Measured, notes: Notes) -> Floats:
    """Years CE, as (depth, member)."""
    table, units = model
    headings = [heading for heading in table.others if "depth" not in heading.lower()]
    role = "year" if "year" in headings[0].lower() else "age"
    scale = ages.find_scale(f"{headings[0]} {units[headings[0]]}", role, None, table.name, notes)
    return scale.years(np.column_stack([column_numbers(table, heading) for heading in headings]))


def _at_samples(members: Floats, record: Measured, model: Measured, notes: Notes) -> Floats:
    """The members at each sample; NaN where the model does not reach."""
    ours, theirs = _depth_heading(record[0]), _depth_heading(model[0])
    if not (ours and theirs):
        same_rows = len(members) == len(record[0])
        return members if same_rows else np.full((len(record[0]), 1), np.nan)
    depths, nodes = column_numbers(record[0], ours), column_numbers(model[0], theirs)
    units = record[1][ours].lower(), model[1][theirs].lower()
    if all(unit in _METRES for unit in units):
        nodes = np.round(nodes * _METRES[units[1]] / _METRES[units[0]], 9)
    elif units[0] != units[1]:
        notes.warn(
            f"{record[0].name}: samples and age ensemble were taken to share a unit of depth."
        )
    order = np.argsort(nodes)[: np.isfinite(nodes).sum()]
    return np.column_stack(
        [np.interp(depths, nodes[order], member[order], np.nan, np.nan) for member in members.T]
    )
