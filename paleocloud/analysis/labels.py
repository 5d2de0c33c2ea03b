"""Results' variables with their CF attributes."""

from typing import Any

import xarray as xr

from paleocloud.kernels.arrays import Floats
from paleocloud.prepare.fields.field import Field

NORTH, EAST = "degrees_north", "degrees_east"


def labelled(dims: Any, values: Any, long_name: str, units: str | None = None) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": long_name} | ({"units": units} if units else {}))


def mapped(field: Field, values: Floats, long_name: str, units: str, *leading: str) -> xr.DataArray:
    """Values (..., valid cell) on the field's grid."""
    return field.on_grid(values, *leading).assign_attrs(labelled((), 0, long_name, units).attrs)
