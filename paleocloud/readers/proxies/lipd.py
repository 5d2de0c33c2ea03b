"""LiPD archives (McKay and Emile-Geay 2016): JSON metadata and headless CSV tables in a zip."""

import json
import posixpath
import zipfile
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.proxies.age_ensemble import with_ensemble
from paleocloud.readers.proxies.columns import could_be_value, is_temperature
from paleocloud.readers.proxies.records import Options, Reading, Record, checked_place
from paleocloud.readers.proxies.table import blank, offer_of, read_samples
from paleocloud.readers.tables import cells, text
from paleocloud.readers.tables.header import distinct, split_rows
from paleocloud.readers.tables.table import Table
from paleocloud.readers.tables.workbook import open_archive

Json = dict[str, Any]


@dataclass(frozen=True)
class _Column:
    """A measured column: its table, which paleoData that is in, and every column's metadata."""

    heading: str
    table: Table
    section: int
    metadata: dict[str, Json]

    @property
    def about(self) -> Json:
        return self.metadata[self.heading]

    @property
    def units(self) -> dict[str, str]:
        return _units(self.metadata)

    @property
    def climate(self) -> Json:
        readings = _several(
            self.about.get("interpretation") or self.about.get("climateInterpretation")
        )
        return next((r for r in readings if r.get("scope", "climate") == "climate"), {})

    @property
    def names(self) -> set[str]:
        known = (self.heading, self.about["variableName"], self.about.get("TSid", ""))
        return {str(name).lower() for name in known}

    @property
    def proxy(self) -> str:
        return str(self.about.get("proxy") or self.about.get("proxyObservationType") or "")


def is_lipd(data: bytes, name: str) -> bool:
    zipped = data.startswith(b"PK")
    return zipped and any(path.endswith(".jsonld") for path in open_archive(data, name).namelist())


def read_lipd(data: bytes, name: str, options: Options, notes: Notes) -> Reading:
    archive = open_archive(data, name)
    paths = [
        path for path in archive.namelist() if path.endswith(".jsonld") and "__MACOSX" not in path
    ]
    if not paths:
        raise InputError(
            f"{name}: it holds no .jsonld metadata, so it is not LiPD. Check `format`."
        )
    try:
        metadata = json.loads(_member(archive, paths[0], name, notes), strict=False)
        return _read(archive, metadata, name, options, notes)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{name}: its metadata is not laid out as LiPD 1.3 asks ({error!r}). Write the file "
            "again with a current LiPD library."
        ) from None


def _read(
    archive: zipfile.ZipFile, metadata: Json, name: str, options: Options, notes: Notes
) -> Reading:
    title = str(metadata.get("dataSetName") or name.removesuffix(".lpd"))
    offered = []
    for section, paleo in enumerate(_several(metadata.get("paleoData"))):
        for about in _several(paleo.get("measurementTable") or paleo.get("paleoMeasurementTable")):
            table, columns = _table(archive, about, name, notes)
            offered += [_Column(heading, table, section, columns) for heading in columns]
    chosen, rule = _choose(offered, options.columns.get("value"))
    if not chosen:
        held = listing(dict.fromkeys(column.heading for column in offered)) or "none"
        return Reading([], [(title, f"{rule} (its columns: {held}); set `columns.value`")])
    notes.tell(f"{name}: each column {rule} is a record.")
    lat, lon = _place(metadata.get("geo") or {}, name)
    names = (
        [title] if len(chosen) == 1 else distinct(f"{title} {c.proxy or c.heading}" for c in chosen)
    )
    reading = Reading([])
    for label, column in zip(names, chosen, strict=True):
        record = _record(column, label, (lat, lon), name, options, notes)
        if record.samples.counts == "none":
            reading.dropped.append((label, "its table has no age or year"))
            continue
        if ensemble := _ensemble(archive, metadata, column.section, name, notes):
            samples = with_ensemble(record.samples, (column.table, column.units), ensemble, notes)
            record = replace(record, samples=samples)
        reading.records.append(record)
    return reading


def _several(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] if value else []


def _units(columns: dict[str, Json]) -> dict[str, str]:
    return {heading: str(about.get("units") or "") for heading, about in columns.items()}


def _member(archive: zipfile.ZipFile, wanted: str, name: str, notes: Notes) -> str:
    paths = [p for p in archive.namelist() if wanted in (p, posixpath.basename(p))]
    try:
        return text.decode(archive.read(paths[0]), f"{name} ({wanted})", notes)
    except (IndexError, zipfile.BadZipFile, zlib.error, RuntimeError, EOFError):
        raise InputError(
            f"{name}: '{wanted}' is missing from it or damaged. Fetch the file again."
        ) from None


