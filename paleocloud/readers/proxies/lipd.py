"""The records of a LiPD file: which of its columns they are, and what it says of each."""

import contextlib
import re
import warnings
from dataclasses import dataclass, replace

import numpy as np

from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.proxies.age_ensemble import Measured, with_ensemble
from paleocloud.readers.proxies.compilations import PAGES_FLAG, Compilations, flag, listed_in
from paleocloud.readers.proxies.headings import ERROR, TIMES, Offer, sigmas, stem, time_role
from paleocloud.readers.proxies.lipd_file import Json, LipdFile, as_laid_out, several
from paleocloud.readers.proxies.materials import material_in, statements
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
from paleocloud.readers.proxies.samples import column_numbers, offer_of, read_samples, whole_record
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.header import distinct
from paleocloud.readers.tables.table import Table

_NO_MEASURE = ("depth", "time", "uncertainty", "error", "sampleid")


@dataclass(frozen=True, eq=False)
class _Column:
    """A measured column with its table, every column's metadata, and the spread of any ensemble."""

    heading: str
    table: Table
    offer: Offer
    metadata: dict[str, Json]
    spread: np.ndarray | None

    @property
    def about(self) -> Json:
        return self.metadata[self.heading]

    @property
    def climate(self) -> Json:
        readings = several(
            self.about.get("interpretation") or self.about.get("climateInterpretation")
        )
        return next((r for r in readings if r.get("scope", "climate") == "climate"), {})

    @property
    def names(self) -> set[str]:
        known = (self.heading, self.about["variableName"], self.about.get("TSid", ""))
        return {str(name).lower() for name in known}

    @property
    def proxy(self) -> str:
        return _word(self.about, "proxy", "proxyObservationType")

    @property
    def is_temperature(self) -> bool:
        return self.offer.is_temperature(self.heading)

    def linked(self, key: str) -> str | None:
        """The column of this table whose TSid stands under `key`."""
        wanted = self.about.get(key)
        return next(
            (h for h, c in self.metadata.items() if wanted and c.get("TSid") == wanted), None
        )


def read_lipd(file: LipdFile, flags: Compilations, options: Options, notes: Notes) -> Reading:
    with as_laid_out(file.name):
        return _read(file, flags, options, notes)


def _read(file: LipdFile, flags: Compilations, options: Options, notes: Notes) -> Reading:
    name, archive = file.name, _word(file.metadata, "archiveType")
    title = str(file.metadata["dataSetName"] or name.removesuffix(".lpd"))
    offered = [c for _, about in file.measurements() for c in _columns(file, about, notes)]
    chosen, rule = _choose(offered, options.columns.get("value"), flags, file, notes)
    if not chosen:
        headings = listing(dict.fromkeys(column.heading for column in offered)) or "none"
        detail = f"its columns are {headings}; set `columns.value`"
        return Reading([], [Dropped(title, rule, name, archive, detail)])
    notes.tell(f"{name}: each column {rule} is a record.")
    lat, lon = _place(file.metadata["geo"] or {}, name)
    models = [_measured(*file.table(about, notes)) for about in file.ensembles()]
    reading = Reading([])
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
            measured = _measured(column.table, column.metadata)
            record = replace(record, samples=with_ensemble(record.samples, measured, models, notes))
        reading.records.append(record)
    return reading


def _word(about: Json, *keys: str) -> str:
    """The first of these entries that says something."""
    said = (" ".join(map(str, several(about[key]))).strip() for key in keys if key in about)
    return next((word for word in said if word and not cells.is_missing(word)), "")


def _measured(table: Table, metadata: dict[str, Json]) -> Measured:
    return table, {heading: _word(about, "units") for heading, about in metadata.items()}


