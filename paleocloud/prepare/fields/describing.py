"""What a field holds beside its values, from a staging plan or from an array in memory."""

import json
from dataclasses import asdict

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Ints
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare import units
from paleocloud.prepare.fields import regions
from paleocloud.prepare.fields.averaging import month_text
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.plan import Plan
from paleocloud.prepare.fields.time_blocks import CellCounts
from paleocloud.readers.fields import time_axis
from paleocloud.readers.fields.grid import find_grid


def describe(plan: Plan, counts: CellCounts) -> xr.Dataset:
    """Everything of a staged field but its values."""
    notes, valid = Notes(), counts.always & plan.cut.inside
    notes.extend(plan.notes)
    if not valid.any():
        raise InputError(f"{plan.label}: {_why_empty(plan, counts)}")
    years, months = np.array([(step.year, step.month) for step in plan.steps]).T
    grid, converted = plan.cut.grid, plan.sources[0].conversion.units
    steps = (
        f"{counted(len(years), plan.spec.average + ' step')}, {years[0]} to {years[-1]}"
        if years.any()
        else "one map"
    )
    notes.tell(
        f"{plan.label}: '{plan.sources[0].variable}' in {converted or 'unstated units'}; "
        f"{steps}; "
        f"{valid.sum():,} valid of {counted(plan.cut.inside.sum(), 'cell')} "
        f"({grid.kind}, {regions.extent(grid.lat, grid.lon)})."
    )
    if gappy := int((counts.ever & plan.cut.inside & ~valid).sum()):
        notes.warn(
            f"{plan.label}: left out {counted(gappy, 'cell')} with a value in only some steps."
        )
    units.note_markers(counts.found, plan.label, notes)
    data = grid.labels().assign_coords(year=("time", years), month=("time", months))
    data["valid"] = (data["area"].dims, valid)
    data["mean"] = (data["area"].dims, counts.total / len(counts.per_step))
    attrs = {
        "label": plan.label,
        "units": converted,
        "average": plan.spec.average,
        "member": plan.member,
    }
    return data.assign_attrs(attrs, notes=json.dumps(asdict(notes)))


def _why_empty(plan: Plan, counts: CellCounts) -> str:
    if not (counts.ever & plan.cut.inside).any():
        return "the region is empty: every value in it is missing. Check `region` and `variable`."
    fewest = min(counts.per_step)
    worst = [
        month_text(12 * step.year + step.month - 1) if step.month else step.year
        for step, count in zip(plan.steps, counts.per_step, strict=False)
        if count == fewest
    ]
    return (
        f"no cell has a value in every time step; the emptiest are {listing(worst, 6)}. "
        "Narrow `years`, or use an infilled field."
    )


def field_from_array(name: str, array: xr.DataArray, member: str = "") -> Field:
    """A field from time steps in memory, which are used as they are: nothing is averaged."""
    if not isinstance(array, xr.DataArray):
        raise InputError(f"{name}: expected an xarray DataArray, not {type(array).__name__}.")
    grid = find_grid(array.to_dataset(name="value"), "value", name)
    array = array.squeeze(
        [d for d in array.dims if d not in (*grid.dims, "time") and array.sizes[d] == 1]
    )
    others = [str(dim) for dim in array.dims if dim not in grid.dims]
    if len(others) != 1:
        raise InputError(
            f"{name}: it needs one dimension of time steps beside its grid, but has "
            f"{listing(others) or 'none'}. Select one level or member."
        )
    notes = Notes()
    cut = regions.cut(grid, None, name, notes)
    kept = array.variable.isel(dict(zip(grid.dims, cut.index, strict=True)))
    data = cut.grid.labels()
    value = xr.Variable(("time", *data["area"].dims), kept.transpose(*others, *grid.dims).data)
    kind = str(array.attrs.get("units", ""))
    if units.temperature_scale(kind):
        conversion = units.conversion(kind, "", value[0].values)
        conversion.note(name, notes)
        kind = conversion.units
        if conversion.offset or conversion.scale != 1:
            value = conversion.scale * value.astype(float) + conversion.offset
    data["value"], data["valid"] = value, ((abs(value) < np.inf).all("time") & cut.inside).compute()
    data["mean"] = value.mean("time", skipna=False).compute()
    if not data["valid"].any():
        raise InputError(f"{name}: no cell has a value in every time step. Drop the empty steps.")
    if grid.kind == "points" and array[grid.dims[0]].dtype.kind in "UOT":
        data = data.assign_coords(station=array[grid.dims[0]].values[cut.index[0]])
    years, months = _dates(array[others[0]], name, notes)
    attrs = {
        "label": name,
        "units": kind,
        "average": "given",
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
    return [
        one.expand_dims(time=[0]).assign_attrs(member=str(label))
        for one, label in zip(maps, labels, strict=True)
    ]


def _dates(time: xr.DataArray, name: str, notes: Notes) -> tuple[Ints, Ints]:
    if time.dtype.kind in "fiu":
        numbers = xr.Dataset(
            coords={time.name: (time.name, time.values, {"units": "year", **time.attrs})}
        )
        stamps = time_axis.read_stamps(numbers, str(time.name), name, notes)
        years, months = stamps.year, stamps.month
    else:
        years, months = time.dt.year.values, time.dt.month.values
    return years, months if len(set(years)) < len(years) else np.zeros_like(years)
