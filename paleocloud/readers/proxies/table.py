"""Proxy records from a table: a tidy one, or the one inside any other format."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, closest, listing
from paleocloud.readers.proxies import ages
from paleocloud.readers.proxies.columns import TIMES, Offer, choose, is_two_sigma
from paleocloud.readers.proxies.records import ROLES, Options, Reading, Record, Samples, place_name
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.header import Aliases, distinct, heading_key
from paleocloud.readers.tables.table import PLACE, Table, table_from_bytes

AXES = ("lat", "lon")
FILL_ABOVE = 1e19
_WORDS = ("season", "proxy_type", "units")


def header_names(options: Options) -> Aliases:
    """The headings by which a tidy table's header is found."""
    mapped = {f"={axis}": (options.columns[axis],) for axis in AXES if axis in options.columns}
    return {axis: PLACE[axis] for axis in AXES if axis not in options.columns} | mapped


def read_proxy_table(data: bytes, name: str, options: Options, notes: Notes) -> Reading:
    table = table_from_bytes(
        data,
        name,
        header_names(options),
        AXES,
        notes,
        sheet=options.sheet,
        encoding=options.encoding,
    )
    return tidy_records(table, name, options, notes)


def tidy_records(table: Table, source: str, options: Options, notes: Notes) -> Reading:
    offer = offer_of(table)
    table, samples = read_samples(table, offer, options, notes)
    unused = [heading for heading in table.others if heading not in table.headings.values()]
    if "name" in table and table.headings["name"].lower() != "name":
        notes.tell(f"{table.name}: records are named by '{table.headings['name']}'.")
    if unused:
        notes.tell(f"{table.name}: columns not used: {listing(unused)}.")
    for heading in unused:
        if meant := closest(heading_key(heading), [r for r in ROLES if r not in table], cutoff=0.8):
            notes.warn(f"{table.name}: the column '{heading}' is not used. Did you mean '{meant}'?")
    units = offer.units_of(table.headings["value"])
    records = group_rows(table, Record("", np.nan, np.nan, samples, source, units=units))
    if "name" in table:
        _note_twins(records, table.name, notes)
    return Reading(records)


def _note_twins(records: list[Record], where: str, notes: Notes) -> None:
    """Names at one place that differ only in case or punctuation are probably one record."""
    seen: dict[tuple[str, float, float], str] = {}
    twins = []
    for record in records:
        spelling = re.sub(r"\W+", "", unicodedata.normalize("NFKC", record.name).casefold())
        if (
            first := seen.setdefault((spelling, record.lat, record.lon), record.name)
        ) != record.name:
            twins.append(f"'{first}' and '{record.name}'")
    if twins:
        notes.warn(
            f"{where}: {listing(twins, 3)} are separate records. Spell them alike if they are one."
        )


def offer_of(
    table: Table, units: Mapping[str, str] | None = None, *, archive: bool = False
) -> Offer:
    def is_numeric(heading: str) -> bool:
        given = [cell for cell in set(table.others[heading]) if not cells.is_missing(cell)]
        return 2 * sum(map(cells.is_number, given)) > len(given)

    stated = {heading: (units or {}).get(heading, "") for heading in table.others}
    return Offer(table.name, stated, is_numeric, archive)


def blank(table: Table, marker: str) -> Table:
    """The table with a declared missing-value marker emptied, in any spelling of its number."""
    number = cells.number(marker, {"."}, sentinels=False) if cells.is_number(marker) else None

    def emptied(column: list[str]) -> list[str]:
        numbers = pd.to_numeric(pd.Series(column), errors="coerce")
        return [
            "" if cell == marker or x == number else cell
            for cell, x in zip(column, numbers, strict=True)
        ]

    return replace(
        table, others={key: emptied(list(column)) for key, column in table.others.items()}
    )


def read_samples(
    table: Table, offer: Offer, options: Options, notes: Notes
) -> tuple[Table, Samples]:
    """Every row as a sample, and the table with its columns under our names."""
    asked = {role: heading for role, heading in options.columns.items() if role not in table}
    table = table.using(choose(offer, asked, notes))
    value = _numbers(table, "value")
    bounds = {role: _numbers(table, role) for role in ("sd", "lower", "upper") if role in table}
    sd, rule = spread(value, bounds, table.headings, offer, table.require)
    counts, year, age_sd, timing = _times(table, offer, options, notes)
    notes.tell(f"{table.name}: value '{offer.label(table.headings['value'])}'; {rule}; {timing}.")
    return table, Samples(counts, year, value, sd, age_sd)


def _numbers(table: Table, column: str) -> Floats:
    values = table.numbers(column)
    return np.where(abs(values) > FILL_ABOVE, np.nan, values)


def spread(
    value: Floats,
    given: Mapping[str, Floats],
    headings: Mapping[str, str],
    offer: Offer,
    require: Callable[[np.ndarray, Callable[[int], str]], None],
) -> tuple[Floats, str]:
    """The 1σ error from whichever of sd, lower and upper are `given`, and the rule in words."""
    if "sd" in given:
        sd, label = given["sd"], offer.label(headings["sd"])
        require(
            ~(sd < 0), lambda i: f"{label} {sd[i]:g} is negative. Correct it, or leave it empty"
        )
        return (
            (sd / 2, f"sd half of '{label}'")
            if is_two_sigma(label)
            else (sd, f"sd '{label}', as 1σ")
        )
    if not given:
        return np.full(len(value), np.nan), "no error column"
    low, high = given.get("lower", value), given.get("upper", value)
    require(
        ~((low > value) | (high < value)),
        lambda i: (
            f"the value {value[i]:g} is outside its bounds, {low[i]:g} to {high[i]:g}. Give lower "
            "and upper as value − 2σ and value + 2σ"
        ),
    )
    ends = " to ".join(f"'{headings.get(side, headings['value'])}'" for side in ("lower", "upper"))
    share = "a quarter" if len(given) == 2 else "half"
    return (high - low) / (2 * len(given)), f"sd {share} of the range from {ends}"


