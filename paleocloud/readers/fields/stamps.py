"""Numbers in stated units and a calendar, as years, months and days."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import cftime
import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers import ages
from paleocloud.readers.fields import dates

SINCE = re.compile(
    r"(\w+?)s? +(since|after|before) +(-?\d+)(?:[-/](\d+))?(?:[-/](\d+))?(.*)", re.IGNORECASE
)
_YEARS = (
    r"(calendar |model |decimal |fractional )?(years?|yrs?|a)?[ _]?\(?(CE|AD|C\.E\.|A\.D\.)?\)?"
)


@dataclass(frozen=True)
class Stamps:
    """Years CE, with a year zero; `month` and `day` count from 1, and `day` has a fraction.

    `edge` marks stamps at midnight on the first of a month with no bounds to say whether they
    open or close their interval, and `closing` a file whose conventions say that they close it.
    With bounds, a stamp is the middle of an interval that is `length` months long. Times that
    were counted in years or months are known only `to_the_month`.
    """

    year: Ints
    month: Ints
    day: Floats
    calendar: str = "standard"
    edge: bool = False
    closing: bool = False
    length: Floats | None = None
    to_the_month: bool = False

    @property
    def months(self) -> Floats:
        """Months since the start of year zero, to within a day or two."""
        return 12 * self.year + self.month - 1 + (self.day - 1) / 31


def age_scale(text: str) -> ages.Scale | None:
    scale = ages.stated_scale(text)
    return scale if scale and scale.step < 0 else None


def stated_calendar(times: xr.DataArray, otherwise: str = "standard") -> str:
    if times.dtype.kind == "M":
        return "proleptic_gregorian"
    stated = times.attrs.get("calendar", times.attrs.get("calendar_type", otherwise))
    return str(getattr(times.values.flat[0], "calendar", stated))


def _known(calendar: str, name: str) -> str:
    if known := dates.calendar_named(calendar):
        return known
    raise InputError(
        f"{name}: the calendar '{calendar}' is not known. Set `calendar` to one of "
        f"{listing(dates.CALENDARS)}."
    )


def as_numbers(times: xr.DataArray, units: str, calendar: str, name: str) -> tuple[Floats, str]:
    """The times as numbers, and the units of those. Dates of any form become days."""
    values, numeric = times.values, times.dtype.kind in "fiu"
    layout = dates.digit_layout(values, str(times.name), units) if numeric else None
    if layout or not numeric:
        return dates.as_days(values, layout, _known(calendar, name)), dates.DAYS
    # Through text, so that 3.2 Ma in single precision is not a twentieth of a year more.
    short = values.dtype == np.float32 and age_scale(units)
    return (values.astype(str) if short else values).astype(float), units


def decoder(
    axis: xr.DataArray, values: Floats, units: str, calendar: str, name: str, notes: Notes
) -> Callable[[Floats], Stamps]:
    """What dates times in these `units`. The axis's words and `values` settle what those leave open."""
    described = f"{axis.name} {axis.attrs.get('long_name', '')}"
    since = SINCE.match(units)
    if since and not (since[2].lower() == "before" and ages.years_per_unit(since[1])):
        unit, sign = since[1].lower(), -1 if since[2].lower() == "before" else 1
        length = {"month": 1 / 12, "common_year": 1}.get(unit) or ages.years_per_unit(unit)
        if length is None:
            return lambda times: _from_calendar(sign * times, since, _known(calendar, name))
        mislabelled = age_scale(described) and values.min() >= 0 and values.max() > 200
        if not (length == 1 and sign == 1 and mislabelled):
            origin = int(since[3]) + (max(int(since[4] or 1), 1) - 1) / 12
            return lambda times: from_years(origin + sign * length * times)
        units = "years"
    scale = age_scale(units)
    if not scale and not ages.stated_scale(units) and (not units or ages.years_per_unit(units)):
        scale = age_scale(described) or (
            ages.SCALES["BP"] if str(axis.name).lower() == "age" else None
        )
    elif scale and ages.years_per_unit(units) and not re.search("b2k|2000|1950", units.lower()):
        scale = replace(scale, origin=(age_scale(described) or scale).origin)  # 'ka', 'age b2k'
    if scale and not re.search(r"day|month|hour|14c|c14", units.lower()):
        return _from_ages(values, scale, units or described, name, notes)
    _require_years(values, str(axis.name), units, name, notes)
    return from_years


def _from_calendar(values: Floats, since: re.Match[str], calendar: str) -> Stamps:
    # NCAR's older models write their origin as 0000-00-00 and mean the first day of year zero.
    year, month, day = int(since[3]), max(int(since[4] or 1), 1), max(int(since[5] or 1), 1)
    unit = {"s": "second", "d": "day", "h": "hour"}.get(since[1].lower(), since[1].lower())
    if unit == "nanosecond":  # which xarray writes, and cftime does not read
        values, unit = values / 1e9, "second"
    units = f"{unit}s since {year:04d}-{month:02d}-{day:02d}{since[6]}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        decoded = cftime.num2date(values, units, calendar, has_year_zero=True)
    years, months = np.array([(date.year, date.month) for date in decoded]).T
    days = np.array([date.day + (date.hour + date.minute / 60) / 24 for date in decoded])
    return Stamps(years, months, days, calendar, edge=bool((days == 1).all()))


def from_years(years: Floats) -> Stamps:
    # Allow for fractions rounded to two decimals: 1850.08 is February.
    year, month = np.divmod(np.floor(years * 12 + 0.061).astype(int), 12)
    return Stamps(year, month + 1, np.full(len(year), 15.0), to_the_month=True)


def _from_ages(
    values: Floats, scale: ages.Scale, units: str, name: str, notes: Notes
) -> Callable[[Floats], Stamps]:
    length = -scale.step
    if values.min() * length < -150 and values.max() * length < 150:
        notes.tell(f"{name}: negative times in '{units}' were read as the past, as in TraCE-21ka.")
        length = -length
    yearly = len(values) > 1 and np.median(abs(np.diff(values * length))) > 0.9

    def decode(times: Floats) -> Stamps:
        before = np.round(times * length, 2) if abs(length) > 1 else times * length
        # float32 thousands are a hundredth of a year out
        return from_years(scale.origin - (np.ceil(before - 0.02) if yearly else before))

    return decode


def _require_years(values: Floats, dim: str, units: str, name: str, notes: Notes) -> None:
    if np.array_equal(values, np.arange(1, 13)) and "month" in f"{dim} {units}".lower():
        raise InputError(
            f"{name}: '{dim}' holds the 12 months of a climatology, not a series of years. "
            "Use a file with a time series."
        )
    if not (re.fullmatch(_YEARS, units, re.IGNORECASE) or units.startswith("year as %Y")):
        raise InputError(
            f"{name}: the time units '{units}' are not understood. Set `time_units`, such as "
            '"days since 1850-01-01", "years since 1950", "year", "yr BP" or "ka BP".'
        )
    if not units:
        notes.warn(
            f"{name}: '{dim}' has no units; its values, {values.min():g} to {values.max():g}, "
            "were read as years. If they are not, set `time_units`."
        )
