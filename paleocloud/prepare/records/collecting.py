"""From proxy files of any format to one Dataset of records and their samples."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare.proxy_models.sea_temperatures import with_sea_temperatures
from paleocloud.prepare.records import defaults
from paleocloud.prepare.records.choosing import chosen
from paleocloud.prepare.records.controls import less_controls
from paleocloud.prepare.records.impossible import without_impossible
from paleocloud.prepare.records.materials import with_materials
from paleocloud.prepare.records.repeats import without_repeats
from paleocloud.readers.proxies.many_files import frame_records, read_files
from paleocloud.readers.proxies.records import (
    UNREADABLE,
    Dropped,
    Options,
    Reading,
    Record,
    place_name,
    summarise,
)
from paleocloud.readers.tables.header import distinct
from paleocloud.remote import urls
from paleocloud.study.proxies import ProxiesSpec

_IN_MEMORY = "proxies"
_ALONG_RECORD = {
    float: ("lat", "lon", "resolution", "cleaning", "water_depth"),
    object: ("season", "proxy_type", "units", "source", "archive", "species", "quantity"),
    int: ("direction",),
}


def read_proxies(spec: ProxiesSpec, notes: Notes) -> xr.Dataset:
    """Every record that `spec` names.

    Along `record`: what `Record` says of it, its resolution, offset, baseline and shared_error.
    Along `sample`, grouped by record and oldest first: of_record, year (CE), value,
    sd and age_sd (both 1σ, NaN if unknown), and year_ensemble(sample, age_member) if any record has one.
    The attribute `dropped` has the name and cause of each record that could not be used, and
    `left_out` a `Dropped` for each of those and of the ones that the study does not want.
    """
    proxies = _staged(_read(spec, notes), spec, notes)
    if not spec.control:
        return proxies
    of_control = spec.model_copy(update={"path": spec.control, "records": None, "exclude": []})
    reading = _read(of_control, notes)
    names = {record.name for record in reading.records}
    dated = any(record.samples.counts != "none" for record in reading.records)
    own = {
        "summer": spec.summer and [name for name in spec.summer if name in names],
        "ice_volume": None if dated else 0.0,  # a control without ages is taken as recent
    }
    of_control = of_control.model_copy(update=own)
    return less_controls(proxies, _staged(reading, of_control, notes), notes)


def _read(spec: ProxiesSpec, notes: Notes) -> Reading:
    options = Options(spec.columns, spec.time_units, spec.sheet, spec.encoding, spec.compilation)
    file_notes, whole = Notes(), Reading([])
    for form, reading in read_files(spec.path, spec.format, options, file_notes):
        whole.records.extend(defaults.with_seasons(reading.records, form, spec, file_notes))
        whole.dropped.extend(reading.dropped)
    summarise(file_notes, notes)
    return whole


def proxies_from_frame(frame: pd.DataFrame, notes: Notes) -> xr.Dataset:
    """The same, with the same checks, from a table in memory."""
    spec = ProxiesSpec(path=[_IN_MEMORY])
    records = frame_records(frame, _IN_MEMORY, notes).records
    return _staged(Reading(defaults.with_seasons(records, "table", spec, notes)), spec, notes)


def _staged(reading: Reading, spec: ProxiesSpec, notes: Notes) -> xr.Dataset:
    reading, unwanted = _sifted(reading, spec, notes)
    records, dropped = reading.records, reading.dropped
    if not records:
        files = listing(map(urls.file_name, spec.path), 3)
        raise InputError(f"{files}: no record is left: {_causes(dropped + unwanted)}.")
    for entries, noun in (
        ([entry for entry in dropped if entry.reason == UNREADABLE], "file"),
        ([entry for entry in dropped if entry.reason != UNREADABLE], "record"),
    ):
        if entries:
            notes.warn(f"Proxies: {counted(len(entries), noun)} left out: {_causes(entries)}.")
    if nowhere := [r.name for r in records if r.lat == r.lon == 0 and r.name != place_name(0, 0)]:
        notes.warn(
            f"Proxies: latitude 0, longitude 0 often stands for an unknown place. Check "
            f"{listing(nowhere, 5)}, and correct or `exclude` any that is misplaced."
        )
    time_axis = _time_axis(records)
    records = defaults.with_units(defaults.with_implied_errors(records, spec, notes), spec, notes)
    proxies = as_dataset(with_materials(records, notes))
    if spec.control:
        proxies["core"] = "record", np.array([r.core or r.name for r in records], object)
    proxies = with_sea_temperatures(proxies, spec, notes)
    defaults.fill_errors(proxies, spec, notes)
    if spec.reference_years:
        _to_anomalies(proxies, spec.reference_years, notes)
    span = (
        ""
        if time_axis == "none"
        else f", years {proxies.year.min():g} to {proxies.year.max():g} CE"
    )
    notes.tell(
        f"Proxies: {counted(len(records), 'record')}, {counted(proxies.sizes['sample'], 'sample')}{span}."
    )
    return proxies.assign_attrs(
        time_axis=time_axis,
        dropped=json.dumps([(entry.name, entry.cause) for entry in dropped]),
        left_out=json.dumps(dropped + unwanted),
    )


def _causes(dropped: list[Dropped]) -> str:
    return listing((f"{entry.name} ({entry.cause})" for entry in dropped), 5) or "check the values"


def _sifted(reading: Reading, spec: ProxiesSpec, notes: Notes) -> tuple[Reading, list[Dropped]]:
    """The complete, wanted and distinct records with those dropped, and the unwanted ones."""
    usable, gaps = _usable(_named_apart(reading.records, notes))
    wanted, unwanted = chosen(
        Reading(usable.records, reading.dropped + usable.dropped), spec, notes
    )
    possible = without_impossible(wanted.records, spec.units, notes)
    single = without_repeats(possible.records)
    if spec.reference_years:
        single = _covering(single, spec.reference_years)
    names = {record.name for record in single.records} | {entry.name for entry in wanted.dropped}
    for lack, counts in gaps.items():
        if counts := Counter({name: count for name, count in counts.items() if name in names}):
            most = listing((f"{name} ({count:,})" for name, count in counts.most_common()), 5)
            notes.warn(
                f"Proxies: {counted(counts.total(), 'sample')} without a {lack} left out, in {most}."
            )
    return Reading(single.records, wanted.dropped + possible.dropped + single.dropped), unwanted


def _within(years: Floats, period: tuple[int, int]) -> Bools:
    return (period[0] <= years) & (years < period[1] + 1)


def _covering(reading: Reading, period: tuple[int, int]) -> Reading:
    """Without the records that have no sample in the reference period."""
    covers = [_within(record.samples.year, period).any() for record in reading.records]
    pairs = list(zip(reading.records, covers, strict=True))
    lacking = [record.dropped("no sample in reference_years") for record, ok in pairs if not ok]
    return Reading([record for record, ok in pairs if ok], reading.dropped + lacking)


def _to_anomalies(proxies: xr.Dataset, period: tuple[int, int], notes: Notes) -> None:
    of_record, within = proxies["of_record"].values, _within(proxies["year"].values, period)
    for key in {"value", "degrees"} & set(map(str, proxies)):
        means = pd.Series(proxies[key].values).where(within).groupby(of_record).transform("mean")
        proxies[key] -= means.to_numpy()
    proxies["baseline"][:], proxies["offset"][:] = "anomaly", False
    notes.tell(f"Proxies: each record is taken as anomalies from {period[0]} to {period[1]} CE.")


def _named_apart(records: list[Record], notes: Notes) -> list[Record]:
    shared = {name: None for name, count in Counter(r.name for r in records).items() if count > 1}
    if not shared:
        return records
    notes.warn(
        f"Proxies: names in several files were given the file's name in brackets: {listing(shared, 5)}."
    )
    names = distinct(f"{r.name} ({r.source})" if r.name in shared else r.name for r in records)
    return [replace(record, name=name) for record, name in zip(records, names, strict=True)]


def _time_axis(records: list[Record]) -> str:
    sources = {record.samples.counts: record.source for record in records}
    if "none" in sources and len(sources) > 1:
        raise InputError(
            f"{sources['none']}: it has no time, but {sources.get('age') or sources['year']} has. "
            "Give it a year or an age, or use the files in separate studies."
        )
    return "age" if "age" in sources else next(iter(sources), "none")


def _usable(records: list[Record]) -> tuple[Reading, dict[str, Counter[str]]]:
    """Records with only their complete samples, oldest first, and how many lack a value or time."""
    kept, empty = [], []
    lost: dict[str, Counter[str]] = {"value": Counter(), "time": Counter()}
    for record in records:
        samples = record.samples
        valued = np.isfinite(samples.value)
        rows = np.flatnonzero(valued & (np.isfinite(samples.year) | (samples.counts == "none")))
        for lack, count in (("value", (~valued).sum()), ("time", valued.sum() - len(rows))):
            if count:
                lost[lack][record.name] = int(count)
        if len(rows):
            kept.append(
                replace(
                    record,
                    samples=samples.take(rows[np.argsort(samples.year[rows], kind="stable")]),
                )
            )
        else:
            empty.append(record.dropped(f"no sample has a {'time' if valued.any() else 'value'}"))
    return Reading(kept, empty), lost


def as_dataset(records: list[Record]) -> xr.Dataset:
    def along_record(key: str, kind: type) -> tuple[str, np.ndarray]:
        return "record", np.array([getattr(record, key) for record in records], dtype=kind)

    sizes = [len(record.samples.value) for record in records]
    proxies = xr.Dataset(
        {key: along_record(key, kind) for kind, keys in _ALONG_RECORD.items() for key in keys}
    )
    for key in ("offset", "shared_error"):
        proxies[key] = "record", np.array([getattr(r.implied, key) for r in records])
    proxies["baseline"] = "record", np.array([r.implied.baseline for r in records], object)
    proxies["of_record"] = "sample", np.repeat(np.arange(len(records)), sizes)
    for key in ("year", "value", "sd", "age_sd"):
        proxies[key] = "sample", np.concatenate([getattr(r.samples, key) for r in records])
    ensembles = {
        i: r.samples.ensemble for i, r in enumerate(records) if r.samples.ensemble is not None
    }
    if ensembles:
        years = np.full(
            (sum(sizes), max(e.shape[1] for e in ensembles.values())), np.nan, np.float32
        )
        for index, ensemble in ensembles.items():
            years[proxies.of_record.values == index, : ensemble.shape[1]] = ensemble
        proxies["year_ensemble"] = ("sample", "age_member"), years
    return proxies.assign_coords(record=along_record("name", object))
