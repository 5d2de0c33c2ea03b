"""A result's gridded variables."""

import xarray as xr


def on_own_grid(result: xr.Dataset, key: str) -> xr.DataArray:
    """A gridded variable with its own grid called lat and lon."""
    array = result[key]
    own = {str(c): str(c)[:3] for c in array.coords if str(c).startswith(("lat_", "lon_"))}
    return array.rename(own)
