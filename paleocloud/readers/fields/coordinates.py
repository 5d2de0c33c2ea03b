"""Finding the latitudes and longitudes of a field's cells, in degrees on the true Earth."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, listing
from paleocloud.readers.fields import time_axis

NAMES = {
    "lat": ("lat", "latitude", "tlat", "nav_lat", "lats", "geolat", "lat_rho", "xlat", "yt_ocean",
            "xlat_m", "clat", "latcell", "gphit", "geolat_t", "nav_lat_grid_t"),
    "lon": ("lon", "longitude", "tlong", "tlon", "nav_lon", "lons", "geolon", "lon_rho", "xlong",
            "long", "xt_ocean", "xlong_m", "clon", "loncell", "glamt", "geolon_t", "nav_lon_grid_t"),
}  # fmt: skip
_STANDARD = {"lat": "latitude", "lon": "longitude"}
_UNITS = {"lat": ("degreesnorth", "degreenorth", "degreesn", "degreen"),
          "lon": ("degreeseast", "degreeeast", "degreese", "degreee")}  # fmt: skip


def find_coordinates(dataset: xr.Dataset, variable: str, name: str) -> list[xr.DataArray]:
    """Latitude and longitude, each along one or two of the variable's dimensions."""
    field, pole = dataset[variable], _pole(dataset, variable)
    turned = [_rotated_axis(dataset, field, axis) for axis in NAMES] if pole else []
    lat_lon = [_coordinate(dataset, variable, axis, turned) for axis in NAMES]
    if all(coord is not None for coord in lat_lon):
        return [coord for coord in lat_lon if coord is not None]
    if pole and all(turned):
        rlat, rlon = xr.broadcast(dataset[turned[0]], dataset[turned[1]])
        return _unrotated(rlat, rlon, pole)
    axis = "lat" if lat_lon[0] is None else "lon"
    raise InputError(
        f"{name}: '{variable}' has no {axis} coordinate; its dimensions are "
        f"{listing(field.dims)}. Name the coordinate '{axis}', or give it CF units."
    )


def degrees_per_unit(coordinate: xr.DataArray) -> float:
    """MPAS gives radians, and its older files do not say so."""
    units = str(coordinate.attrs.get("units", "")).strip().lower()
    unstated = not units and coordinate.name in ("latCell", "lonCell")
    radians = units.startswith("rad") or (unstated and abs(coordinate.values).max() < 6.3)
    return 180 / np.pi if radians else 1.0


def placeholders(lat: Floats, lon: Floats) -> Bools:
    """Cells without a real place: markers, or the 0 or -1 that NEMO gives to blocks of land."""
    marked = (abs(lat) >= 999) | (abs(lon) >= 999) | ((lat <= -99) & (lat == lon))
    for value in (0, -1):
        same = (lat == value) & (lon == value)
        if lat.ndim == 1:
            marked |= same & (same.sum() > 1)
        else:  # one cell may really lie there, but not two neighbours
            near = np.pad(same, 1)
            marked |= same & (near[2:, 1:-1] | near[:-2, 1:-1] | near[1:-1, 2:] | near[1:-1, :-2])
    return marked


def _coordinate(
    dataset: xr.Dataset, variable: str, axis: str, turned: list[str | None]
) -> xr.DataArray | None:
    field = dataset[variable]
    named = str(field.encoding.get("coordinates") or field.attrs.get("coordinates", "")).split()
    time = time_axis.find_time(field, list(map(str, field.dims)))

    def evidence(key: str) -> tuple[bool, ...]:
        attrs = dataset[key].attrs
        standard = attrs.get("standard_name") == _STANDARD[axis]
        units = re.sub("[_ ]", "", str(attrs.get("units", "")).lower())
        by_name = key.lower() in NAMES[axis]
        fits = standard or by_name or units in _UNITS[axis]
        return fits, key in named, standard, key in field.dims, by_name

    within = [
        str(key)
        for key, v in dataset.variables.items()
        if key not in (variable, *turned)
        and 1 <= v.ndim <= 2 + (time in v.dims)
        and set(v.dims) <= set(field.dims)
    ]
    best = max(within, key=evidence, default=None)
    if best is None or not evidence(best)[0]:
        return None
    coord = dataset[best]
    repeated = coord.ndim > 1 and time in coord.dims and "time" in str(time).lower()
    return coord.isel({time: 0}) if repeated else coord  # WRF gives them at every step


def _pole(dataset: xr.Dataset, variable: str) -> Mapping[str, Any] | None:
    grid_mapping = dataset[variable].attrs.get("grid_mapping")
    keys = [grid_mapping] if grid_mapping in dataset.variables else list(dataset.variables)
    described = [*(dataset.variables[key].attrs for key in keys), dataset.attrs]
    wanted = {"grid_north_pole_latitude", "grid_north_pole_longitude"}
    return next((attrs for attrs in described if wanted <= set(attrs)), None)


def _rotated_axis(dataset: xr.Dataset, field: xr.DataArray, axis: str) -> str | None:
    for dim in map(str, field.dims):
        standard = dataset[dim].attrs.get("standard_name") == f"grid_{_STANDARD[axis]}"
        named = dim.lower() in (f"r{axis}", f"grid_{_STANDARD[axis]}")
        if dim in dataset.variables and (standard or named):
            return dim
    return None


def _unrotated(
    rlat: xr.DataArray, rlon: xr.DataArray, pole: Mapping[str, Any]
) -> list[xr.DataArray]:
    """CF's rotated_latitude_longitude mapping."""
    y = np.radians(rlat.values.astype(float))
    x = np.radians(rlon.values.astype(float) - float(pole.get("north_pole_grid_longitude", 0)))
    tilt = np.radians(90 - float(pole["grid_north_pole_latitude"]))
    ahead, side, up = np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)
    ahead, up = ahead * np.cos(tilt) - up * np.sin(tilt), ahead * np.sin(tilt) + up * np.cos(tilt)
    lat = np.degrees(np.arctan2(up, np.hypot(ahead, side)))
    lon = (np.degrees(np.arctan2(side, ahead)) + float(pole["grid_north_pole_longitude"])) % 360
    return [xr.DataArray(degrees, dims=rlat.dims) for degrees in (lat, lon - 180)]
