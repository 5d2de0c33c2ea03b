"""Masks: a map on any grid, looked up at other places."""

import contextlib
import hashlib
from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare.fields.screening import screen_for, unpacked
from paleocloud.prepare.units import Quantity
from paleocloud.readers.fields import gridded, time_axis
from paleocloud.readers.fields.grid import find_grid
from paleocloud.study.masks import ArrayMask, Mask


def covers(mask: Mask, lat: Floats, lon: Floats) -> Bools:
    """Whether the mask's nearest cell is non-zero. Places beyond the mask are masked."""
    places = np.array([lat.ravel(), lon.ravel()], float)
    key = hashlib.sha256(places.tobytes()).digest()
    if key not in mask.looked_up:
        mask.looked_up[key] = _look_up(mask, places[0], places[1], None, Notes())[0]
    return mask.looked_up[key].reshape(lat.shape).copy()


def unmasked(mask: Mask, lat: Floats, lon: Floats) -> Bools:
    """The same, for a mask that must leave some of the places."""
    return _not_empty(covers(mask, lat, lon), mask)


def unmasked_in_time(
    mask: Mask, lat: Floats, lon: Floats, years: Ints | None, notes: Notes
) -> Bools:
    """The same as (year, place), from the mask's map nearest in time if it has several."""
    return _not_empty(_look_up(mask, lat, lon, years, notes), mask)


def _not_empty(kept: Bools, mask: Mask) -> Bools:
    if not kept.any():
        remedy = "invert the array" if isinstance(mask, ArrayMask) else "set invert = true"
        raise InputError(
            f"{mask.name}: the mask leaves nothing. It should be non-zero where cells count; else "
            f"{remedy}."
        )
    return kept


@contextlib.contextmanager
def _opened(mask: Mask) -> Iterator[tuple[xr.Dataset, str]]:
    """The dataset that holds the mask, and the name of its variable."""
    if isinstance(mask, ArrayMask):
        array = unpacked(mask.array).drop_vars("mask", errors="ignore")
        yield array.astype(float).to_dataset(name="mask"), "mask"
    else:
        with gridded.open_source(mask.path) as dataset:
            yield dataset, gridded.choose_variable(dataset, mask.variable, mask.name)


def _look_up(mask: Mask, lat: Floats, lon: Floats, years: Ints | None, notes: Notes) -> Bools:
    name, nearest = mask.name, np.zeros(1 if years is None else len(years), int)
    with _opened(mask) as (dataset, variable):
        grid, values = find_grid(dataset, variable, name), dataset[variable]
        others = [str(dim) for dim in values.dims if dim not in grid.dims and values.sizes[dim] > 1]
        if others and (years is None or others != [time_axis.find_time(values, others)]):
            raise InputError(
                f"{name}: the mask '{variable}' has several values of {listing(others)}. Select one."
            )
        if others and years is not None:
            mask_years = time_axis.read_stamps(dataset, others[0], name, notes).year
            nearest = abs(mask_years - years[:, None]).argmin(axis=1)
            notes.tell(
                f"{name}: each step takes the nearest of {counted(len(mask_years), 'mask')}, at most "
                f"{abs(mask_years[nearest] - years).max():,} years away."
            )
            values, nearest = (
                values.isel({others[0]: np.unique(nearest)}),
                np.unique(nearest, return_inverse=True)[1],
            )
        maps = values.transpose(..., *grid.dims).values.reshape(-1, grid.lat.size).astype(float)
        quantity, maps[abs(maps) > 1e19] = Quantity(variable, ""), np.nan
        screen_for(dataset.variables[variable], quantity, maps, (), name, notes)
        on = (np.nan_to_num(maps) != 0) != mask.invert
    placed = np.flatnonzero(np.isfinite(grid.lat + grid.lon))
    centres = sphere.unit_vectors(grid.lat.ravel()[placed], grid.lon.ravel()[placed])
    index, distance = sphere.nearest(np.nan_to_num(sphere.unit_vectors(lat, lon)), centres)
    return on[:, placed[index]][nearest] & (
        distance <= 0.6 * grid.diagonal_km.ravel()[placed[index]]
    )
