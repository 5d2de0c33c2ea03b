"""Time axes as the year, month and day that each step stands for, in any calendar."""

import re
import warnings
from dataclasses import dataclass

import cftime
import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.messages import InputError, Notes

PRESENT = 1950
_NAMES = ("time", "t", "year", "years", "age", "valid_time", "time_counter", "date", "month")
_CALENDARS = {"365_days": "noleap", "365": "noleap", "no_leap": "noleap", "365_day": "noleap",
              "360": "360_day", "360_days": "360_day", "366_days": "all_leap",
              "gregorian": "standard"}  # fmt: skip
_SINCE = re.compile(r"(\w+?)s? (?:since|after) +(-?\d+)(?:-(\d+))?(?:-(\d+))?(.*)", re.IGNORECASE)
_BEFORE_PRESENT = re.compile(r"\bbp\b|_bp\b|before.present|before.1950|^k(a|yrs?)$", re.IGNORECASE)


@dataclass(frozen=True)
class Stamps:
    """Years CE, with a year zero; `month` and `day` count from 1, and `day` has a fraction.

    `edge` marks stamps at midnight on the first of a month with no bounds to say whether they
    open or close their interval, and `closing` a file whose conventions say that they close it.
    """

    year: Ints
    month: Ints
    day: Floats
    calendar: str = "standard"
    edge: bool = False
    closing: bool = False


def find_time(field: xr.DataArray, candidates: list[str]) -> str | None:
    """Which of a field's dimensions is time."""
    for dim in candidates:
        attrs = field[dim].attrs
        units = str(attrs.get("units", ""))
        marked = attrs.get("axis") == "T" or attrs.get("standard_name") == "time"
        if marked or _SINCE.match(units) or _BEFORE_PRESENT.search(units):
            return dim
    return next(
        (d for d in candidates if d.lower() in _NAMES or d.lower().startswith("time")), None
    )


