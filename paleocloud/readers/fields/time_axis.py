"""Time axes as the year, month and day that each step stands for, in any calendar."""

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

PRESENT = ages.PRESENT
_NAMES = ("time", "t", "year", "years", "age", "valid_time", "time_counter", "date", "month")
_AUXILIARY = ("time_centered", "times", "time", "xtime", "time_instant", "valid_time", "date",
              "age", "year")  # fmt: skip
_SINCE = re.compile(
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
    With bounds, a stamp is the middle of an interval that is `length` months long.
    """

    year: Ints
    month: Ints
    day: Floats
    calendar: str = "standard"
    edge: bool = False
    closing: bool = False
    length: Floats | None = None

    @property
    def months(self) -> Floats:
        """Months since the start of year zero, to within a day or two."""
        return 12 * self.year + self.month - 1 + (self.day - 1) / 31


def find_time(field: xr.DataArray, candidates: list[str]) -> str | None:
    """Which of a field's dimensions is time."""
    dated = [dim for dim in candidates if _is_dated(field[dim].variable)]
    named = [dim for dim in candidates if dim.lower() in _NAMES or dim.lower().startswith("time")]
    beside = [
        str(c.dims[0]) for c in field.coords.values() if c.ndim == 1 and _is_dated(c.variable)
    ]
    return next((dim for dim in (*dated, *named, *beside) if dim in candidates), None)


def _is_dated(axis: xr.Variable) -> bool:
    units = str(axis.attrs.get("units", ""))
    marked = axis.attrs.get("axis") == "T" or axis.attrs.get("standard_name") == "time"
    return marked or axis.dtype.kind == "M" or bool(_SINCE.match(units) or _age_scale(units))


def _age_scale(text: str) -> ages.Scale | None:
    scale = ages.stated_scale(text)
    return scale if scale and scale.step < 0 else None


def dating(dataset: xr.Dataset, dim: str) -> str | None:
    """The variable that dates the steps: NEMO, WRF and MPAS keep it beside the dimension."""
    coord = dataset.variables.get(dim)
    if coord is not None and (coord.attrs.get("units") or coord.dtype.kind not in "fiu"):
        return dim
    along = {str(k).lower(): str(k) for k, v in dataset.variables.items() if v.dims == (dim,)}
    others = [along[key] for key in _AUXILIARY if key in along and along[key] != dim]
    marked = [key for key in along.values() if key != dim and _is_dated(dataset.variables[key])]
    counts = coord is None or np.array_equal(coord.values - coord.values[:1], np.arange(coord.size))
    if coord is not None and not (counts and coord.size and coord.values[0] in (0, 1)):
        return dim
    return next(iter([*others, *marked]), None if coord is None else dim)


def bounds_of(dataset: xr.Dataset, key: str) -> str | None:
    about = dataset[key].encoding | dataset[key].attrs
    guesses = (about.get("climatology"), about.get("bounds"), "climatology_bounds",
               *(f"{key}_{end}" for end in ("bnds", "bounds", "bound")))  # fmt: skip
    shape = (dataset[key].size, 2)
    return next((k for k in guesses if k in dataset.variables and dataset[k].shape == shape), None)


def read_stamps(
    dataset: xr.Dataset,
    dim: str | None,
    name: str,
    notes: Notes,
    *,
    means: bool = False,
    units: str | None = None,
    calendar: str | None = None,
) -> Stamps:
    """With `means`, a map without time or the 12 of a climatology will do; they are put in year zero.

    `units` and `calendar` replace the file's own.
    """
    if dim is None:
        return _from_years(np.array([0.5]))
    key = dim if units and dim in dataset.variables else dating(dataset, dim)
    if key is None and not units:
        raise InputError(
            f"{name}: '{dim}' has no coordinate to date its steps. Add one, or count them from 0 "
            'with `time_units`, such as "months since 1850-01".'
        )
    axis = dataset[key or dim]
    numeric = axis.dtype.kind in "fiu"
    units = (units or str(axis.attrs.get("units", ""))).strip()
    if not axis.size or (numeric and not (abs(axis.values) < 1e19).all()):
        raise InputError(f"{name}: '{axis.name}' is empty, or has gaps. Give each step a time.")
    if means and _counts_months(axis, units):
        return _from_years((axis.values - 1) / 12)
    key = bounds_of(dataset, key) if key else None
    values, bounds = axis.values, dataset[key].values if key else None
    calendar = calendar or _stated_calendar(axis)
    try:
        layout = dates.digit_layout(values, str(axis.name), units) if numeric else None
        if layout or not numeric:
            if layout and not units:
                notes.warn(f"{name}: '{axis.name}' has no units; {values[0]} was read as a date.")
            known = _known(calendar, name)
            alike = bounds is not None and (bounds.dtype.kind in "fiu") == numeric
            bounds = dates.as_days(bounds, layout, known) if bounds is not None and alike else None
            values, units = dates.as_days(values, layout, known), dates.DAYS
        middles, bounds = _middles(values, bounds, f"{name}: '{key}'", notes, axis)
        decode = _decoder(axis, middles, units, calendar, name, notes)
        stamps = decode(middles)
        if bounds is not None:
            return _bounded(stamps, decode(bounds[:, 0]), decode(bounds[:, 1]), axis)
    except InputError:
        raise
    except (ValueError, OverflowError, KeyError) as error:
        raise InputError(
            f"{name}: the times of '{axis.name}', in '{units}' and the calendar '{calendar}', cannot "
            f'be read ({error}). Set `time_units`, such as "days since 1850-01-01", or `calendar`.'
        ) from None
    from_ncar = "-00-00" in units or {"date", "datesec"} <= set(dataset.variables)
    return replace(stamps, closing=stamps.edge and from_ncar)


def _counts_months(axis: xr.DataArray, units: str) -> bool:
    if axis.dtype.kind not in "fiu" or "year" in f"{axis.name} {units}" or _age_scale(units):
        return False
    return np.array_equal(np.sort(axis.values), np.arange(1, 13))


def _stated_calendar(axis: xr.DataArray) -> str:
    if axis.dtype.kind == "M":
        return "proleptic_gregorian"
    stated = axis.attrs.get("calendar", axis.attrs.get("calendar_type", "standard"))
    return str(getattr(axis.values.flat[0], "calendar", stated))


def _known(calendar: str, name: str) -> str:
    if known := dates.calendar_named(calendar):
        return known
    raise InputError(
        f"{name}: the calendar '{calendar}' is not known. Set `calendar` to one of "
        f"{listing(dates.CALENDARS)}."
    )


def _middles(
    values: np.ndarray, bounds: np.ndarray | None, where: str, notes: Notes, axis: xr.DataArray
) -> tuple[Floats, Floats | None]:
    """The middle of each step's bounds, which is right whichever end the stamp is at."""
    # Through text, so that 3.2 Ma in single precision is not a twentieth of a year more.
    short = values.dtype == np.float32 and _age_scale(str(axis.attrs.get("units", "")))
    values = (values.astype(str) if short else values).astype(float)
    if bounds is None or bounds.dtype.kind not in "fiu":
        return values, None
    bounds = np.sort(bounds.astype(float), axis=1)
    slack = 1e-3 * np.ptp(bounds, axis=1)
    inside = (bounds[:, 0] - slack <= values) & (values <= bounds[:, 1] + slack)
    if not ((inside | ("climatology" in axis.attrs)) & (slack > 0)).all():
        notes.warn(f"{where} does not enclose the time stamps, so the stamps were used.")
        return values, None
    return bounds.mean(axis=1), bounds


def _bounded(middle: Stamps, first: Stamps, last: Stamps, axis: xr.DataArray) -> Stamps:
    """The bounds of a climatology's January run from the first January to the end of the last."""
    start, length = np.minimum(first.months, last.months), abs(last.months - first.months)
    within = length % 12
    stated = "climatology" in axis.attrs or "climatology" in axis.encoding
    shared = len(start) > 1 and np.ptp(start) < 24 and np.ptp(start % 12) > 0.5
    if (stated or shared) and (length > 12).all() and ((within > 0.5) & (within < 11.5)).all():
        earliest = np.floor(start.min() + 0.1)
        centre = earliest + (start + within / 2 - earliest) % 12
        stamps = _from_years((np.floor(centre) + 0.5) / 12)
        return replace(stamps, calendar=middle.calendar, length=within)
    return replace(middle, edge=False, length=length)


def _decoder(
    axis: xr.DataArray, values: Floats, units: str, calendar: str, name: str, notes: Notes
) -> Callable[[Floats], Stamps]:
    described = f"{axis.name} {axis.attrs.get('long_name', '')}"
    since = _SINCE.match(units)
    if since and not (since[2].lower() == "before" and ages.years_per_unit(since[1])):
        unit, sign = since[1].lower(), -1 if since[2].lower() == "before" else 1
        length = {"month": 1 / 12, "common_year": 1}.get(unit) or ages.years_per_unit(unit)
        if length is None:
            return lambda times: _from_calendar(sign * times, since, _known(calendar, name))
        mislabelled = _age_scale(described) and values.min() >= 0 and values.max() > 200
        if not (length == 1 and sign == 1 and mislabelled):
            origin = int(since[3]) + (max(int(since[4] or 1), 1) - 1) / 12
            return lambda times: _from_years(origin + sign * length * times)
        units = "years"
    scale = _age_scale(units)
    if not scale and not ages.stated_scale(units) and (not units or ages.years_per_unit(units)):
        scale = _age_scale(described) or (
            ages.SCALES["BP"] if str(axis.name).lower() == "age" else None
        )
    elif scale and ages.years_per_unit(units) and not re.search("b2k|2000|1950", units.lower()):
        scale = replace(scale, origin=(_age_scale(described) or scale).origin)  # 'ka', 'age b2k'
    if scale and not re.search(r"day|month|hour|14c|c14", units.lower()):
        return _from_ages(values, scale, units or described, name, notes)
    _require_years(values, str(axis.name), units, name, notes)
    return _from_years


def _from_calendar(values: Floats, since: re.Match[str], calendar: str) -> Stamps:
    # NCAR's older models write their origin as 0000-00-00 and mean the first day of year zero.
    year, month, day = int(since[3]), max(int(since[4] or 1), 1), max(int(since[5] or 1), 1)
    unit = {"s": "second", "d": "day", "h": "hour"}.get(since[1].lower(), since[1].lower())
    units = f"{unit}s since {year:04d}-{month:02d}-{day:02d}{since[6]}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        decoded = cftime.num2date(values, units, calendar, has_year_zero=True)
    years, months = np.array([(date.year, date.month) for date in decoded]).T
    days = np.array([date.day + (date.hour + date.minute / 60) / 24 for date in decoded])
    return Stamps(years, months, days, calendar, edge=bool((days == 1).all()))


def _from_years(years: Floats) -> Stamps:
    # Allow for fractions rounded to two decimals: 1850.08 is February.
    year, month = np.divmod(np.floor(years * 12 + 0.061).astype(int), 12)
    return Stamps(year, month + 1, np.full(len(year), 15.0))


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
        return _from_years(scale.origin - (np.ceil(before - 0.02) if yearly else before))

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
