"""The absolute monthly means that a field of anomalies refers to, on the field's own cells."""

import re

import numpy as np
import xarray as xr

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare import units
from paleocloud.prepare.fields import regions, screening
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.plan import position
from paleocloud.prepare.fields.regrid import regridder
from paleocloud.prepare.fields.timeline import timeline
from paleocloud.readers.fields import gridded, time_axis
from paleocloud.readers.fields.grid import find_grid, labels_of
from paleocloud.remote import urls
from paleocloud.study.inputs import MONTHS, FieldSpec


def read_climatology(spec: FieldSpec, field: Field, notes: Notes) -> Floats:
    name = urls.file_name(url := str(spec.climatology))
    with gridded.open_field(url) as dataset:
        variable = gridded.choose_climatology(dataset, spec.variable, name)
        return climatology_on(field, dataset, variable, name, notes, spec)


def climatology_of_array(field: Field, array: xr.DataArray, notes: Notes) -> Floats:
    variable = str(array.name or "value")
    dataset = screening.unpacked(array).to_dataset(name=variable)
    return climatology_on(field, dataset, variable, "climatology", notes, FieldSpec(path=["-"]))


def climatology_on(
    field: Field, dataset: xr.Dataset, variable: str, name: str, notes: Notes, spec: FieldSpec
) -> Floats:
    """(month, cell) from January on; one row if the source has annual means alone."""
    grid, array = find_grid(dataset, variable, name), dataset[variable]
    others = [str(d) for d in array.dims if d not in grid.dims and array.sizes[d] > 1]
    time = time_axis.find_time(array, others) or next(
        (dim for dim in others if array.sizes[dim] == 12 and _may_be_months(array[dim], spec)), None
    )
    if time and array.sizes[time] != 12:
        raise InputError(
            f"{name}: a climatology has 12 monthly maps or one, but '{variable}' has "
            f"{listing(f'{n} of {dim}' for dim, n in array.sizes.items())}. Average it first."
        )
    levels = {dim: position(array[dim], spec.select, name) for dim in others if dim != time}
    chosen = array.variable.isel(levels).transpose(..., *grid.dims)
    maps = chosen.values.reshape(-1, *grid.lat.shape)
    maps = maps[_from_january(dataset, time, name, notes)] if time else maps
    values, conversion = screening.cleaned(
        xr.Variable(("month", *grid.dims), maps.astype(float), array.attrs, array.encoding),
        variable,
        name,
        notes,
        spec.missing,
    )
    kind = conversion.units
    if time and units.Quantity.of(variable, array.attrs).total:
        kind += "/month"
    if (to_mm_yr := units.mm_a_year(kind)) and (wanted := units.mm_a_year(field.units)):
        values, kind = values * to_mm_yr / wanted, field.units
    if kind and field.units and kind != field.units:
        raise InputError(
            f"{name}: it is in '{kind}', and {field.label} in '{field.units}'. Convert one."
        )
    cut = regions.cut(grid, None, name, notes)
    move = regridder(cut.grid, field.grid)
    moved = np.array([move(month[np.ix_(*cut.index)]).ravel() for month in values])
    known = np.flatnonzero(np.isfinite(moved).all(axis=0))
    if not known.size:
        raise InputError(
            f"{name}: it has no value where {field.label} has. Check the file and the region."
        )
    if (gaps := np.setdiff1d(np.flatnonzero(field.valid), known)).size:
        places = sphere.unit_vectors(field.lat, field.lon)
        near, distance = sphere.nearest(places[gaps], places[known])
        moved[:, gaps] = moved[:, known[near]]
        notes.warn(
            f"{name}: it has no value at {counted(gaps.size, 'cell')} of {field.label}; they take the "
            f"nearest, up to {distance.max():,.0f} km away."
        )
    notes.tell(
        f"{name}: '{variable}' is the climatology of {field.name}, {counted(len(moved), 'map')}, "
        "moved to its grid."
    )
    return moved


def _may_be_months(axis: xr.DataArray, spec: FieldSpec) -> bool:
    vertical = "positive" in axis.attrs or re.match("dep|lev|plev|z", str(axis.name).lower())
    return not vertical and axis.name not in spec.select


def _from_january(dataset: xr.Dataset, dim: str, name: str, notes: Notes) -> Ints:
    """The order of 12 maps by their dates or names. Without either, the first is January's."""
    names = [label.lower()[:3] for label in labels_of(dataset[dim].values)]
    if sorted(names) == sorted(MONTHS):
        return np.array([names.index(month) for month in MONTHS])
    try:
        stamps = time_axis.read_stamps(dataset, dim, name, Notes(), means=True)
        times = timeline([stamps], FieldSpec(path=[name]), name, notes).times
        if times["month"].mod(12).nunique() == 12:
            return times["position"].to_numpy()[np.argsort(times["month"].to_numpy() % 12)]
    except InputError:
        pass
    notes.tell(f"{name}: its maps have no dates, and were taken to run from January to December.")
    return np.arange(12)
