"""Which samples count in a time slice, and which field and cell each record measures."""

import fnmatch
from collections.abc import Mapping

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import InputError, Notes, counted, listing, suggestion
from paleocloud.methods.time_slice.settings import Settings
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.records import records as checks
from paleocloud.prepare.records.marine import as_temperatures
from paleocloud.prepare.records.records import Records
from paleocloud.readers.fields.time_axis import PRESENT


def with_values(
    settings: Settings,
    records: Records,
    pools: list[Field],
    prior_mean: Floats,
    cycles: Mapping[str, Floats],
    notes: Notes,
) -> Records:
    records, _ = in_window(settings, as_temperatures(records, pools, notes), notes)
    records = records.with_columns(
        variable=_variables(settings, records, [pool.name for pool in pools], notes)
    )
    for v, pool in enumerate(pools):
        own = records["variable"] == v
        records = _on_own_cells(records, own, pool, settings.max_distance_km, notes)
        records, direct = checks.in_units_of(records, pool, notes)
        checks.require_direct(
            records, direct | ~own, pool, "Convert them, or leave them out with proxies.exclude."
        )
        records = checks.with_errors(records, own, notes)
        checks.note_assumed_units(records, own, pool, notes)
        if settings.check_footing:
            checks.check_footing(
                records, own, prior_mean[records["cell"], v], pool, pool.name in cycles
            )
    checks.note_seasons_ignored(records, notes)
    return records


def _on_own_cells(
    records: Records, own: Bools, pool: Field, limit_km: float | None, notes: Notes
) -> Records:
    """A record on a cell that only another field has goes to the nearest of its own field."""
    if not (astray := own & records.used & ~pool.valid[records["cell"]]).any():
        return records
    there = checks.placed(records.data, pool, np.inf, Notes())
    keys = ("cell", "cell_lat", "cell_lon", "distance_km")
    records = records.with_columns(**{k: np.where(astray, there[k], records[k]) for k in keys})
    far = records["distance_km"] > (limit_km or pool.flat("diagonal_km")[records["cell"]])
    if (moved := astray & ~far).any():
        notes.tell(
            f"{counted(moved.sum(), 'record')} on cells without {pool.name} went to the nearest with "
            f"it, at most {records['distance_km'][moved].max():,.0f} km away."
        )
    reason, remedy = (
        f"too far from a valid cell of {pool.label}",
        "Check reconstruct.observes, or raise reconstruct.max_distance_km.",
    )
    return records.dropping(astray & far, reason, notes, remedy)


def in_window(settings: Settings, records: Records, notes: Notes) -> tuple[Records, Bools]:
    """Samples with a time count if they lie within `years` or `ages`. Also gives which do."""
    years = records["year"]
    window = settings.years or (settings.ages and [PRESENT - age for age in settings.ages])
    inside = (window[0] <= years) & (years <= window[1]) if window else np.ones(len(years), bool)
    if window and not inside.all():
        notes.warn(
            f"{(~inside).sum():,} of {counted(len(inside), 'sample')} lie outside the period."
        )
    elif (
        not window
        and records.data.attrs["time_axis"] != "none"
        and (span := np.ptp(years[np.isfinite(years)]))
    ):
        notes.warn(
            f"The samples span {span:,.0f} years and all count as one slice; "
            "reconstruct.ages narrows it."
        )
    records = records.with_columns(samples=records.per_record(inside).astype(int))
    records = records.dropping(
        records["samples"] == 0,
        "no sample in the period",
        notes,
        "Change or remove reconstruct.years or ages.",
    )
    return Records(records.data.isel(sample=inside)), inside


def _variables(settings: Settings, records: Records, names: list[str], notes: Notes) -> Ints:
    """Which field each record measures."""
    for name in settings.observes.keys() - set(names):
        raise InputError(
            f"reconstruct.observes: '{name}' is not reconstructed. {suggestion(name, names)}"
        )
    words = list(zip(records["record"], records["proxy_type"], records["source"], strict=True))
    patterns = settings.observes or {name: name for name in names}
    matches = np.array(
        [
            [
                name in patterns and any(fnmatch.fnmatchcase(word, patterns[name]) for word in own)
                for name in names
            ]
            for own in words
        ]
    )
    if len(names) == 1 or not (settings.observes or matches.any()):
        if len(names) > 1:
            notes.warn(
                f"Every record is taken to measure {names[0]}; reconstruct.observes says otherwise."
            )
        return np.zeros(len(words), int)
    if (unclear := records.used & (matches.sum(axis=1) != 1)).any():
        raise InputError(
            f"{listing(records['record'][unclear], 5)}: they match no field or several. In "
            "reconstruct.observes give "
            "each field a pattern for its records' file, proxy type or name."
        )
    notes.tell(
        "Records of each field: "
        f"{listing(f'{n} {c}' for n, c in zip(names, matches[records.used].sum(axis=0), strict=True))}."
    )
    return matches.argmax(axis=1)
