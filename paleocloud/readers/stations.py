"""Station tables: a row for each station and day, month or year."""

import re

import numpy as np
import pandas as pd

from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.readers import cells
from paleocloud.readers.table import PLACE, Table, heading_key, read_table

_KNOWN = {**PLACE, "date": ("time",), "year": ("yr",), "month": ("mon",), "day": ()}
_DESCRIPTIVE = ("elevation", "elev", "altitude", "alt", "height", "country", "state", "id", "index")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(r"(\d{4})(?:[-/.](\d\d?)(?:[-/.](\d\d?))?|(\d\d)(\d\d)?)?(?:[T ][\d:.]+Z?)?")
_DAYS = np.array([31, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MOVED_DEG = 0.011


def read_stations(url: str, variable: str | None, notes: Notes) -> tuple[pd.DataFrame, str]:
    """Columns name, lat, lon, year, month, day (0 where the table has none) and value; and the
    value's heading."""
    table = read_table(url, _KNOWN, tuple(PLACE), notes)
    year, month, day = _dates(table)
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


def _dates(table: Table) -> tuple[np.ndarray, ...]:
    if "year" in table:
        year, month, day = (
            table.parse(key, _whole) if key in table else np.zeros(len(table), int)
            for key in ("year", "month", "day")
        )
        has_month, has_day = "month" in table, "day" in table
    elif "date" in table:
        year, month, day = table.parse("date", _date).T
        has_month, has_day = bool(month.any()), bool(day.any())
    else:
        raise InputError(
            f"{table.name}: no column is headed year or date, as a station table needs. Check the path."
        )
    table.require(
        (month >= has_month) & (month <= 12),
        lambda i: f"month {month[i]} is outside 1..12. Correct it",
    )
    table.require(
        (day >= has_day) & (day <= _DAYS[month]),
        lambda i: f"its month has no day {day[i]}. Correct it",
    )
    return year, month, day


def _whole(text: str) -> int:
    if text[:3].lower() in _MONTHS:
        return _MONTHS.index(text[:3].lower()) + 1
    value = cells.number(text, {"."} if "," not in text else set(), sentinels=False)
    if not value.is_integer():
        raise ValueError(f"'{text}' is not a whole number. Give every row its date")
    return int(value)


def _date(text: str) -> tuple[int, int, int]:
    if not (match := _DATE.fullmatch(text)):
        raise ValueError(
            f"'{text}' is not a date with the year first. Write 1950-01-31, or use year, month "
            "and day columns"
        )
    return int(match[1]), int(match[2] or match[4] or 0), int(match[3] or match[5] or 0)
