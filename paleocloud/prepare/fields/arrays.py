"""Fields from xarray objects in memory, read as the same data would be from a file."""

import json
from dataclasses import asdict

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Ints
from paleocloud.messages import InputError, Notes, listing
from paleocloud.prepare import units
from paleocloud.prepare.fields import regions, screening
from paleocloud.prepare.fields.describing import note_gaps
from paleocloud.prepare.fields.field import Field
from paleocloud.readers.fields import gridded, time_axis
from paleocloud.readers.fields.grid import find_grid
from paleocloud.readers.fields.ragged import on_shared_times
from paleocloud.readers.fields.time_bounds import bounds_of


def arrays_of(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """A dataset's fields, each with what the other variables say of its cells and times.

    A climatology beside them is no field.
    """
    dataset = on_shared_times(dataset, "fields")
    dataset = dataset.drop_vars(gridded.climatologies_in(dataset))
    maps = [key for key in gridded.maps_in(dataset) if dataset[key].ndim >= 2]
    deepest = max((dataset[key].ndim for key in maps), default=0)
    maps = [key for key in maps if dataset[key].ndim == deepest or not gridded.is_ancillary(key)]
    dataset = dataset.set_coords([key for key in dataset.data_vars if key not in maps])
    arrays = {}
    for key in maps:
        array, grid = dataset[key], find_grid(dataset, key, key)
        if np.ptp(grid.area) > 0:
            measured = array.assign_coords(cell_area=(grid.dims, grid.area))
            array = measured.assign_attrs(cell_measures="area: cell_area")
        time = time_axis.find_time(array, [str(d) for d in array.dims if d not in grid.dims])
        dating = time and time_axis.dating(dataset, time)
        if time and dating and bounds_of(dataset, dating) is not None:
            notes = Notes()
            stamps = time_axis.read_stamps(dataset, time, key, notes)
            notes.announce()
            years = stamps.year + (stamps.month - 0.5) / 12
            array = array.assign_coords({time: (time, years, {"units": "year", "axis": "T"})})
        arrays[key] = array
    return arrays


def field_from_array(name: str, array: xr.DataArray, member: str = "") -> Field:
    """A field from time steps in memory, which are used as they are: nothing is averaged."""
    if not isinstance(array, xr.DataArray):
        raise InputError(f"{name}: expected an xarray DataArray, not {type(array).__name__}.")
    notes, array = Notes(), screening.unpacked(array)
    grid = find_grid(array.to_dataset(name="value"), "value", name, notes)
    others = [str(dim) for dim in array.dims if dim not in grid.dims]
    others = [dim for dim in others if dim == "time" or array.sizes[dim] > 1]
    if len(others) != 1:
        raise InputError(
            f"{name}: it needs one dimension of time steps beside its grid, but has "
            f"{listing(others) or 'none'}. Select one level or member."
        )
    time = others[0]
    array = array.squeeze([dim for dim in array.dims if dim not in (*grid.dims, time)])
    cut = regions.cut(grid, None, name, notes)
    kept = array.variable.isel(dict(zip(grid.dims, cut.index, strict=True)))
    variable = str(array.name or name)
    values, conversion = screening.cleaned(kept.transpose(time, *grid.dims), variable, name, notes)
    data = cut.grid.labels()
    data["value"] = ("time", *data["area"].dims), values
    data["valid"] = data["area"].dims, np.asarray(np.isfinite(values).all(axis=0)) & cut.inside
    data["mean"] = data["area"].dims, np.asarray(values.mean(axis=0))
    if not data["valid"].any():
        problem = f"{name}: no cell has a value in every time step. Drop the empty steps."
        raise InputError(" ".join([problem, *notes.warnings]))
    note_gaps(
        np.asarray(np.isfinite(values).any(axis=0)) & cut.inside, data["valid"].values, name, notes
    )
    years, months = _dates(array, time, name, notes)
    by_month = 12 * years + months
    within_year = months.any() and np.median(abs(np.diff(by_month))) <= 1
    quantity, kind = units.Quantity.of(variable, array.attrs), conversion.units
    if within_year and quantity.total:
        kind += "/month" if len(set(by_month)) == len(by_month) else "/day"
    attrs = {
        "label": name,
        "units": kind,
        "average": "given",
        "precipitation": quantity.kind_of_precipitation,
        "realm": quantity.realm,
        "baseline": quantity.baseline(conversion),
        "member": member,
        "notes": json.dumps(asdict(notes)),
    }
    return Field.of(
        name, data.assign_coords(year=("time", years), month=("time", months)).assign_attrs(attrs)
    )


def members_of(name: str, array: xr.DataArray) -> list[xr.DataArray]:
    """An ensemble on a grid and one other dimension, or a lone map, as fields of one time step."""
    grid = find_grid(array.to_dataset(name="value"), "value", name)
    others = [dim for dim in array.dims if dim not in grid.dims]
    if len(others) > 1:
        raise InputError(
            f"{name}: it needs one dimension of members beside its grid, but has "
            f"{listing(others)}. Average the others."
        )
    labels = array[others[0]].values.tolist() if others else ["only"]
    maps = (
        [array.isel({others[0]: i}, drop=True) for i in range(len(labels))] if others else [array]
    )
    members = []
    for one, label in zip(maps, labels, strict=True):
        members.append(one.expand_dims(time=[0]).assign_attrs(member=str(label)))
        members[-1].encoding = array.encoding
    return members


def _dates(array: xr.DataArray, dim: str, name: str, notes: Notes) -> tuple[Ints, Ints]:
    """Numbers without units are years, unless they are dates; steps without either are counted."""
    axes = array.coords.to_dataset()
    if time_axis.dating(axes, dim) is None:
        axes = axes.assign_coords({dim: np.arange(array.sizes[dim])})
    key = str(time_axis.dating(axes, dim))
    time = axes[key]
    if time.dtype.kind == "M" or hasattr(time.values[0], "year"):
        years, months = time.dt.year.values, time.dt.month.values
    else:
        stamps = time_axis.read_stamps(
            axes, dim, name, notes if time.attrs.get("units") else Notes()
        )
        years, months = stamps.year, stamps.month
    return years, months if len(set(years)) < len(years) else np.zeros_like(years)
