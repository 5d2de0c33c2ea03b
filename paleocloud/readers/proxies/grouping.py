"""The rows of a table gathered into records, with what its columns say of each."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import Notes
from paleocloud.readers.proxies.headings import Offer, quoted
from paleocloud.readers.proxies.materials import binomial, headed, raw_proxy_in, statements
from paleocloud.readers.proxies.records import TEMPERATURE, Record, direction_of, place_name
from paleocloud.readers.proxies.samples import offer_of
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.column import as_column
from paleocloud.readers.tables.header import distinct, heading_key
from paleocloud.readers.tables.table import Table

AXES = ("lat", "lon")
_APART = ("variable", "proxy_type", "genus", "species", "material", "season")
_BASELINES = {"abs": "absolute", "ano": "anomaly", "rel": "anomaly"}
_LENGTH = re.compile(r"\d+[A-Z]?")
_LEAST_SERIES = 3  # samples; a label with fewer is of a sample and not of a series
_SHARED = ("units", "archive", "datum")


def group_rows(table: Table, whole: Record, notes: Notes) -> list[Record]:
    """Rows of one name, core, variable, proxy, species and season as one record.

    `whole` has every row's sample, and what no column says.
    """
    lat, lon = table.places()
    timed = whole.samples.counts != "none"
    if "name" in table:
        sites = pd.factorize(table.names())[0]
    elif timed:
        apart = [lat, lon, *([_words(table, "units")[0]] if "units" in table else [])]
        sites = pd.MultiIndex.from_arrays(apart).factorize()[0]
    else:
        sites = np.arange(len(table))
    sites, core = _by_core(table, sites, whole.samples.year)
    codes, marks = sites, []
    for key in filter(table.__contains__, _APART):
        numbers, words = _words(table, key)
        if key in ("genus", "species", "material"):
            # These change down many cores, and part only raw values, whose model depends on them.
            numbers = numbers * (_has_repeats(codes, whole.samples.year) | _is_raw(table, whole))
        codes, mark = _split(codes, numbers, words)
        marks.append(mark)
    if "reference" in table and not timed:  # a list of published estimates, several for some cores
        codes = np.arange(len(table))
    groups = _rows_of(codes)
    firsts = np.array([rows[0] for rows in groups])
    _require_one_place(table, lat, lon, firsts[codes])
    if timed:
        _note_merged(table, codes, whole.samples.year, notes)
    if "name" in table:
        sites_named = table.names()[firsts]
    else:
        sites_named = np.array(list(map(place_name, lat[firsts], lon[firsts])), object)
    cores = names = _joined(sites_named, core(firsts))
    if "name" in table:
        names = _joined(cores, *(mark(firsts) for mark in marks))
    said = _said(table, codes, firsts, notes)
    records = [
        _described(
            replace(
                whole,
                name=name,
                core=cores[code],
                lat=lat[rows[0]],
                lon=lon[rows[0]],
                samples=whole.samples.take(rows),
            ),
            {key: column[code] for key, column in said.items()},
        )
        for code, (name, rows) in enumerate(zip(distinct(names), groups, strict=True))
    ]
    return _with_bystanders(records, sites[firsts]) if "variable" in table else records


def _joined(*words: Iterable[str]) -> list[str]:
    return [" ".join(filter(None, parts)) for parts in zip(*words, strict=True)]


def at_one_site(table: Table, name: str, lat: float, lon: float) -> Table:
    """A table whose file gives its name and place apart, with those as columns."""
    site = {"name": name, "lat": repr(float(lat)), "lon": repr(float(lon))}
    everywhere = np.zeros(len(table), int)
    return replace(
        table,
        columns=table.columns | {key: as_column([cell])[everywhere] for key, cell in site.items()},
        headings=table.headings | {key: key for key in site},
    )


def _by_core(table: Table, sites: Ints, years: Floats) -> tuple[Ints, Callable[[Ints], np.ndarray]]:
    """Sites divided into their cores. Drilled lengths (1H, 2H) that follow each other are one core."""
    if "core" not in table:
        return _split(sites, np.zeros(len(table), int), np.array([""], object))
    numbers, words = _words(table, "core")
    if heading_key(table.headings["core"]) == "core" and all(map(_LENGTH.fullmatch, words[1:])):
        spans = pd.Series(years).groupby([sites, numbers]).agg(["min", "max"]).sort_values("min")
        overlaps = spans["min"] < spans["max"].groupby(level=0).shift()
        overlapping = np.isin(sites, spans.index.get_level_values(0)[overlaps])
        numbers = numbers * overlapping
    return _split(sites, numbers, words)


def _note_merged(table: Table, codes: Ints, years: Floats, notes: Notes) -> None:
    """Point out a column of words that parts a record into series that run side by side."""
    offer = offer_of(table)
    unused = (h for h in table.others if h not in table.headings.values())
    for heading in (h for h in unused if not offer.is_numeric(h)):
        parts = _words(table.using({"part": heading}), "part")[0]
        rows = pd.DataFrame({"record": codes, "part": parts, "year": years})[parts > 0].dropna()
        sizes = rows.groupby(["record", "part"])["year"].size()
        if sizes.empty or sizes.median() < _LEAST_SERIES:
            continue
        if rows.duplicated(["record", "year"]).any() and not rows.duplicated().any():
            notes.warn(
                f"{table.name}: rows that differ in '{heading}' share their times, and were taken "
                "as one record. If they are several, name that column in `columns.name`."
            )


def _rows_of(codes: Ints) -> list[Ints]:
    """The rows that have each code, in order."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _words(table: Table, column: str) -> tuple[Ints, np.ndarray]:
    """A number for each row's word, whatever its case, and the words. Number 0 is no word."""
    numbers: dict[str, int] = {"": 0}
    words = [""]

    def number(cell: str) -> int:
        word = "" if cells.is_missing(cell) else cell
        if numbers.setdefault(word.casefold(), len(words)) == len(words):
            words.append(word)
        return numbers[word.casefold()]

    return table.parse(column, number), np.array(words, dtype=object)