def _times(
    table: Table, offer: Offer, options: Options, notes: Notes
) -> tuple[str, Floats, Floats, str]:
    roles = [role for role in TIMES if role in table]
    if not roles:
        return "none", np.full(len(table), np.nan), np.full(len(table), np.nan), "no time"
    # With both a year and an age, `time_units` can only be about the one of its own kind.
    asked = {
        r: options.time_units
        if len(roles) == 1 or (r == "year") == (options.time_units == "CE")
        else None
        for r in roles
    }
    dated = [_years(table, role, offer, asked[role], notes) for role in roles]
    (scale, year), (last_scale, other) = dated[0], dated[-1]
    table.require(
        ~(abs(year - other) > np.maximum(1, abs(last_scale.step) / 20)),
        lambda _: "its year and its age disagree. Choose one with `columns.year` or `columns.age`",
    )
    year = np.where(np.isnan(year), other, year)
    timing = f"time '{table.headings[roles[0]]}'"
    if "bottom" in table:
        year = (year + scale.years(table.numbers("bottom"))) / 2
        timing = (
            f"time midway between '{table.headings[roles[0]]}' and '{table.headings['bottom']}'"
        )
    age_sd, rule = _age_sd(table, offer, last_scale)
    return scale.counts, year, age_sd, f"{timing}, in {scale.name}{rule}"


def _years(
    table: Table, role: str, offer: Offer, asked: str | None, notes: Notes
) -> tuple[ages.Scale, Floats]:
    label = offer.label(table.headings[role])
    scale = ages.find_scale(label, role, asked, table.name, notes)
    times = table.numbers(role)
    # -999 is a year like any other in a series that reaches back before the common era.
    if scale.step > 0 and (times < 0).any():
        times = table.numbers(role, sentinels=False)
    if not asked:
        ages.doubt_scale(label, times, scale, table.name, notes)
    return scale, scale.years(times)


def _age_sd(table: Table, offer: Offer, scale: ages.Scale) -> tuple[Floats, str]:
    errors = table.numbers("age_sd")
    if "age_sd" not in table:
        return errors, ""
    label = offer.label(table.headings["age_sd"])
    table.require(~(errors < 0), lambda i: f"{label} {errors[i]:g} is negative. Correct it")
    factor = (ages.years_per_unit(label) or abs(scale.step)) / (2 if is_two_sigma(label) else 1)
    return np.round(errors * factor, 6), f"; age_sd '{label}'" + f" × {factor:g}" * (factor != 1)


def group_rows(table: Table, whole: Record) -> list[Record]:
    """Rows of one name as one record. `whole` has every row's sample, and what no column says."""
    lat, lon = table.places()
    words = {key: _words(table, key) for key in _WORDS if key in table}
    if "name" in table:
        codes = pd.factorize(table.names())[0]
    elif whole.samples.counts == "none":
        codes = np.arange(len(table))
    else:
        codes = pd.MultiIndex.from_arrays([lat, lon, *words.values()]).factorize()[0]
    order = np.argsort(codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    firsts = np.array([rows[0] for rows in groups])
    _require_one_place(table, lat, lon, firsts[codes])
    shared = {key: _one_word(table, key, column, codes) for key, column in words.items()}
    names = (
        table.names()[firsts]
        if "name" in table
        else distinct(map(place_name, lat[firsts], lon[firsts]))
    )
    return [
        replace(
            whole,
            name=name,
            lat=lat[rows[0]],
            lon=lon[rows[0]],
            samples=whole.samples.take(rows),
            **{key: column[code] for key, column in shared.items() if column[code]},
        )
        for code, (name, rows) in enumerate(zip(names, groups, strict=True))
    ]


def _words(table: Table, column: str) -> np.ndarray:
    return table.parse(column, lambda cell: "" if cells.is_missing(cell) else cell).astype(object)


def _require_one_place(table: Table, lat: Floats, lon: Floats, first: np.ndarray) -> None:
    apart = np.maximum(abs(lat - lat[first]), abs((lon - lon[first] + 180) % 360 - 180))
    table.require(
        apart < 1e-3,
        lambda i: (
            f"row {table.rows[first[i]]} has the same name at another place. Give each record its "
            "own name, or correct the place"
        ),
    )


def _one_word(table: Table, key: str, column: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """For each record, the word that its rows agree on; some may leave it out."""
    shared = np.full(codes.max() + 1, "", dtype=object)
    given, first = np.unique(codes[column != ""], return_index=True)
    shared[given] = column[column != ""][first]
    table.require(
        (column == "") | (column == shared[codes]),
        lambda i: (
            f"its {key} is '{column[i]}', but an earlier row of this name has "
            f"'{shared[codes[i]]}'. Give each record its own name"
        ),
    )
    return shared


def require_place(table: Table, cause: str) -> None:
    """Stop unless the rows carry their own places."""
    if not all(axis in table for axis in AXES):
        raise InputError(
            f"{table.name}: {cause}. Add them, or set `columns.lat` and `columns.lon`."
        )
