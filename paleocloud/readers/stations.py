"""Station tables: a row for each station and day, month or year."""

import pandas as pd

from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.dates import read_dates
from paleocloud.readers.tables.table import PLACE, Table, heading_key, read_table

_KNOWN = {**PLACE, "date": ("time",), "year": ("yr",), "month": ("mon",), "day": ()}
_DESCRIPTIVE = ("elevation", "elev", "altitude", "alt", "height", "country", "state", "id", "index")
_MOVED_DEG = 0.011


def read_stations(url: str, variable: str | None, notes: Notes) -> tuple[pd.DataFrame, str]:
    """Columns name, lat, lon, year, month, day (0 where the table has none) and value; and the
    value's heading."""
    table = read_table(url, _KNOWN, tuple(PLACE), notes)
    year, month, day = read_dates(table)
    heading = _value_heading(table, variable)
    table.columns["value"], table.headings["value"] = table.others[heading], heading
    lat, lon = table.places()
    columns = {"lat": lat, "lon": lon, "year": year, "month": month, "day": day}
    frame = pd.DataFrame({"name": table.names(), **columns, "value": table.numbers("value")})
    first = frame.groupby("name")[["lat", "lon"]].transform("first")
    table.require(
        (abs((frame[["lat", "lon"]] - first + 180) % 360 - 180) < _MOVED_DEG)
        .all(axis=1)
        .to_numpy(),
        lambda _: "the station lies elsewhere in its first row. Give it one place, or two names",
    )
    table.require(
        ~frame.duplicated(["name", "year", "month", "day"]).to_numpy(),
        lambda _: (
            "an earlier row has the same station and date. Keep one, or add a month or day column"
        ),
    )
    return frame, heading


def _value_heading(table: Table, variable: str | None) -> str:
    headings = [
        h
        for h in table.others
        if heading_key(h) not in _DESCRIPTIVE and not h.startswith("Unnamed")
    ]
    if variable is None:
        numeric = [h for h in headings if any(map(cells.is_number, table.others[h]))]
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
