"""The absolute monthly means that a field of anomalies refers to, on the field's own cells."""

from collections import Counter

import numpy as np
import xarray as xr

from paleocloud import urls
from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare import units
from paleocloud.prepare.fields import regions
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.regrid import regridder
from paleocloud.readers.fields import gridded
from paleocloud.readers.fields.grid import find_grid


def read_climatology(url: str, variable: str | None, field: Field, notes: Notes) -> Floats:
    name = urls.file_name(url)
    with gridded.open_source(url) as dataset:
        variable = gridded.choose_variable(dataset, variable if variable in dataset else None, name)
        return climatology_on(field, dataset, variable, name, notes)


def climatology_on(
    field: Field, dataset: xr.Dataset, variable: str, name: str, notes: Notes
) -> Floats:
    """(month, cell) from January on; one row if the source has annual means alone."""
    grid, array = find_grid(dataset, variable, name), dataset.variables[variable]
    if array.size // grid.lat.size not in (1, 12):
        raise InputError(
            f"{name}: a climatology has 12 monthly maps or one, but '{variable}' has "
            f"{listing(f'{n} of {dim}' for dim, n in array.sizes.items())}. Average it first."
        )
    values = np.array(array.transpose(..., *grid.dims).values, float).reshape(-1, *grid.lat.shape)
    conversion, found = (
        units.conversion(str(array.attrs.get("units", "")), variable, values),
        Counter[str](),
    )
    conversion.note(name, notes)
    conversion.apply(values, found)
    units.note_markers(found, name, notes)
    if conversion.units and field.units and conversion.units != field.units:
        raise InputError(
            f"{name}: it is in '{conversion.units}', and {field.label} in '{field.units}'. Convert one."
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
        f"{name}: the climatology of {field.name}, {counted(len(moved), 'map')}, moved to its grid."
    )
    return moved