def _split(
    codes: Ints, numbers: Ints, words: np.ndarray
) -> tuple[Ints, Callable[[Ints], np.ndarray]]:
    """Groups with several words divided by them, and the word that tells given rows apart."""
    pairs = np.unique((codes * len(words) + numbers)[numbers > 0])
    several = np.bincount(pairs // len(words), minlength=codes.max() + 1) > 1
    telling = np.where(several[codes], numbers, 0).astype(np.min_scalar_type(len(words)))
    return pd.factorize(codes * len(words) + telling)[0], lambda rows: words[telling[rows]]


def _has_repeats(codes: Ints, years: Floats) -> Bools:
    """For each row, whether its group has a time twice."""
    repeats = pd.DataFrame({"group": codes, "year": years}).duplicated().to_numpy()
    return (np.bincount(codes, repeats) > 0)[codes]


def _is_raw(table: Table, whole: Record) -> Bools:
    """For each row, whether it holds an isotope, ratio or index that is not yet a temperature."""
    raw = np.full(len(table), bool(raw_proxy_in(whole.quantity)))
    for key in filter(table.__contains__, ("variable", "proxy_type")):
        raw |= table.parse(key, lambda cell: bool(raw_proxy_in(cell)))
    for key in filter(table.__contains__, ("variable", "units")):
        raw &= ~table.parse(key, lambda cell: Offer("", {cell: ""}, bool).is_temperature(cell))
    return raw & (whole.quantity != TEMPERATURE)


def _said(table: Table, codes: Ints, firsts: Ints, notes: Notes) -> dict[str, np.ndarray]:
    """What each describing column says of each record."""
    said = {key: _one_word(table, key, codes) for key in (*_APART, *_SHARED) if key in table}
    if "datum" in said:
        said |= _baselines(said.pop("datum"), table.name, notes)
    if "direction" in table and table.parse("direction", _is_direction).any():
        total = np.bincount(codes, table.parse("direction", direction_of))
        said["direction"] = np.sign(total).astype(int)
    for key in ("cleaning", "water_depth"):
        if key in table:
            said[key] = table.parse(key, _cleaning if key == "cleaning" else _number)[firsts]
    return said


def _baselines(datums: np.ndarray, where: str, notes: Notes) -> dict[str, np.ndarray]:
    """Each record's baseline and whether it has an offset, unless the datums are geodetic ones."""
    kinds = [unicodedata.normalize("NFKC", datum).lower()[:3] for datum in datums]
    baseline = np.array([_BASELINES.get(kind, "") for kind in kinds])
    if not any(baseline):
        return {}
    if unknown := dict.fromkeys(datums[(baseline == "") & (datums != "")]):
        notes.warn(
            f"{where}: the datum {quoted(list(unknown))} is neither abs nor anom, and counts as blank."
        )
    # Where the absolute ones are marked too, a blank one may be either.
    offset = (baseline == "anomaly") | ((baseline == "") & ("absolute" in baseline))
    return {"baseline": baseline, "offset": offset}


def _is_direction(cell: str) -> bool:
    """Another column of this heading may hold points of the compass."""
    try:
        return direction_of(cell) != 0
    except ValueError:
        return False


def _number(cell: str) -> float:
    return cells.number(cell, {"."}) if cells.is_number(cell) else np.nan


def _cleaning(cell: str) -> float:
    return {"reductive": 1.0, "oxidative": 0.0}.get(cell.lower(), _number(cell))


def _described(record: Record, said: dict[str, Any]) -> Record:
    if "offset" in said:
        offset, baseline = bool(said.pop("offset")), str(said.pop("baseline"))
        record = replace(record, implied=replace(record.implied, offset=offset, baseline=baseline))
    variable = said.pop("variable", "")
    said["species"] = binomial(said.pop("genus", ""), said.get("species", ""))
    said["material"] = statements(said.get("material", ""), record.material)
    record = replace(record, **{key: x for key, x in said.items() if x != ""})
    if not variable and not said.get("units"):
        return record
    heading = variable or record.quantity
    offer = Offer("", {heading: record.units}, bool)
    record = replace(
        record,
        quantity=offer.quantity_of(heading),
        units=offer.units_of(heading),
        season=record.season or offer.season_of(heading),
    )
    return headed(record, variable) if variable else record


def _with_bystanders(records: list[Record], sites: Ints) -> list[Record]:
    warm = {site for site, r in zip(sites, records, strict=True) if r.quantity == TEMPERATURE}
    return [
        replace(r, implied=replace(r.implied, bystander=True))
        if site in warm and r.quantity != TEMPERATURE
        else r
        for site, r in zip(sites, records, strict=True)
    ]


def _require_one_place(table: Table, lat: Floats, lon: Floats, first: np.ndarray) -> None:
    apart = np.maximum(abs(lat - lat[first]), abs((lon - lon[first] + 180) % 360 - 180))
    table.require(
        apart < 1e-3,
        lambda i: (
            f"row {table.rows[first[i]]} has the same name at another place. Give each record its "
            "own name, or correct the place"
        ),
    )


def _one_word(table: Table, key: str, codes: Ints) -> np.ndarray:
    """For each record, its first word. Its rows must agree on units, though some may leave them out."""
    numbers, words = _words(table, key)
    shared = np.zeros(codes.max() + 1, int)
    with_word, first = np.unique(codes[numbers > 0], return_index=True)
    shared[with_word] = numbers[numbers > 0][first]
    table.require(
        (numbers == 0) | (numbers == shared[codes]) | (key != "units"),
        lambda i: (
            f"its {key} is '{words[numbers[i]]}', but an earlier row of this name has "
            f"'{words[shared[codes[i]]]}'. Give each record its own name"
        ),
    )
    return words[shared]
