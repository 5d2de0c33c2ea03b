"""The records of a LiPD file: what it says of each column that is one."""

import contextlib
import re
from dataclasses import replace

import numpy as np

from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.ages import PRESENT
from paleocloud.readers.proxies.age_ensemble import with_ensemble
from paleocloud.readers.proxies.compilations import Compilations, flag
from paleocloud.readers.proxies.error_words import sigmas
from paleocloud.readers.proxies.headings import TIMES, time_role
from paleocloud.readers.proxies.lipd_columns import (
    LipdColumn,
    choose_columns,
    columns_of,
    entry,
    level_of_error,
    side_series,
    with_units,
)
from paleocloud.readers.proxies.lipd_file import Json, LipdFile, as_laid_out, several
from paleocloud.readers.proxies.materials import binomial, material_in, statements
from paleocloud.readers.proxies.records import (
    TEMPERATURE,
    UNREADABLE,
    Dropped,
    Options,
    Reading,
    Record,
    Samples,
    checked_place,
    direction_of,
)
from paleocloud.readers.proxies.samples import read_samples, whole_record
from paleocloud.readers.proxies.side_by_side import linked_time
from paleocloud.readers.proxies.times import read_times
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.header import distinct

_SAME_TIME_YEARS = 0.01  # the rounding of a time that is given to the month or day


def read_lipd(file: LipdFile, flags: Compilations, options: Options, notes: Notes) -> Reading:
    with as_laid_out(file.name):
        return _read(file, flags, options, notes)


def _read(file: LipdFile, flags: Compilations, options: Options, notes: Notes) -> Reading:
    name, archive = file.name, entry(file.metadata, "archiveType")
    title = str(file.metadata["dataSetName"] or name.removesuffix(".lpd"))
    offered = [c for _, about in file.measurements() for c in columns_of(file, about, notes)]
    chosen, rule = choose_columns(offered, options.columns.get("value"), flags, file, notes)
    if not chosen:
        headings = listing(dict.fromkeys(column.heading for column in offered)) or "none"
        detail = f"its columns are {headings}; set `columns.value`"
        return Reading([], [Dropped(title, rule, name, archive, detail)])
    aside = [] if "value" in options.columns else side_series(chosen, flags)
    reason, remedy = (
        "its compilation marks it as not primary",
        "name it in `columns.value` to use it",
    )
    labels = [f"{title}:{entry(column.about, 'TSid') or column.heading}" for column in aside]
    reading = Reading([], [Dropped(label, reason, name, archive, remedy) for label in labels])
    chosen = [column for column in chosen if column not in aside]
    notes.tell(f"{name}: each column {rule} is a record.")
    lat, lon = _place(file.metadata["geo"] or {}, name)
    models = [with_units(*file.table(about, notes)) for about in file.ensembles()]
    for label, column in zip(_names(title, chosen, file.bundled), chosen, strict=True):
        try:
            record = _record(column, name, options, notes)
        except InputError as error:
            if len(chosen) == 1 or not file.bundled:
                raise
            reading.dropped.append(Dropped(label, UNREADABLE, name, archive, str(error)))
            continue
        record = replace(record, name=label, lat=lat, lon=lon, archive=archive or record.archive)
        if record.samples.counts == "none":
            reading.dropped.append(record.dropped("its table has no age or year"))
            continue
        if models:
            measured = with_units(column.table, column.metadata)
            record = replace(record, samples=with_ensemble(record.samples, measured, models, notes))
        reading.records.append(record)
    return reading


def _names(title: str, chosen: list[LipdColumn], bundled: bool) -> list[str]:
    """In a compilation a record is known by its TSid."""
    if bundled and all(column.about.get("TSid") for column in chosen):
        return distinct(f"{title}:{column.about['TSid']}" for column in chosen)
    return (
        [title] if len(chosen) == 1 else distinct(f"{title} {c.proxy or c.heading}" for c in chosen)
    )


def _place(geo: Json, name: str) -> tuple[float, float]:
    """GeoJSON puts the longitude first."""
    point = (geo.get("geometry") or {}).get("coordinates") or [
        geo.get("longitude", geo.get("meanLon")),
        geo.get("latitude", geo.get("meanLat")),
    ]
    lon, lat = (float(x) if cells.is_number(str(x)) else np.nan for x in point[:2])
    return checked_place(lat, lon, f"{name}, geo")


