"""Station tables: a row for each station and day, month or year."""

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.column import texts_of
from paleocloud.readers.tables.dates import read_dates
from paleocloud.readers.tables.table import PLACE, Table, heading_key, read_table

_KNOWN = {**PLACE, "date": ("time",), "year": ("yr",), "month": ("mon",), "day": ()}
_DESCRIPTIVE = ("elevation", "elev", "altitude", "alt", "height", "country", "state", "id", "index")
_MOVED_DEG = 0.011


def read_stations(
    url: str,
    variable: str | None,
    notes: Notes,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """Rows of name, year, month, day (0 where the table has none) and value; the stations' lat and
    lon, by name; and the value's heading."""
    table = read_table(url, _KNOWN, tuple(PLACE), notes, sheet=sheet, encoding=encoding)
    year, month, day = read_dates(table)
    heading = _value_heading(table, variable)
    station, names = pd.factorize(table.names(), size_hint=256)
    places = pd.DataFrame(_places(table, station), names)
    name = pd.Categorical.from_codes(station, names)
    table.require(
        ~repeats(name, year, month, day),
        lambda _: (
            "an earlier row has the same station and date. Keep one, or add a month or day column"
        ),
    )
    value = table.using({"value": heading}).numbers("value")
    columns = {"name": name, "year": year, "month": month, "day": day, "value": value}
    return pd.DataFrame(columns, copy=False), places, heading


def repeats(name: pd.Categorical, year: Ints, month: Ints, day: Ints) -> Bools:
    """The rows whose station and date an earlier row has."""
    key = ((year.astype(np.int64) * 13 + month) * 32 + day) * len(name.categories) + name.codes
    order = np.argsort(key, kind="stable")
    key.sort()
    repeated = np.zeros(len(key), bool)
    repeated[order[1:][key[1:] == key[:-1]]] = True
    return repeated


def _places(table: Table, station: Ints) -> dict[str, Floats]:
    """Each station's, from its first row. `station` numbers them in order of appearance."""
    firsts = np.searchsorted(np.maximum.accumulate(station), np.arange(station.max() + 1))
    places = {}
    for axis, degrees in zip(("lat", "lon"), table.places(), strict=True):
        places[axis] = degrees[firsts]
        degrees -= places[axis][station]
        table.require(
            abs((degrees + 180) % 360 - 180) < _MOVED_DEG,
            lambda _: (
                "the station lies elsewhere in its first row. Give it one place, or two names"
            ),
        )
    return places


def _value_heading(table: Table, variable: str | None) -> str:
    headings = [
        h
        for h in table.others
        if heading_key(h) not in _DESCRIPTIVE and not h.startswith("Unnamed")
    ]
    if variable is None:
        numeric = [h for h in headings if any(map(cells.is_number, texts_of(table.others[h])))]
        headings = numeric or headings  # remarks are not values
        if len(headings) == 1:
            return headings[0]
        raise InputError(
            f"{table.name}: its value columns are {listing(headings) or 'none'}. Set `variable` to one."
        )
    same = [h for h in table.others if h == variable] or [
        h for h in table.others if heading_key(h) == heading_key(variable)
    ]
    if len(same) != 1:
        raise InputError(
            f"{table.name}: there is no single column '{variable}'. {suggestion(variable, headings)}"
        )
    return same[0]
