"""Estimates from pollen as the proxy records of any method: one for each site and field."""

import fnmatch
import json
from dataclasses import replace

import numpy as np
import xarray as xr

from paleocloud.analysis.job import Inputs, field_named
from paleocloud.kernels.arrays import Bools, Ints
from paleocloud.kernels.transfer.blocks import blocks_of
from paleocloud.messages import InputError, Notes, counted, listing, suggestion
from paleocloud.observations.table import PriorField
from paleocloud.observations.time_steps import TimeSteps
from paleocloud.prepare.proxy_models.pollen import dated, require_absolute
from paleocloud.prepare.records import placing
from paleocloud.prepare.records.collecting import as_dataset
from paleocloud.readers.proxies.records import Implied, Record, Samples
from paleocloud.readers.tables.header import heading_key
from paleocloud.study.reconstruct import Linear, Reconstruct, Stepped


def paired(settings: Reconstruct, inputs: Inputs, notes: Notes) -> dict[str, str]:
    """The climate column of each field that has one: as `observes` says, else by name, else in order."""
    columns = inputs.estimates["climate_variable"].values.tolist()
    fields = list(settings.observed(list(inputs.fields)))
    pairs: dict[str, str] = {}
    patterns: dict[str, str] = getattr(settings, "observes", {})
    for name in patterns.keys() - set(fields):
        raise InputError(
            f"reconstruct.observes: '{name}' is not reconstructed. {suggestion(name, fields)}"
        )
    for name in fields:
        free = [column for column in columns if column not in pairs.values()]
        if name in patterns:
            if len(matching := [c for c in free if fnmatch.fnmatchcase(c, patterns[name])]) != 1:
                raise InputError(
                    f"reconstruct.observes: '{patterns[name]}' must match one of pollen.climate "
                    f"that no other field has. {suggestion(patterns[name], columns)}"
                )
            pairs[name] = matching[0]
        elif not patterns and (
            matching := [c for c in free if heading_key(c) == heading_key(name)]
        ):
            pairs[name] = matching[0]
    if not patterns:
        free = [column for column in columns if column not in pairs.values()]
        # A linear method's further fields are often there only to follow the first.
        in_order = fields[:1] if isinstance(settings, Linear) else fields
        pairs |= dict(zip([name for name in in_order if name not in pairs], free, strict=False))
    pairs = {name: pairs[name] for name in fields if name in pairs}
    said = listing(f"{name} from {column}" for name, column in pairs.items())
    if unused := [column for column in columns if column not in pairs.values()]:
        notes.warn(
            f"Pollen: {said}, and no field from {listing(unused)}. To change that, reorder "
            "pollen.climate or set reconstruct.field."
        )
    else:
        notes.tell(f"Pollen: {said}.")
    return pairs


def with_records(
    settings: Reconstruct, inputs: Inputs, pairs: dict[str, str], notes: Notes
) -> tuple[Reconstruct, Inputs]:
    """As if the estimates had been given as proxies. Each field's records are in the sites' order."""
    sites = inputs.estimates
    if settings.check_footing and not getattr(settings, "offsets", None):
        _check_absolute(settings, inputs, pairs)
    usable = np.isfinite(sites["estimate"].values[:, 0])
    if isinstance(settings, Stepped):
        usable &= _placeable(sites, notes)
    else:
        settings = dated(settings, sites, notes)
    rows = np.flatnonzero(usable)
    rows = rows[np.lexsort([sites["year"].values[rows], sites["of_record"].values[rows]])]
    ends = np.bincount(sites["of_record"].values[rows], minlength=sites.sizes["record"]).cumsum()
    priors, records, shared = settings.observed(list(inputs.fields)), [], []
    for name, column in pairs.items():
        estimates, prior = sites.sel(climate_variable=column), priors[name]
        units = field_named(inputs.fields, prior, "reconstruct.field")[0].units if prior else ""
        sd, common = _errors(settings, estimates)
        shared += [common] * len(ends)
        records += [
            replace(record, name=record.name + f" ({column})" * (len(pairs) > 1), units=units)
            for record in _records(estimates, np.split(rows, ends[:-1]), sd)
        ]
    attrs = {"time_axis": sites.attrs["time_axis"], "dropped": json.dumps([])}
    proxies = as_dataset(records).assign_attrs(attrs)
    proxies["shared_sd"] = "record", np.array(shared)
    proxies["field"] = "record", np.repeat([list(priors).index(name) for name in pairs], len(ends))
    proxies["reason"] = "record", np.tile(_reasons(sites, rows), len(pairs))
    if "present" in sites and len(pairs) == 2:  # so that a validation can predict the taxa too
        columns = sites.indexes["climate_variable"].get_indexer(list(pairs.values()))
        proxies["climate_column"] = "record", columns.repeat(len(ends))
        proxies["present"] = ("sample", "taxon"), np.tile(sites["present"].values[rows], (2, 1))
        for key in ("taxon_response", "climate_centre", "climate_scale"):
            proxies[key] = sites[key].variable
    return settings, replace(inputs, proxies=proxies)