def _record(column: LipdColumn, name: str, options: Options, notes: Notes) -> Record:
    about, climate, offer = column.about, column.climate, column.offer
    named = {**options.columns, "value": column.heading}
    error = column.linked("hasUncertainty")
    if not named.keys() & TIMES and (time := _linked_time(column, options, notes)):
        named["year" if time_role(time) == "year" else "age"] = time
    if error and offer.is_error(error) and not named.keys() & {"sd", "lower", "upper"}:
        named["sd"] = error
    _, samples = read_samples(column.table, offer, replace(options, columns=named), notes)
    record = whole_record(_with_stated_error(samples, column, notes), name, offer, column.heading)
    seasons = entry(climate, "seasonality") or entry(about, "seasonality")
    general = entry(climate, "seasonalityGeneral") or entry(about, "seasonalityGeneral")
    direction = 0
    with contextlib.suppress(ValueError):
        direction = direction_of(entry(climate, "direction", "interpDirection"))
    genus = entry(about, "sensorGenus", "archiveGenus")
    species = entry(about, "sensorSpecies", "archiveSpecies")
    anomaly = re.match("(?i)anom", entry(about, "datum")) or flag(about, "isAnomaly")
    absolute = re.match("(?i)abs", entry(about, "datum"))
    baseline = "anomaly" if anomaly else "absolute" if absolute else ""
    return replace(
        record,
        season=seasons or general or record.season,
        proxy_type=column.proxy or ("" if record.quantity == TEMPERATURE else record.quantity),
        archive=entry(about, "archiveType"),
        direction=direction,
        species=binomial(genus, species),
        material=statements(_material(about), record.material),
        implied=replace(
            record.implied, offset=bool(anomaly), baseline=baseline, may_repeat=True, season=general
        ),
    )


def _linked_time(column: LipdColumn, options: Options, notes: Notes) -> str | None:
    """The time that a column links to, or the table's first if that tells the same years."""
    offer, time = column.offer, column.linked("hasTimeTsid")
    if not time or not offer.is_time(time):
        return None
    time = linked_time(offer, time, column.heading, notes)
    first = next((heading for heading in column.metadata if heading.lower() in TIMES), time)
    if first == time:
        return time

    def ages_under(heading: str) -> np.ndarray:
        table = column.table.using({time_role(heading): heading})
        return PRESENT - read_times(table, offer, options.time_units, Notes()).year

    with contextlib.suppress(InputError):
        linked, plain = ages_under(time), ages_under(first)
        if np.allclose(linked, plain, rtol=0, atol=_SAME_TIME_YEARS, equal_nan=True):
            return first
        if np.allclose(1000 * linked, plain, rtol=0, atol=1, equal_nan=True):
            notes.tell(
                f"{offer.where}: '{column.heading}' links to '{offer.label(time)}', which can only "
                f"be '{first}' in thousands of years. '{first}' was used."
            )
            return first
    return time


def _material(about: Json) -> str:
    """What the values are of. `inferredMaterial` is that only if they were not measured: Iso2k
    gives measured shells the sea water that they grew in."""
    measured = entry(about, "measurementMaterial")
    kind = entry(about, "variableType").lower()
    inferred = kind == "inferred" or not (measured or kind == "measured")
    return statements(
        entry(about, "inferredMaterial", "inferredMaterialGroup") if inferred else "",
        measured,
        entry(about, "measurementMaterialDetail"),
        entry(about, "material"),
        entry(about, "species", "taxon"),
        # Compilations rename 'mgca_ruber' as 'Mg/Ca', and keep the first name here.
        material_in(entry(about, "variableNameOriginal")),
    )


def _with_stated_error(samples: Samples, column: LipdColumn, notes: Notes) -> Samples:
    """Without an error column, the metadata's error or an ensemble's spread, if that is larger."""
    if np.isfinite(samples.sd).any():
        return samples
    about, where, sd = column.about, column.table.name, samples.sd
    calibration: Json = next(iter(several(about.get("calibration"))), {})
    stated = [("temperature12kUncertainty", about, {}), ("uncertainty", about, about)]
    # A calibration's error is in degrees, whatever the column holds.
    stated += [("uncertainty", calibration, calibration)] * column.is_temperature
    for key, holder, levels in stated:
        text = entry(holder, key)
        if cells.is_number(text) and (size := cells.number(text, {"."})) >= 0:
            level = sigmas(f"{level_of_error(levels)} {entry(levels, 'uncertaintyType')}") or 1
            what = f"calibration {key}" if holder is calibration else key
            notes.tell(
                f"{where}: the sd of '{column.heading}' is its {what}, taken as {level:.3g}σ."
            )
            sd = np.full(len(sd), size / level)
            break
    if column.spread is not None:
        notes.tell(
            f"{where}: '{column.heading}' is an ensemble's median, with at least its spread."
        )
        sd = np.fmax(sd, column.spread)
    return replace(samples, sd=sd)
