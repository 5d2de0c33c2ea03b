"""Where a field's cells lie: finding its latitudes and longitudes, and each cell's area and size."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, listing

ROUNDING_DEG = 2e-3
_NAMES = {
    "lat": ("lat", "latitude", "tlat", "nav_lat", "lats", "geolat", "lat_rho", "xlat", "yt_ocean"),
    "lon": ("lon", "longitude", "tlong", "tlon", "nav_lon", "lons", "geolon", "lon_rho", "xlong",
            "long", "xt_ocean"),
}  # fmt: skip
_UNITS = {"lat": ("degreesnorth", "degreenorth", "degreesn", "degreen"),
          "lon": ("degreeseast", "degreeeast", "degreese", "degreee")}  # fmt: skip
_AREAS = ("tarea", "areacello", "areacella", "cell_area", "area")
STATION_REACH_KM = 10.0


@dataclass(frozen=True)
class Grid:
    """Cell centres, relative areas and diagonals, all of one shape, along a file's own `dims`.

    `kind` is "rectilinear" (latitude rows, longitude columns), "curvilinear", or "points" for a
    list of stations or of an unstructured mesh's cells.
    """

    kind: str
    dims: tuple[str, ...]
    lat: Floats
    lon: Floats
    area: Floats
    diagonal_km: Floats

    def matches(self, other: "Grid") -> bool:
        """Whether the two are the same but for rounding and the longitude convention."""
        if self.lat.shape != other.lat.shape:
            return False
        apart = np.maximum(abs(self.lat - other.lat), abs((self.lon - other.lon + 180) % 360 - 180))
        return not (apart > ROUNDING_DEG).any()

    def labels(self) -> xr.Dataset:
        """The grid under standard names: on (lat, lon), on (y, x) or on (station)."""
        dims = {"rectilinear": ("lat", "lon"), "curvilinear": ("y", "x"), "points": ("station",)}[
            self.kind
        ]
        north = {"units": "degrees_north", "standard_name": "latitude"}
        east = {"units": "degrees_east", "standard_name": "longitude"}
        if self.kind == "rectilinear":
            coords = {"lat": ("lat", self.lat[:, 0], north), "lon": ("lon", self.lon[0], east)}
        else:
            coords = {"lat": (dims, self.lat, north), "lon": (dims, self.lon, east)}  # type: ignore[dict-item]
        return xr.Dataset(
            {"area": (dims, self.area), "diagonal_km": (dims, self.diagonal_km)}, coords
        )


def find_grid(dataset: xr.Dataset, variable: str, name: str) -> Grid:
    lat, lon = (_coordinate(dataset, variable, axis, name) for axis in ("lat", "lon"))
    dims = tuple(dict.fromkeys(map(str, (*lat.dims, *lon.dims))))
    sizes = {dim: dataset.sizes[dim] for dim in dims}

    def spread(values: xr.Variable) -> Floats:
        full = np.array(values.set_dims(sizes).values, dtype=float)
        return np.where(abs(full) < 1e30, full, np.nan)

    lats, lons = spread(lat), spread(lon)
    if np.nanmax(abs(lats)) > 90 + ROUNDING_DEG:
        raise InputError(
            f"{name}: latitudes run to {np.nanmax(abs(lats)):g}, outside -90..90. "
            "Are lat and lon swapped, or not in degrees?"
        )
    if len(dims) == 1:
        grid = points(lats, lons, dims[0])
    elif lat.ndim == 1:
        grid = rectilinear(lats[:, 0], lons[0], dims)
    else:
        grid = _curvilinear(lats, lons, dims)
    given = [
        k
        for k, v in dataset.variables.items()
        if str(k).lower() in _AREAS and set(v.dims) == set(dims)
    ]
    if given and grid.kind != "rectilinear":
        grid.area[...] = spread(dataset.variables[given[0]])
    if given and grid.kind == "points":
        grid.diagonal_km[...] = _mesh_diagonals(lats, lons)
    return grid


def _coordinate(dataset: xr.Dataset, variable: str, axis: str, name: str) -> xr.Variable:
    field = dataset[variable]
    named = str(field.encoding.get("coordinates", "")).split()

    def evidence(key: str) -> tuple[bool, ...]:
        attrs = dataset[key].attrs
        standard = attrs.get("standard_name") == {"lat": "latitude", "lon": "longitude"}[axis]
        units = str(attrs.get("units", "")).lower().replace("_", "").replace(" ", "")
        by_name = key.lower() in _NAMES[axis]
        fits = standard or by_name or units in _UNITS[axis]
        return fits, key in named, standard, key in field.dims, by_name

    within = [
        str(key)
        for key, v in dataset.variables.items()
        if key != variable and 1 <= v.ndim <= 2 and set(v.dims) <= set(field.dims)
    ]
    best = max(within, key=evidence, default=None)
    if best is None or not evidence(best)[0]:
        raise InputError(
            f"{name}: '{variable}' has no {axis} coordinate; its dimensions are "
            f"{listing(field.dims)}. Name the coordinate '{axis}', or give it CF units."
        )
    return dataset.variables[best]


def points(lat: Floats, lon: Floats, dim: str = "station") -> Grid:
    """Stations, which count equally."""
    return Grid(
        "points", (dim,), lat, lon, np.ones(lat.shape), np.full(lat.shape, STATION_REACH_KM)
    )


def rectilinear(lat: Floats, lon: Floats, dims: tuple[str, ...] = ("lat", "lon")) -> Grid:
    height, width = spacing(lat), spacing(lon)
    cosine = np.maximum(np.cos(np.radians(lat)), 0)[:, None]
    area = cosine * np.outer(_relative(height), _relative(width))
    # A lone row or column says nothing of its own extent: take its cells to be square.
    height = height if len(lat) > 1 else np.median(width, keepdims=True)
    width = width if len(lon) > 1 else np.median(height, keepdims=True)
    diagonal = sphere.EARTH_RADIUS_KM * np.radians(np.hypot(height[:, None], cosine * width))
    lats, lons = np.meshgrid(lat, lon, indexing="ij")
    return Grid("rectilinear", dims, lats, lons, area, diagonal)


def spacing(degrees: Floats) -> Floats:
    """Each cell's extent along an axis, which may wrap round or have a gap cut out of it."""
    if len(degrees) < 2:
        return np.ones(1)
    gaps = abs((np.diff(degrees) + 180) % 360 - 180)
    before, after = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    if len(gaps) > 1:
        before[0], after[-1] = (
            (gaps[1] if gaps[0] > 1.9 * gaps[1] else gaps[0]),
            (gaps[-2] if gaps[-1] > 1.9 * gaps[-2] else gaps[-1]),
        )
    narrow, wide = np.minimum(before, after), np.maximum(before, after)
    return np.where(wide > 1.9 * narrow, narrow, (before + after) / 2)


def _relative(sizes: Floats) -> Floats:
    """Ones for even or Gaussian spacing, so that those grids are weighted by cos(latitude) alone."""
    relative = sizes / np.median(sizes)
    return np.ones_like(relative) if np.allclose(relative, 1, atol=0.02) else relative


def _curvilinear(lat: Floats, lon: Floats, dims: tuple[str, ...]) -> Grid:
    centres = sphere.unit_vectors(lat, lon) * sphere.EARTH_RADIUS_KM
    down, across = (np.gradient(centres, axis=axis) for axis in (0, 1))
    area = np.linalg.norm(np.cross(down, across), axis=-1)
    diagonal = np.sqrt((down**2 + across**2).sum(axis=-1))
    # A cell beside one without coordinates takes the typical size.
    area, diagonal = (np.where(np.isnan(x), np.nanmedian(x), x) for x in (area, diagonal))
    return Grid("curvilinear", dims, lat, lon, area, diagonal)


def _mesh_diagonals(lat: Floats, lon: Floats) -> Floats:
    from scipy.spatial import KDTree

    centres = np.nan_to_num(sphere.unit_vectors(lat, lon))
    return np.sqrt(2) * sphere.arc_km(KDTree(centres).query(centres, k=[2])[0][:, 0])
