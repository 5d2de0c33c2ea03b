"""Time axes as the year, month and day that each step stands for, in any calendar."""

from dataclasses import replace

import numpy as np
import xarray as xr

from paleocloud.messages import InputError, Notes
from paleocloud.readers import ages
from paleocloud.readers.fields.stamps import (
    SINCE,
    Stamps,
    age_scale,
    as_numbers,
    decoder,
    from_years,
    stated_calendar,
)
from paleocloud.readers.fields.time_bounds import bounds_of, dated_by_bounds

PRESENT = ages.PRESENT
_NAMES = ("time", "t", "year", "years", "age", "valid_time", "time_counter", "date", "month")
_AUXILIARY = ("time_centered", "times", "time", "xtime", "time_instant", "valid_time", "date",
              "age", "year")  # fmt: skip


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
    return marked or axis.dtype.kind == "M" or bool(SINCE.match(units) or age_scale(units))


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
        return from_years(np.array([0.5]))
    key = dim if units and dim in dataset.variables else dating(dataset, dim)
    if key is None and not units:
        raise InputError(
            f"{name}: '{dim}' has no coordinate to date its steps. Add one, or count them from 0 "
            'with `time_units`, such as "months since 1850-01".'
        )
    axis = dataset[key or dim]
    numeric = axis.dtype.kind in "fiu"
    axis_units = (units or str(axis.attrs.get("units", ""))).strip()
    if not axis.size or (numeric and not (abs(axis.values) < 1e19).all()):
        raise InputError(f"{name}: '{axis.name}' is empty, or has gaps. Give each step a time.")
    if means and _counts_months(axis, axis_units):
        return from_years((axis.values - 1) / 12)
    axis_calendar = calendar or stated_calendar(axis)
    try:
        values, counted_in = as_numbers(axis, axis_units, axis_calendar, name)
        stamps = decoder(axis, values, counted_in, axis_calendar, name, notes)(values)
    except InputError:
        raise
    except (ValueError, OverflowError, KeyError) as error:
        raise InputError(
            f"{name}: the times of '{axis.name}', in '{axis_units}' and the calendar "
            f"'{axis_calendar}', cannot be read ({error}). Set `time_units`, such as "
            '"days since 1850-01-01", or `calendar`.'
        ) from None
    if numeric and counted_in and not axis_units:
        notes.warn(f"{name}: '{axis.name}' has no units; {axis.values[0]} was read as a date.")
    bounds = bounds_of(dataset, key) if key else None
    if bounds is not None and (
        bounded := dated_by_bounds(
            stamps, axis, bounds, name, notes, units=units, calendar=calendar
        )
    ):
        return bounded
    from_ncar = "-00-00" in axis_units or {"date", "datesec"} <= set(dataset.variables)
    return replace(stamps, closing=stamps.edge and from_ncar)


def _counts_months(axis: xr.DataArray, units: str) -> bool:
    if axis.dtype.kind not in "fiu" or "year" in f"{axis.name} {units}" or age_scale(units):
        return False
    return np.array_equal(np.sort(axis.values), np.arange(1, 13))
