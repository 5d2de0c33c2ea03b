"""From proxy files of any format to one Dataset of records and their samples."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud import urls
from paleocloud.messages import InputError, Notes, counted, listing, suggestion
from paleocloud.prepare.units import CELSIUS, temperature_scale
from paleocloud.readers.proxies.formats import read_proxy_file
from paleocloud.readers.proxies.records import Options, Reading, Record, summarise
from paleocloud.readers.proxies.table import AXES, header_names, tidy_records
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.header import distinct
from paleocloud.readers.tables.table import table_from_frame
from paleocloud.study.proxies import SEASON_ADVICE, ProxiesSpec, season_of

_IN_MEMORY = "proxies"


def read_proxies(spec: ProxiesSpec, notes: Notes) -> xr.Dataset:
    """Every record that `spec` names.

    Along `record`: lat, lon, season, proxy_type, units, source, offset and shared_error.
    Along `sample`, grouped by record and oldest first: of_record, year (CE), value,
    sd and age_sd (both 1σ, NaN if unknown), and year_ensemble(sample, age_member) if any record has one.
    """
    options = Options(spec.columns, spec.time_units, spec.sheet, spec.encoding)
    each, whole = Notes(), Reading([])
    for url in urls.expand(spec.path):
        form, reading = read_proxy_file(url, spec.format, options, each)
        each.tell(f"{urls.file_name(url)}: read as format {form}.")
        whole.records.extend(_with_seasons(reading.records, form, spec, each))
        whole.dropped.extend(reading.dropped)
    summarise(each, notes)
    return _staged(whole, spec, notes)


def proxies_from_frame(frame: pd.DataFrame, notes: Notes) -> xr.Dataset:
    """The same, with the same checks, from a tidy table in memory."""
    spec, options = ProxiesSpec(path=[_IN_MEMORY]), Options()
    table = table_from_frame(frame, _IN_MEMORY, header_names(options), AXES)
    records = tidy_records(table, _IN_MEMORY, options, notes).records
    return _staged(Reading(_with_seasons(records, "table", spec, notes)), spec, notes)


def _staged(reading: Reading, spec: ProxiesSpec, notes: Notes) -> xr.Dataset:
    records, dropped = _selected(
        Reading(_named_apart(reading.records, notes), reading.dropped), spec, notes
    )
    time_axis = _time_axis(records)
    records, empty = _usable(records, notes)
    dropped += empty
    reasons = listing((f"{name} ({reason})" for name, reason in dropped), 5)
    if not records:
        files = listing(map(urls.file_name, spec.path), 3)
        raise InputError(
            f"{files}: no record is left: {reasons or 'check the values and `exclude`'}."
        )
    if dropped:
        notes.warn(f"Proxies: {counted(len(dropped), 'record')} left out: {reasons}.")
    proxies = _dataset(_with_units(_with_implied_errors(records, spec, notes), spec, notes))
    _fill_errors(proxies, spec, notes)
    span = (
        ""
        if time_axis == "none"
        else f", years {proxies.year.min():g} to {proxies.year.max():g} CE"
    )
    notes.tell(
        f"Proxies: {counted(len(records), 'record')}, {counted(proxies.sizes['sample'], 'sample')}{span}."
    )
    return proxies.assign_attrs(time_axis=time_axis, dropped=json.dumps(dropped))


def _with_seasons(
    records: list[Record], form: str, spec: ProxiesSpec, notes: Notes
) -> list[Record]:
    """A season that is not understood stops a user's own table, but not an archive's file."""
    default = spec.season or "annual"
    seasons = {}
    for text, record in {record.season: record for record in records}.items():
        seasons[text] = default if cells.is_missing(text) else season_of(text)
        if seasons[text] is None and form == "table":
            raise InputError(
                f"{record.source} ({record.name}): '{text}' is no season. {SEASON_ADVICE}."
            )
        if seasons[text] is None:
            notes.warn(
                f"{record.source}: the season '{text}' is not understood, and was taken as {default}."
            )
    summer = {r.name for r in records if r.implied.summer and spec.summer is None}
    if found := len(summer):
        notes.tell(
            f"{records[0].source}: {counted(found, 'summer record')}, as its format implies; "
            "`summer` replaces the list."
        )
    return [
        replace(r, season="summer" if r.name in summer else seasons[r.season] or default)
        for r in records
    ]


def _named_apart(records: list[Record], notes: Notes) -> list[Record]:
    shared = {name: None for name, count in Counter(r.name for r in records).items() if count > 1}
    if not shared:
        return records
    notes.warn(
        f"Proxies: names in several files were given the file's name in brackets: {listing(shared, 5)}."
    )
    names = distinct(f"{r.name} ({r.source})" if r.name in shared else r.name for r in records)
    return [replace(record, name=name) for record, name in zip(records, names, strict=True)]


def _selected(
    reading: Reading, spec: ProxiesSpec, notes: Notes
) -> tuple[list[Record], list[tuple[str, str]]]:
    """The records that the study wants, and those of them that their files could not supply."""
    known = {record.name for record in reading.records} | {name for name, _ in reading.dropped}
    for key in ("records", "exclude", "summer"):
        for name in getattr(spec, key) or ():
            if name not in known:
                raise InputError(
                    f"proxies.{key}: no record is called '{name}'. {suggestion(name, sorted(known))}"
                )
    wanted, summer = set(spec.records or known) - set(spec.exclude), set(spec.summer or ())
    if wanted != known:
        notes.tell(f"Proxies: the study leaves out {counted(len(known - wanted), 'record')}.")
    kept = [
        replace(r, season="summer") if r.name in summer else r
        for r in reading.records
        if r.name in wanted
    ]
    return kept, [entry for entry in reading.dropped if entry[0] in wanted]


def _time_axis(records: list[Record]) -> str:
    sources = {record.samples.counts: record.source for record in records}
    if "none" in sources and len(sources) > 1:
        raise InputError(
            f"{sources['none']}: it has no time, but {sources.get('age') or sources['year']} has. "
            "Give it a year or an age, or use the files in separate studies."
        )
    return "age" if "age" in sources else next(iter(sources), "none")


def _usable(records: list[Record], notes: Notes) -> tuple[list[Record], list[tuple[str, str]]]:
    """Records with only their complete samples, oldest first; and those that have none."""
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
            empty.append((record.name, f"no sample has a {'time' if valued.any() else 'value'}"))
    for lack, counts in lost.items():
        if counts:
            most = listing((f"{name} ({count:,})" for name, count in counts.most_common()), 5)
            notes.warn(
                f"Proxies: {counted(counts.total(), 'sample')} without a {lack} left out, in {most}."
            )
    return kept, empty


def _with_implied_errors(records: list[Record], spec: ProxiesSpec, notes: Notes) -> list[Record]:
    def filled(record: Record) -> Record:
        lacking, usual = np.isnan(record.samples.sd), record.implied.sd
        if usual is None or spec.sd is not None or not lacking.any():
            return record
        notes.warn(
            f"{record.source} states no errors, so they are {usual}; proxies.sd sets others."
        )
        sd = np.where(lacking, usual, record.samples.sd)
        return replace(record, samples=replace(record.samples, sd=sd))

    return [filled(record) for record in records]


def _plain_units(units: str) -> str:
    scale = temperature_scale(units.replace("℃", "°C"))
    return {"C": CELSIUS, "K": "K"}.get(
        scale or "", "" if cells.is_missing(units) else units.strip()
    )


def _with_units(records: list[Record], spec: ProxiesSpec, notes: Notes) -> list[Record]:
    default = _plain_units(spec.units or "")
    plain = {units: _plain_units(units) or default for units in {r.units for r in records}}
    stated = sorted(set(filter(None, plain.values())))
    if default and (others := [units for units in stated if units != default]):
        notes.warn(
            f"Proxies: records that state their units ({listing(others)}) keep them, despite `units`."
        )
    elif len(stated) > 1:
        notes.warn(f"Proxies: the records are in different units: {listing(stated)}.")
    return [replace(record, units=plain[record.units]) for record in records]


def _dataset(records: list[Record]) -> xr.Dataset:
    def along_record(key: str, kind: type) -> tuple[str, np.ndarray]:
        return "record", np.array([getattr(record, key) for record in records], dtype=kind)

    sizes = [len(record.samples.value) for record in records]
    proxies = xr.Dataset({key: along_record(key, float) for key in AXES})
    for key in ("season", "proxy_type", "units", "source"):
        proxies[key] = along_record(key, object)
    for key in ("offset", "shared_error"):
        proxies[key] = "record", np.array([getattr(r.implied, key) for r in records])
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


def _fill_errors(proxies: xr.Dataset, spec: ProxiesSpec, notes: Notes) -> None:
    for key, default in (("sd", spec.sd), ("age_sd", spec.age_sd)):
        lacking = np.isnan(proxies[key].values)
        if default is not None and lacking.any():
            proxies[key].values[lacking] = default
            notes.tell(
                f"Proxies: the study's {key}, {default:g}, was given to "
                f"{counted(lacking.sum(), 'sample')} with none."
            )
