"""A result's gridded variables."""

import re

import xarray as xr

_SEA_NAMES = {"sst", "tos", "sss", "sos"}


def of_the_sea(name: str) -> bool:
    """Whether a field of this name, such as `sst` or `tos_lgm`, means nothing over land."""
    return not _SEA_NAMES.isdisjoint(re.split(r"[\W_]", name.lower()))


def on_own_grid(result: xr.Dataset, key: str) -> xr.DataArray:
    """A gridded variable with its own grid called lat and lon."""
    array = result[key]
    renames = {str(c): str(c)[:3] for c in array.coords if str(c).startswith(("lat_", "lon_"))}
    return array.rename(renames)