def _columns(file: LipdFile, about: Json, notes: Notes) -> list[_Column]:
    """The columns of a measurement table, with any ensemble as its median."""
    table, metadata = file.table(about, notes)
    others, spreads = dict(table.others), {}
    for column in about["columns"]:
        if len(several(column["number"])) > 1:
            first, *rest = members = [h for h, c in metadata.items() if c is column]
            values = np.array([column_numbers(table, heading) for heading in members])
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                centre, spread = np.nanmedian(values, axis=0), np.nanstd(values, axis=0, ddof=1)
            heading = f"{first} median" if set(stem(first)) & {"ens", "ensemble"} else first
            others = {heading if h == first else h: x for h, x in others.items() if h not in rest}
            others[heading], spreads[heading] = list(map(repr, centre.tolist())), spread
            metadata[heading] = column
    table, metadata = replace(table, others=others), {h: metadata[h] for h in others}
    roles = {heading: _role(column) for heading, column in metadata.items()}
    offer = offer_of(*_measured(table, metadata), archive=True, roles=roles)
    return [_Column(h, table, offer, metadata, spreads.get(h)) for h in metadata]


def _role(column: Json) -> str:
    kind = _word(column, "variableType").lower()
    level = _level(column) if any(map(ERROR.fullmatch, stem(column["variableName"]))) else ""
    return f"{kind.replace('sampleid', 'id') if kind in _NO_MEASURE else ''} {level}".strip()


def _level(about: Json) -> str:
    """'2 sigma' or '95%', however a bare number stands for it."""
    level = _word(about, "uncertaintyLevel", "uncertaintyBound")
    if not cells.is_number(level):
        return level
    number = cells.number(level, {"."})
    return (
        f"{number:g} sigma" if 1 <= number <= 3 else f"{number * (100 if number < 1 else 1):g}% CI"
    )


def _choose(
    offered: list[_Column], asked: str | None, flags: Compilations, file: LipdFile, notes: Notes
) -> tuple[list[_Column], str]:
    """The columns that are records, and the rule that picked them or why there are none."""
    if asked:
        return _called(offered, asked, flags)
    leading = flags.leading
    if leading and (flags.asked or any(leading in listed_in(c.about) for c in offered)):
        in_leading = [c for c in offered if leading in flags.accepting(c.about)]
        columns = _values(in_leading) or [
            c for c in _values(offered) if flag(c.about, PAGES_FLAG) and not flags.asked
        ]
        if columns or flags.asked or file.bundled:
            rule = f"in {flags.title(leading)}"
            return columns, rule if columns else f"no column is {rule}"
    usable = _values(offered)
    listed = [c for c in usable if flags.accepting(c.about)]
    if accepted := [c for c in usable if flag(c.about, PAGES_FLAG)]:
        if rivals := [c.heading for c in listed if flag(c.about, PAGES_FLAG) is None]:
            notes.warn(
                f"{file.name}: PAGES 2k's flags were followed. Set `compilation` to use "
                f"{listing(rivals)} instead."
            )
        return accepted, "that PAGES 2k accepts"
    if listed:
        return _of_compilations(listed, flags, file, notes), "in a compilation"
    allowed = [c for c in usable if flag(c.about, PAGES_FLAG) is None]
    if usable and not allowed:
        return [], "PAGES 2k marks every column as not for use"
    primary = [
        c for c in allowed if flag(c.about, "isPrimary") or flag(c.about, "primaryTimeseries")
    ]
    warm = [c for c in allowed if c.is_temperature]
    for rule, columns in (
        ("of temperatures", [c for c in warm if c in primary] or warm),
        ("marked as primary", primary),
        ("with a climate interpretation", [c for c in allowed if c.climate]),
        ("of measurements", allowed if len(usable) == 1 else []),
    ):
        if columns:
            return columns, rule
    return [], "no column stands out as the climate record"


def _values(columns: list[_Column]) -> list[_Column]:
    """Those that could be records. An ensemble is none beside the series that it is drawn about."""
    usable = [c for c in columns if c.offer.could_be_value(c.heading)]
    single = [c for c in usable if c.spread is None]
    return [
        c
        for c in usable
        if c.spread is None
        or not any(
            o.table is c.table and c.offer.agree_in_units(c.heading, o.heading) for o in single
        )
    ]


def _called(offered: list[_Column], asked: str, flags: Compilations) -> tuple[list[_Column], str]:
    named, rule = [c for c in offered if asked.lower() in c.names], f"called '{asked}'"
    if flags.asked and flags.leading:
        named = [c for c in named if flags.leading in flags.accepting(c.about)]
        rule += f" in {flags.title(flags.leading)}"
    interpreted = [c for c in named if c.climate]
    rule += " that has a climate interpretation" * (0 < len(interpreted) < len(named))
    return interpreted or named, rule if named else f"no column is {rule}"


