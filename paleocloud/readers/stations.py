"""Station tables: a row for each station and day, month or year, or a column for each month."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.readers.station_columns import ValueColumns, has_years, value_columns
from paleocloud.readers.tables.column import factorized
from paleocloud.readers.tables.dates import read_dates
from paleocloud.readers.tables.hemispheres import with_signs
from paleocloud.readers.tables.table import PLACE, Table, heading_key, read_table

_KNOWN = {**PLACE, "date": ("time",), "year": ("yr",), "month": ("mon",), "day": ()}
_ID = re.compile(r"(station|site|stn|wmo|ghcn|coop)(id|code|no|number)?|id")
_MOVED_DEG = 0.011


@dataclass(frozen=True)
class Stations:
    """One table. `places` has each station's name, id (or ''), lat and lon. `rows` has a `station`,
    as its position there, a year, month and day (0 where the table has none), and a value."""

    rows: pd.DataFrame
    places: pd.DataFrame
    heading: str


def read_stations(
    url: str,
    variable: str | None,
    notes: Notes,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Stations:
    table = read_table(url, _KNOWN, tuple(PLACE), notes, sheet=sheet, encoding=encoding)
    table = with_signs(table, notes)
    names = table.names()
    station = pd.factorize(names, size_hint=256)[0]
    if ids := _id_heading(table, station):
        station = pd.factorize(station * len(table) + factorized(table.others[ids])[0])[0]
    # Stations are numbered in order of appearance.
    firsts = np.searchsorted(np.maximum.accumulate(station), np.arange(station.max() + 1))
    places = pd.DataFrame({"name": names[firsts], **_places(table, station, firsts)})
    places["id"] = [table.others[ids][row] for row in firsts] if ids else ""
    columns = value_columns(table, variable, ids)
    if len(columns.dates) > 1:
        first, *_, last = columns.dates
        notes.tell(f"{table.name}: the columns {first} to {last} were read as one series.")
    return Stations(_rows(table, station, columns), places, columns.heading)


def joined(
    tables: Sequence[Stations], label: str, notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables' rows, with a `name` for their `station`; and each name's lat and lon.

    Stations that share a name and differ in their ids are called 'name (id)'.
    """
    every = pd.concat([table.places for table in tables], ignore_index=True)
    shared = every["id"].mask(every["id"] == "").groupby(every["name"]).transform("nunique") > 1
    called = every["name"].mask(shared, every["name"] + " (" + every["id"] + ")")
    if shared.any():
        notes.tell(f"{label}: told apart by their ids: {listing(called[shared].unique(), 6)}.")
    codes, names = pd.factorize(called.to_numpy(object))
    by_name = every[["lat", "lon"]].groupby(codes)
    moved = _apart(every[["lat", "lon"]] - by_name.transform("first")).any(axis=1)
    if moved.any():
        elsewhere = called[moved].unique()
        notes.warn(
            f"{label}: the files differ on the place of {counted(len(elsewhere), 'station')} "
            f"({listing(elsewhere, 6)}), and the first was used. If they are not the same station, "
            "give them other names or ids."
        )
    starts = np.cumsum([len(table.places) for table in tables])[:-1]
    frames = [
        table.rows.drop(columns="station").assign(
            name=pd.Categorical.from_codes(of_table[table.rows["station"]], names)
        )
        for table, of_table in zip(tables, np.split(codes, starts), strict=True)
    ]
    rows = pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]
    if len(names) < len(every):
        dates = (rows[key].to_numpy() for key in ("year", "month", "day"))
        if (twice := _repeats(rows["name"].cat.codes.to_numpy(), *dates)).any():
            name, year = rows.loc[twice.argmax(), ["name", "year"]]
            raise InputError(
                f"{label}: it has {name} twice in {year}. Name files that do not overlap."
            )
    return rows, by_name.first().set_axis(names)


def _id_heading(table: Table, named: Ints) -> str | None:
    """The column of ids. Most ids belong to just one of the `named`, and a row's number is none."""
    one_row_each = len(table) == 1 or not has_years(table)
    for heading in filter(lambda heading: _ID.fullmatch(heading_key(heading)), table.others):
        codes, ids = factorized(table.others[heading])
        pairs = pd.unique(named * len(table) + codes)
        owners = np.bincount(pairs % len(table))[[text != "" for text in ids]]
        if 2 * (owners == 1).sum() > len(owners) and (one_row_each or len(ids) < len(table)):
            return heading
    return None


def _rows(table: Table, station: Ints, columns: ValueColumns) -> pd.DataFrame:
    """A row for each value. Its date is its row's, completed by its column's."""
    years, months = np.array(list(columns.dates.values())).T
    undated = np.zeros((3, len(table)), np.int8)
    year, month, day = undated if years.any() else read_dates(table)
    if months.any() and month.any():
        raise InputError(
            f"{table.name}: both its dates and its headings give months. Keep only a column of years."
        )
    table.require(
        ~_repeats(station, year, month, day),
        lambda _: (
            "an earlier row has the same station and date. Keep one, or add a month or day column"
        ),
    )
    keys = {f"value {i}": heading for i, heading in enumerate(columns.dates)}
    values = table.using(keys)
    by_column = {
        "station": np.tile(station.astype(np.int32), len(keys)),
        "year": np.add.outer(years.astype(np.int32), year).ravel(),
        "month": np.add.outer(months.astype(np.int8), month).ravel(),
        "day": np.tile(day, len(keys)),
        "value": np.concatenate([values.numbers(key) for key in keys]),
    }
    return pd.DataFrame(by_column, copy=False)


def _repeats(station: Ints, year: Ints, month: Ints, day: Ints) -> Bools:
    """The rows whose station and date an earlier row has."""
    key = ((year.astype(np.int64) * 13 + month) * 32 + day) * (int(station.max()) + 1) + station
    order = np.argsort(key, kind="stable")
    key.sort()
    repeated = np.zeros(len(key), bool)
    repeated[order[1:][key[1:] == key[:-1]]] = True
    return repeated


def _apart(degrees: Floats) -> Bools:
    return abs((degrees + 180) % 360 - 180) >= _MOVED_DEG


def _places(table: Table, station: Ints, firsts: Ints) -> dict[str, Floats]:
    """Each station's, from its first row."""
    places = {}
    for axis, degrees in zip(("lat", "lon"), table.places(), strict=True):
        places[axis] = degrees[firsts]
        degrees -= places[axis][station]
        table.require(
            ~_apart(degrees),
            lambda _: (
                "the station lies elsewhere in its first row. Give it one place, or two names or ids"
            ),
        )
    return places
