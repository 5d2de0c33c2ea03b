"""One field's values on another's cells."""

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.regrid import regridder


def maps_on(field: Field, other: Field, averaging: Floats) -> Floats:
    """Means of `other`'s time steps on the valid cells of `field`, NaN where it has no value.

    `averaging` is (time step, map), and the result (map, valid cell).
    """
    maps = np.full((averaging.shape[1], other.valid.size), np.nan)
    for cells, series in other.tiles():
        maps[:, cells] = (series @ averaging).T
    if not field.shares_grid(other):
        maps = np.array([one.ravel() for one in map(regridder(other.grid, field.grid), maps)])
    return maps[:, field.valid]