def _table(
    archive: zipfile.ZipFile, about: Json, name: str, notes: Notes
) -> tuple[Table, dict[str, Json]]:
    """A table and each column's metadata. A column with several numbers becomes several."""
    where = f"{name} ({about['filename']})"
    rows = split_rows(_member(archive, about["filename"], name, notes), ",", where, True)
    filled = {number: [cell.strip() for cell in row] for number, row in rows if row}
    columns = [(int(n), column) for column in about["columns"] for n in _several(column["number"])]
    for number, row in filled.items():
        if not all(1 <= n <= len(row) for n, _ in columns):
            raise InputError(
                f"{where}, row {number}: it has {len(row)} cells, which do not cover the columns "
                "that the metadata numbers. Fetch the file again."
            )
    headings = distinct(str(column["variableName"]) for _, column in columns)
    body = {
        h: [row[n - 1] for row in filled.values()]
        for h, (n, _) in zip(headings, columns, strict=True)
    }
    table = Table(name, {}, {}, dict(body), list(filled), point_is_decimal=True)
    if not cells.is_missing(marker := str(about.get("missingValue", ""))):
        table = blank(table, marker)
    return table, {h: column for h, (_, column) in zip(headings, columns, strict=True)}


def _flagged(about: Json) -> bool:
    flags = ("useInGlobalTemperatureAnalysis", "isPrimary", "primaryTimeseries")
    return any(str(about.get(flag)).lower() == "true" for flag in flags)


def _choose(offered: list[_Column], asked: str | None) -> tuple[list[_Column], str]:
    """The columns that are records, and the rule that picked them or why there are none."""
    if asked:
        named = [c for c in offered if asked.lower() in c.names]
        interpreted = [c for c in named if c.climate]
        rule = f"called '{asked}'" + " that has a climate interpretation" * (
            0 < len(interpreted) < len(named)
        )
        return interpreted or named, rule if named else f"no column is {rule}"
    usable = [c for c in offered if could_be_value(offer_of(c.table), c.heading)]
    for rule, found in (
        (
            "of temperatures",
            [c for c in usable if is_temperature(offer_of(c.table, c.units), c.heading)],
        ),
        ("marked as primary or as used in a compilation", [c for c in usable if _flagged(c.about)]),
        ("with a climate interpretation", [c for c in usable if c.climate]),
        ("of measurements", usable if len(usable) == 1 else []),
    ):
        if found:
            return found, rule
    return [], "no column stands out as the climate record"


def _place(geo: Json, name: str) -> tuple[float, float]:
    """GeoJSON puts the longitude first."""
    point = geo.get("geometry", {}).get("coordinates") or [
        geo.get("longitude"),
        geo.get("latitude"),
    ]
    lon, lat = (float(x) if cells.is_number(str(x)) else np.nan for x in point[:2])
    return checked_place(lat, lon, f"{name}, geo")


def _record(
    column: _Column,
    label: str,
    place: tuple[float, float],
    name: str,
    options: Options,
    notes: Notes,
) -> Record:
    options = replace(options, columns={**options.columns, "value": column.heading})
    levels = {h: str(about.get("uncertaintyLevel") or "") for h, about in column.metadata.items()}
    units = {h: f"{unit} {levels[h]}".strip() for h, unit in column.units.items()}
    _, samples = read_samples(
        column.table, offer_of(column.table, units, archive=True), options, notes
    )
    about = column.about
    calibration: Json = next(iter(_several(about.get("calibration"))), {})
    errors = {key: about.get(key) for key in ("temperature12kUncertainty", "uncertainty")}
    errors["calibration uncertainty"] = calibration.get("uncertainty")
    stated = [
        (key, cells.number(str(x), {"."})) for key, x in errors.items() if cells.is_number(str(x))
    ]
    stated = [(key, sd) for key, sd in stated if sd >= 0]
    if stated and np.isnan(samples.sd).all():
        notes.tell(f"{name}: the sd of '{column.heading}' is its {stated[0][0]}, taken as 1σ.")
        samples = replace(samples, sd=np.full(len(samples.sd), stated[0][1]))
    climate = column.climate
    seasons = (
        climate.get("seasonality"),
        about.get("seasonality"),
        climate.get("seasonalityGeneral"),
    )
    season = " ".join(map(str, _several(next(filter(None, seasons), ""))))
    return Record(label, *place, samples, name, season, column.proxy, column.units[column.heading])


def _ensemble(
    archive: zipfile.ZipFile, metadata: Json, section: int, name: str, notes: Notes
) -> tuple[Table, dict[str, str]] | None:
    """The first age ensemble of the chronology that goes with a paleoData section."""
    chronologies = _several(metadata.get("chronData"))
    own = chronologies if len(chronologies) == 1 else chronologies[section : section + 1]
    models = [model for chronology in own for model in _several(chronology.get("model"))]
    found = [about for model in models for about in _several(model.get("ensembleTable"))]
    if not found:
        return None
    if len(found) > 1:
        notes.warn(f"{name}: it has {len(found)} age ensembles; the first was used.")
    table, columns = _table(archive, found[0], name, notes)
    return table, _units(columns)
