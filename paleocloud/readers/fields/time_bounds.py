"""Time steps dated by their bounds, which may have units and a calendar of their own."""

from dataclasses import replace

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import Notes
from paleocloud.readers import ages
from paleocloud.readers.fields import dates
from paleocloud.readers.fields.stamps import (
    SINCE,
    Stamps,
    as_numbers,
    decoder,
    from_years,
    stated_calendar,
)

_ROUNDING = 1e-3  # the share of its interval by which a stamp may lie outside it
_MID_MONTH = (
    0.55  # months from the 15th, where a time known to the month is put, to the month's end
)


def bounds_of(dataset: xr.Dataset, key: str) -> xr.DataArray | None:
    """(step, 2): the bounds of the times `key`, if the dataset has any."""
    about, (time,) = dataset[key].encoding | dataset[key].attrs, dataset[key].dims
    guesses = (about.get("climatology"), about.get("bounds"), "climatology_bounds",
               *(f"{key}_{end}" for end in ("bnds", "bounds", "bound")))  # fmt: skip
    for bounds in (dataset[guess] for guess in guesses if guess in dataset.variables):
        pairs = [dim for dim in bounds.dims if dim != time and bounds.sizes[dim] == 2]
        if pairs and time in bounds.dims:
            # Joining an ensemble's files repeats the bounds for each member.
            repeats = {dim: 0 for dim in bounds.dims if dim not in (time, pairs[-1])}
            return bounds.isel(repeats).transpose(time, pairs[-1])
    return None


def dated_by_bounds(
    stamps: Stamps,
    axis: xr.DataArray,
    bounds: xr.DataArray,
    name: str,
    notes: Notes,
    *,
    units: str | None,
    calendar: str | None,
) -> Stamps | None:
    """The middle of each step's bounds, which is right whichever end its stamp is at.

    `units` and `calendar` are those that replace the axis's. Bounds that do not fit give None.
    """
    units = _units(bounds, axis, units)
    calendar = calendar or stated_calendar(bounds, stated_calendar(axis))
    try:
        ends, units = as_numbers(bounds, units, calendar, name)
        if not (np.ptp(ends, axis=1) > 0).all():
            raise ValueError("an interval is missing or has no length")
        decode = decoder(axis, ends.mean(axis=1), units, calendar, name, Notes())
        middle, one_end, other_end = map(decode, (ends.mean(axis=1), *ends.T))
    except (ValueError, OverflowError, KeyError):
        notes.warn(f"{name}: '{bounds.name}' holds no intervals of time, so the stamps were used.")
        return None
    start, end = np.sort([one_end.months, other_end.months], axis=0)
    slack = _ROUNDING * (end - start) + _MID_MONTH * (stamps.to_the_month != middle.to_the_month)
    enclosed = (start - slack <= stamps.months) & (stamps.months <= end + slack)
    climatology = "climatology" in axis.attrs or "climatology" in axis.encoding
    if not (climatology or enclosed.all()):
        notes.warn(
            f"{name}: '{bounds.name}' does not enclose the time stamps, so the stamps were used."
        )
        return None
    return _bounded(middle, start, end - start, climatology)


def _units(bounds: xr.DataArray, axis: xr.DataArray, replacement: str | None) -> str:
    """The bounds' own, if those say what they count from and are not just the axis's."""
    own = str(bounds.attrs.get("units", "")).strip()
    of_axis = str((axis.encoding | axis.attrs).get("units", "")).strip()
    has_origin = SINCE.match(own) or ages.stated_scale(own) or dates.stated_layout(own)
    return own if has_origin and own != of_axis else (replacement or of_axis).strip()


def _bounded(middle: Stamps, start: Floats, length: Floats, climatology: bool) -> Stamps:
    """The bounds of a climatology's January run from the first January to the end of the last."""
    within = length % 12
    shared = len(start) > 1 and np.ptp(start) < 24 and np.ptp(start % 12) > 0.5
    if (climatology or shared) and (length > 12).all() and ((within > 0.5) & (within < 11.5)).all():
        earliest = np.floor(start.min() + 0.1)
        centre = earliest + (start + within / 2 - earliest) % 12
        stamps = from_years((np.floor(centre) + 0.5) / 12)
        return replace(stamps, calendar=middle.calendar, length=within)
    return replace(middle, edge=False, length=length)
