"""Calendars, and dates that are written as digits, text or objects, as days from one origin."""

import re
import warnings
from typing import Any

import cftime
import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Floats

DAYS = "days since 0001-01-01"
CALENDARS = {
    "standard": "standard|gregorian|mixed.*|",
    "proleptic_gregorian": "proleptic.*",
    "julian": "julian",
    "noleap": "noleap(years?)?|365(d|days?)?",
    "all_leap": "allleap|366(d|days?)?",
    "360_day": "360(d|days?)?|(thirty|30)daymonths|uniform30day",
}
_TEXT = re.compile(r"\s*(-?\d{4,})[-/](\d\d?)(?:[-/](\d\d?))?(?:[ _T](\d\d?)(?:[:_](\d\d))?)?")


def calendar_named(text: str) -> str | None:
    """CF's name for a calendar, however it is spelt."""
    bare = re.sub(r"[\W_]|calendar", "", text.lower())
    return next((name for name, words in CALENDARS.items() if re.fullmatch(words, bare)), None)


def stated_layout(units: str) -> str | None:
    """'ymdh', 'ymd' or 'ym', if the units are a form of date such as yyyymmdd."""
    stated = re.search(r"(?:yyyy|as ?y)(m+)(d*)(h*)", re.sub(r"[-%/ ]", "", units.lower()))
    return "ym" + "d" * bool(stated[2]) + "h" * bool(stated[3]) if stated else None


def digit_layout(values: np.ndarray, name: str, units: str) -> str | None:
    """'ymdh', 'ymd' or 'ym', if the numbers are dates such as 19500115."""
    if units or values.dtype.kind not in "fiu":
        return stated_layout(units)
    whole = np.floor(values).astype(np.int64).ravel()
    earliest = 10101 if name.lower() == "date" and whole.max() < 1e5 else 1e6
    for layout, least, most in (("ymdh", 1e9, 1e10), ("ymd", earliest, 1e9), ("ym", 1e5, 1e6)):
        _, month, day, _ = _split(whole, layout)
        possible = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
        if (possible & (whole >= least) & (whole < most)).all():
            return layout
    return None


def as_days(values: np.ndarray, layout: str | None, calendar: str) -> Floats:
    """In units of `DAYS`. Raises ValueError for what is no date in the calendar."""
    flat = values.ravel()
    if layout:
        parts = list(zip(*_split(flat, layout), strict=True))
    else:
        parts = [_parts(x) for x in (pd.DatetimeIndex(flat) if flat.dtype.kind == "M" else flat)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        days = [
            cftime.datetime(
                int(y), max(int(m), 1), max(int(d), 1), calendar=calendar, has_year_zero=True
            )
            for y, m, d, _ in parts
        ]
        whole = cftime.date2num(days, DAYS, calendar, has_year_zero=True)
    return (whole + np.array([part[3] for part in parts], float)).reshape(values.shape)


def _split(digits: np.ndarray, layout: str) -> tuple[np.ndarray, ...]:
    """Year, month, day and the fraction of the day."""
    whole, fraction = np.divmod(abs(digits.astype(float)), 1)
    if layout == "ymdh":
        whole, fraction = whole // 100, whole % 100 / 24
    if layout == "ym":
        whole, fraction = 100 * whole + 15, 0 * fraction
    return np.sign(digits) * (whole // 10000), whole // 100 % 100, whole % 100, fraction


def _parts(date: Any) -> tuple[Any, ...]:
    if hasattr(date, "year"):
        hours = getattr(date, "hour", 0) + getattr(date, "minute", 0) / 60
        return date.year, date.month, getattr(date, "day", 15), hours / 24
    text = date.decode(errors="replace") if isinstance(date, bytes) else str(date)
    if not (found := _TEXT.match(text)):
        raise ValueError(f"'{text}' is no date of the form 1850-01-15")
    year, month, day, hour, minute = found.groups()
    return year, month, day or 15, (int(hour or 0) + int(minute or 0) / 60) / 24