def _of_compilations(
    listed: list[_Column], flags: Compilations, file: LipdFile, notes: Notes
) -> list[_Column]:
    """Where compilations differ over a file, its temperatures."""
    accepted_by = [flags.accepting(column.about) for column in listed]
    if set.intersection(*accepted_by) == (names := set.union(*accepted_by)):
        return listed
    notes.warn(
        f"{file.name}: the compilations {listing(sorted(names))} choose different columns, of which "
        "any temperatures were taken, or else all. Set `compilation` to follow one."
    )
    return [column for column in listed if column.is_temperature] or listed


def _names(title: str, chosen: list[_Column], bundled: bool) -> list[str]:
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


def _record(column: _Column, name: str, options: Options, notes: Notes) -> Record:
    about, climate, offer = column.about, column.climate, column.offer
    named = {**options.columns, "value": column.heading}
    time, error = column.linked("hasTimeTsid"), column.linked("hasUncertainty")
    plain = [h for h in column.metadata if h.lower() in TIMES]
    if time and time not in plain[1:] and offer.is_time(time) and not named.keys() & TIMES:
        named["year" if time_role(time) == "year" else "age"] = time
    if error and offer.is_error(error) and not named.keys() & {"sd", "lower", "upper"}:
        named["sd"] = error
    _, samples = read_samples(column.table, offer, replace(options, columns=named), notes)
    record = whole_record(_with_stated_error(samples, column, notes), name, offer, column.heading)
    seasons = _word(climate, "seasonality") or _word(about, "seasonality")
    general = _word(climate, "seasonalityGeneral") or _word(about, "seasonalityGeneral")
    direction = 0
    with contextlib.suppress(ValueError):
        direction = direction_of(_word(climate, "direction", "interpDirection"))
    genus = _word(about, "sensorGenus", "archiveGenus")
    species = _word(about, "sensorSpecies", "archiveSpecies")
    anomaly = re.match("(?i)anom", _word(about, "datum")) or flag(about, "isAnomaly")
    absolute = re.match("(?i)abs", _word(about, "datum"))
    baseline = "anomaly" if anomaly else "absolute" if absolute else ""
    return replace(
        record,
        season=seasons or general or record.season,
        proxy_type=column.proxy or ("" if record.quantity == TEMPERATURE else record.quantity),
        archive=_word(about, "archiveType"),
        direction=direction,
        species=species if species.startswith(genus) else f"{genus} {species}".strip(),
        material=statements(_material(about), record.material),
        implied=replace(
            record.implied, offset=bool(anomaly), baseline=baseline, may_repeat=True, season=general
        ),
    )


def _material(about: Json) -> str:
    """What the values are of. `inferredMaterial` is that only if they were not measured: Iso2k
    gives measured shells the sea water that they grew in."""
    measured = _word(about, "measurementMaterial")
    kind = _word(about, "variableType").lower()
    inferred = kind == "inferred" or not (measured or kind == "measured")
    return statements(
        _word(about, "inferredMaterial", "inferredMaterialGroup") if inferred else "",
        measured,
        _word(about, "measurementMaterialDetail"),
        _word(about, "material"),
        _word(about, "species", "taxon"),
        # Compilations rename 'mgca_ruber' as 'Mg/Ca', and keep the first name here.
        material_in(_word(about, "variableNameOriginal")),
    )


def _with_stated_error(samples: Samples, column: _Column, notes: Notes) -> Samples:
    """Without an error column, the metadata's error or an ensemble's spread, if that is larger."""
    if np.isfinite(samples.sd).any():
        return samples
    about, where, sd = column.about, column.table.name, samples.sd
    calibration: Json = next(iter(several(about.get("calibration"))), {})
    stated = [("temperature12kUncertainty", about, {}), ("uncertainty", about, about)]
    # A calibration's error is in degrees, whatever the column holds.
    stated += [("uncertainty", calibration, calibration)] * column.is_temperature
    for key, holder, levels in stated:
        text = _word(holder, key)
        if cells.is_number(text) and (size := cells.number(text, {"."})) >= 0:
            level = sigmas(f"{_level(levels)} {_word(levels, 'uncertaintyType')}") or 1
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
