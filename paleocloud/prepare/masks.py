"""Masks: a map on any grid, looked up at other places."""

import numpy as np

from paleocloud import urls
from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, listing
from paleocloud.readers import gridded
from paleocloud.readers.grid import find_grid
from paleocloud.study.inputs import Mask


def unmasked(mask: Mask, lat: Floats, lon: Floats) -> Bools:
    """Whether the mask's nearest cell is non-zero. Places beyond the mask are masked."""
    name = urls.file_name(mask.path)
    with gridded.open_source(mask.path) as dataset:
        variable = gridded.choose_variable(dataset, mask.variable, name)
        grid, values = find_grid(dataset, variable, name), dataset.variables[variable]
        if values.size != grid.lat.size:
            raise InputError(
                f"{name}: a mask is one map, but '{variable}' has {listing(values.dims)}. Select one."
            )
        on = (np.nan_to_num(values.transpose(..., *grid.dims).values.ravel()) != 0) != mask.invert
    placed = np.flatnonzero(np.isfinite(grid.lat + grid.lon))
    centres = sphere.unit_vectors(grid.lat.ravel()[placed], grid.lon.ravel()[placed])
    index, distance = sphere.nearest(
        np.nan_to_num(sphere.unit_vectors(lat.ravel(), lon.ravel())), centres
    )
    cell = placed[index]
    kept = on[cell] & (distance <= 0.6 * grid.diagonal_km.ravel()[cell])
    if not kept.any():
        raise InputError(
            f"{name}: the mask leaves nothing. It should be non-zero where cells count; else set "
            "invert = true."
        )
    return kept.reshape(lat.shape)