def in_period(settings: Reconstruct, sites: xr.Dataset) -> Bools:
    """The samples that have an estimate, and lie within the study's period if it has one."""
    years, known = sites["year"].values, np.isfinite(sites["estimate"].values.T)
    inside = TimeSteps.single(settings).index(years) >= 0
    return np.atleast_2d(known)[0] & (inside | (sites.attrs["time_axis"] == "none"))


def _placeable(sites: xr.Dataset, notes: Notes) -> Bools:
    """A reconstruction through time cannot use undated samples beside dated ones."""
    if cause := sites.attrs["undated"]:
        raise InputError(cause)
    known = np.isfinite(sites["year"].values) | (sites.attrs["time_axis"] == "none")
    if not known.all():
        notes.warn(f"Left out {counted((~known).sum(), 'fossil sample')} without an age.")
    return known


def _reasons(sites: xr.Dataset, rows: Ints) -> np.ndarray:
    """Why a site has no sample among the usable `rows`."""
    of_site, reasons = sites["of_record"].values, np.empty(sites.sizes["record"], object)
    reasons[:] = "no calibrated taxon is present"
    reasons[of_site[np.isfinite(sites["estimate"].values[:, 0])]] = "no sample has an age"
    reasons[of_site[rows]] = ""
    return reasons


def _errors(settings: Reconstruct, sites: xr.Dataset) -> tuple[float, float]:
    """A site's error, and one that all share, which leaves their mean as uncertain as it is.

    If the n of the N sites in each block share an error b, that of their mean is b √Σ(n / N)².
    """
    floor = 1e-6 * float(sites["modern_climate"].std())  # no estimate is exact
    sd = max(float(sites["transfer_skill"].sel(statistic="rmse")), floor)
    of_site, count = sites["of_record"].values, sites.sizes["record"]
    active = np.bincount(of_site, in_period(settings, sites), count) > 0
    if not (sites.attrs["block_deg"] and active.any()):
        return sd, 0
    block = blocks_of(sites["lat"].values, sites["lon"].values, sites.attrs["block_deg"])
    shares = np.bincount(block, active) / active.sum()
    return sd, float(sites["transfer_shared_error"] * np.linalg.norm(shares))


def _records(sites: xr.Dataset, rows: list[np.ndarray], sd: float) -> list[Record]:
    year, value, axis = sites["year"].values, sites["estimate"].values, sites.attrs["time_axis"]
    about = zip(*(sites[key].values for key in ("record", "lat", "lon", "source")), strict=True)
    kind, implied = f"pollen {sites['climate_variable'].item()}", Implied(shared_error=True)
    return [
        Record(
            name,
            lat,
            lon,
            Samples(
                axis, year[samples], value[samples], np.full(len(samples), sd), np.nan * samples
            ),
            source,
            "annual",
            kind,
            implied=implied,
        )
        for (name, lat, lon, source), samples in zip(about, rows, strict=True)
    ]


def _check_absolute(settings: Reconstruct, inputs: Inputs, pairs: dict[str, str]) -> None:
    sites, priors = inputs.estimates, settings.observed(list(inputs.fields))
    for name, column in pairs.items():
        if (prior := priors[name]) is None:
            continue
        members = field_named(inputs.fields, prior, "reconstruct.field")
        typical = []
        for field in members:
            at = placing.place(field, sites["lat"].values, sites["lon"].values, None)
            if at.near.any():
                mean = PriorField.of(field, inputs).mean
                typical.append(np.median(mean[at.cell[at.near]]))
        if typical:
            modern = sites["modern_climate"].sel(climate_variable=column).values
            require_absolute(members[0].name, float(np.mean(typical)), column, modern)