def read_stamps(
    dataset: xr.Dataset, dim: str | None, name: str, notes: Notes, *, means: bool = False
) -> Stamps:
    """With `means`, a map without time or the 12 of a climatology will do; they are put in year zero."""
    if dim is None:
        return _from_years(np.array([0.5]))
    if (
        means
        and np.array_equal(dataset[dim].values, np.arange(1, 13))
        and "year" not in f"{dim} {dataset[dim].attrs.get('units')}"
    ):
        return _from_years(np.arange(12) / 12)
    if dim not in dataset.variables:
        raise InputError(f"{name}: '{dim}' has no coordinate to date its steps. Add one, in years.")
    axis = dataset[dim]
    units = str(axis.attrs.get("units", "")).strip()
    if axis.dtype.kind not in "fiu" or not axis.size or not np.isfinite(axis.values).all():
        raise InputError(
            f"{name}: '{dim}' is empty, or has missing values or text. Give each step a time."
        )
    values, bounded = _midpoints(dataset, axis, name, notes)
    described = f"{dim} {axis.attrs.get('long_name', '')}"
    since = _SINCE.match(units)
    if since and since[1].lower() not in ("year", "yr", "common_year", "month"):
        return _from_calendar(dataset, axis, values, since, bounded, name)
    if since and since[1].lower() == "month":
        return _from_years(int(since[2]) + (int(since[3] or 1) - 1 + values) / 12)
    if since and not (
        _BEFORE_PRESENT.search(described) and values.min() >= 0 and values.max() > 200
    ):
        return _from_years(int(since[2]) + (int(since[3] or 1) - 1) / 12 + values)
    if _BEFORE_PRESENT.search(units) or _BEFORE_PRESENT.search(described) or dim.lower() == "age":
        return _from_ages(values, units or described, name, notes)
    if "%Y%m%d" in units:
        year, rest = np.divmod(np.floor(values).astype(int), 10000)
        return Stamps(year, rest // 100, rest % 100 + values % 1, _calendar(axis))
    return _from_bare_numbers(values, dim, units, name, notes)


def _midpoints(
    dataset: xr.Dataset, axis: xr.DataArray, name: str, notes: Notes
) -> tuple[Floats, bool]:
    """The middle of each step's bounds, which is right whichever end the stamp is at."""
    values = axis.values.astype(float)
    guesses = (
        axis.attrs.get("bounds"),
        *(f"{axis.name}_{end}" for end in ("bnds", "bounds", "bound")),
    )
    key = next((key for key in guesses if key in dataset.variables), None)
    if key is None or dataset[key].shape != (len(values), 2):
        return values, False
    bounds = dataset[key].values.astype(float)
    slack = 1e-3 * np.ptp(bounds, axis=1)
    inside = (bounds.min(axis=1) - slack <= values) & (values <= bounds.max(axis=1) + slack)
    if not (inside & (slack > 0)).all():
        notes.warn(f"{name}: '{key}' does not enclose the time stamps, so the stamps were used.")
        return values, False
    return bounds.mean(axis=1), True


def _calendar(axis: xr.DataArray) -> str:
    calendar = str(axis.attrs.get("calendar", "standard")).lower()
    return _CALENDARS.get(calendar, calendar)


def _from_calendar(
    dataset: xr.Dataset,
    axis: xr.DataArray,
    values: Floats,
    since: re.Match[str],
    bounded: bool,
    name: str,
) -> Stamps:
    calendar = _calendar(axis)
    # NCAR's older models write their origin as 0000-00-00 and mean the first day of year zero.
    year, month, day = int(since[2]), max(int(since[3] or 1), 1), max(int(since[4] or 1), 1)
    units = f"{since[1]}s since {year:04d}-{month:02d}-{day:02d}{since[5]}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cftime.CFWarning)
            dates = cftime.num2date(values, units, calendar, has_year_zero=True)
    except (ValueError, OverflowError, KeyError) as error:
        raise InputError(
            f"{name}: the time units '{axis.attrs['units']}' in the calendar '{calendar}' cannot "
            f"be read ({error}). Correct them to CF's form, 'days since 1850-01-01'."
        ) from None
    years, months = np.array([(date.year, date.month) for date in dates]).T
    days = np.array([date.day + (date.hour + date.minute / 60) / 24 for date in dates])
    edge = not bounded and bool((days == 1).all())
    from_ncar = since[3] == "00" or {"date", "datesec"} <= set(dataset.variables)
    return Stamps(years, months, days, calendar, edge, edge and from_ncar)


def _from_years(years: Floats) -> Stamps:
    # Allow for fractions rounded to two decimals: 1850.08 is February.
    year, month = np.divmod(np.floor(years * 12 + 0.061).astype(int), 12)
    return Stamps(year, month + 1, np.full(len(year), 15.0))


def _from_ages(values: Floats, units: str, name: str, notes: Notes) -> Stamps:
    kilo = re.search(r"\bk(a|y|yrs?)\b|kabp|kyr|thousand|1000 ", units, re.IGNORECASE)
    ages = np.round(values * 1000, 2) if kilo else values
    if ages.min() < -150 and ages.max() < 150:
        notes.tell(f"{name}: negative times in '{units}' were read as the past, as in TraCE-21ka.")
        ages = -ages
    if len(ages) > 1 and np.median(abs(np.diff(ages))) > 0.9:
        ages = np.ceil(ages - 0.02)  # float32 thousands are a hundredth of a year out
    return _from_years(PRESENT - ages)


def _from_bare_numbers(values: Floats, dim: str, units: str, name: str, notes: Notes) -> Stamps:
    if np.array_equal(values, np.arange(1, 13)) and "month" in f"{dim} {units}".lower():
        raise InputError(
            f"{name}: '{dim}' holds the 12 months of a climatology, not a series of years. "
            "Use a file with a time series."
        )
    if re.fullmatch(
        r"(calendar |model )?(years?|yrs?|a)?[ _]?\(?(CE|AD|C\.E\.|A\.D\.)?\)?", units, re.I
    ):
        if not units:
            notes.warn(
                f"{name}: '{dim}' has no units; its values, {values.min():g} to {values.max():g}, "
                "were read as years."
            )
        return _from_years(values)
    raise InputError(
        f"{name}: the time units '{units}' are not understood. Use 'days since 1850-01-01', "
        "'years since 1950', 'year', 'yr BP' or 'ka BP'."
    )
