"""What a file says of its cells' areas: a variable of them, their sides, or their bounds."""

import re

import numpy as np
import xarray as xr

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats
from paleocloud.readers.fields.coordinates import degrees_per_unit

NAMES = ("tarea", "areacello", "areacella", "cell_area", "area", "areacell", "area_t", "e1e2t")


def stated_areas(dataset: xr.Dataset, variable: str | None, dims: tuple[str, ...]) -> Floats | None:
    """The variable that `cell_measures` names, or else one with a usual name, along `dims`."""
    about = dataset[variable].attrs | dataset[variable].encoding if variable else {}
    named = re.findall(r"area: *(\S+)", str(about.get("cell_measures", "")))
    usual = [
        key
        for key, v in dataset.variables.items()
        if str(key).lower() in NAMES or v.attrs.get("standard_name") == "cell_area"
    ]
    for factors in [[str(key)] for key in (*named, *usual)] + [["e1t", "e2t"]]:
        candidates = [dataset.variables.get(key) for key in factors if key != variable]
        maps = [
            v.squeeze([d for d in v.dims if d not in dims and v.sizes[d] == 1])
            for v in candidates
            if v is not None
        ]
        if len(maps) == len(factors) and all(set(v.dims) == set(dims) for v in maps):
            return np.prod([v.transpose(*dims).values.astype(float) for v in maps], axis=0)
    return None


def bounded_areas(
    dataset: xr.Dataset, lat: xr.DataArray, lon: xr.DataArray, dims: tuple[str, ...]
) -> Floats | None:
    """Areas on the unit sphere, from the cells' edges or corners."""
    north, east = _bounds(dataset, lat, dims), _bounds(dataset, lon, dims)
    if lat.dims != lon.dims:
        if lat.ndim > 1 or lon.ndim > 1 or north is None or east is None:
            return None
        height = np.ptp(np.sin(np.radians(np.clip(north, -90, 90))), axis=1)
        width = np.ptp(east, axis=1)
        return np.outer(height, np.radians(np.minimum(width, 360 - width)))
    if north is None or east is None or north.shape != east.shape or north.shape[-1] < 3:
        return None
    corners = sphere.unit_vectors(np.where(abs(north) <= 90.01, north, np.nan), east)
    corners = np.where(np.isnan(corners).any(axis=-1, keepdims=True), corners[..., :1, :], corners)
    a, b, c = corners[..., :1, :], corners[..., 1:-1, :], corners[..., 2:, :]
    # Van Oosterom and Strackee (1983), for a fan of triangles.
    volume, dots = (a * np.cross(b, c)).sum(axis=-1), (a * b + b * c + c * a).sum(axis=-1)
    return 2 * np.arctan2(abs(volume), 1 + dots).sum(axis=-1)


def _bounds(dataset: xr.Dataset, coordinate: xr.DataArray, dims: tuple[str, ...]) -> Floats | None:
    axis = coordinate.name
    guesses = (coordinate.attrs.get("bounds"), coordinate.encoding.get("bounds"), f"{axis}_bnds",
               f"{axis}_bounds", f"vertices_{axis}", f"bounds_{axis}", f"{axis}_vertices")  # fmt: skip
    for key in guesses:
        bounds = dataset.variables.get(key)
        if bounds is not None and bounds.ndim == coordinate.ndim + 1:
            if not set(coordinate.dims) < set(bounds.dims):
                continue
            along = [dim for dim in dims if dim in coordinate.dims]
            return bounds.transpose(*along, ...).values.astype(float) * degrees_per_unit(coordinate)
    return None
