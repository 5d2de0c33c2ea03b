"""The dates of a table's rows, in one column or in three."""

import re
from collections.abc import Iterable
from functools import partial

import numpy as np

from paleocloud.messages import InputError
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.column import texts_of
from paleocloud.readers.tables.table import Table

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAYS = np.array([31, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_TIME = r"(?:[T ][\d:.]+Z?)?"
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.](\d\d?)(?:[-/.](\d\d?))?|(\d\d)(\d\d)?)?" + _TIME)
_PART = rf"(\d\d?|(?:{'|'.join(_MONTHS)})[a-z]*)[-/., ]+"
_YEAR_LAST = re.compile(rf"{_PART}{_PART}(\d{{4}}){_TIME}", re.IGNORECASE)


def read_dates(table: Table) -> tuple[np.ndarray, ...]:
    """Years, months and days; 0 where the table has no month or day."""
    if "year" in table:
        year, month, day = (
            table.parse(key, _whole) if key in table else np.zeros(len(table), int)
            for key in ("year", "month", "day")
        )
        has_month, has_day = "month" in table, "day" in table
    elif "date" in table:
        orders = _orders(texts_of(table.columns["date"]))
        year, month, day = table.parse("date", partial(_date, orders=orders)).T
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
    return year.astype(np.int32), month.astype(np.int8), day.astype(np.int8)


def _whole(text: str) -> int:
    if text[:3].lower() in _MONTHS:
        return _MONTHS.index(text[:3].lower()) + 1
    value = cells.number(text, {"."} if "," not in text else set(), sentinels=False)
    if not value.is_integer() or abs(value) > 1e8:
        raise ValueError(f"'{text}' is not a whole number. Give every row its date")
    return int(value)


def _orders(texts: Iterable[str]) -> set[int]:
    """Where the day comes, 0 or 1, in the dates that end in a year and can be read only one way."""
    orders = set()
    for match in filter(None, map(_YEAR_LAST.fullmatch, texts)):
        for i, part in enumerate(match.groups()[:2]):
            if part.isalpha() or int(part) > 12:
                orders.add(1 - i if part.isalpha() else i)
    return orders


def _date(text: str, orders: set[int]) -> tuple[int, int, int]:
    if match := _YEAR_FIRST.fullmatch(text):
        return int(match[1]), int(match[2] or match[4] or 0), int(match[3] or match[5] or 0)
    remedy = "Write the year first, as in 1950-01-31, or use year, month and day columns"
    if not (match := _YEAR_LAST.fullmatch(text)):
        raise ValueError(f"'{text}' is not a date. {remedy}")
    if len(orders) != 1:
        cause = "some rows have the day first and some the month"
        cause = cause if orders else "no row shows whether the day or the month is first"
        raise ValueError(f"'{text}' is ambiguous: {cause}. {remedy}")
    (day,) = orders
    return int(match[3]), _whole(match[2 - day]), int(match[1 + day])
