"""Where a field's cells lie: finding its latitudes and longitudes, and each cell's area and size."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.messages import InputError, Notes, counted
from paleocloud.readers.fields import areas
from paleocloud.readers.fields.coordinates import degrees_per_unit, find_coordinates, placeholders
from paleocloud.readers.tables.header import distinct

ROUNDING_DEG = 2e-3
_MESHES = ("ncells", "cell", "cells", "ncol", "nod2", "nodes_2d", "node", "nodes", "elem", "nele")
_STATION_NAMES = ("station_name", "station", "name", "site", "site_name", "station_id")
STATION_REACH_KM = 10.0


@dataclass(frozen=True)
class Grid:
    """Cell centres, relative areas and diagonals, all of one shape, along a file's own `dims`.

    `kind` is "rectilinear" (latitude rows, longitude columns), "curvilinear", or "points" for a
    list of stations or of an unstructured mesh's cells. Stations may have `names`.
    """

    kind: str
    dims: tuple[str, ...]
    lat: Floats
    lon: Floats
    area: Floats
    diagonal_km: Floats
    names: np.ndarray | None = None

    def part(self, index: tuple[Ints, ...]) -> "Grid":
        """Some rows and columns."""
        box = np.ix_(*index)
        lat, lon, area, diagonal = (
            x[box] for x in (self.lat, self.lon, self.area, self.diagonal_km)
        )
        names = None if self.names is None else self.names[box]
        return Grid(self.kind, self.dims, lat, lon, area, diagonal, names)

    def with_areas(self, given: Floats) -> "Grid":
        """Where `given` has no area, the grid's own estimate is scaled to it."""
        known = (given >= 0) & (given < 1e19)
        both = known & (given > 0) & (self.area > 0)
        if not both.any():
            return self
        estimate = self.area * np.median(given[both] / self.area[both])
        area = np.where(known, given, estimate)
        if self.kind == "points":
            return replace(self, area=area, diagonal_km=_mesh_diagonals(self.lat, self.lon))
        # Regular and Gaussian grids keep cos(latitude), whether or not a file has their bounds.
        usual = self.kind == "rectilinear" and abs(area - estimate).max() < 0.02 * area.mean()
        return self if usual else replace(self, area=area)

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
        data = xr.Dataset(
            {"area": (dims, self.area), "diagonal_km": (dims, self.diagonal_km)}, coords
        )
        return data if self.names is None else data.assign_coords(station=self.names)


def find_grid(dataset: xr.Dataset, variable: str, name: str, notes: Notes | None = None) -> Grid:
    notes = notes or Notes()
    lat, lon = find_coordinates(dataset, variable, name)
    dims = tuple(dict.fromkeys(map(str, (*lat.dims, *lon.dims))))
    sizes = {dim: dataset.sizes[dim] for dim in dims}

    def spread(axis: xr.DataArray) -> Floats:
        full = np.array(axis.variable.set_dims(sizes).values, dtype=float)
        return np.where(abs(full) < 1e30, full * degrees_per_unit(axis), np.nan)

    lats, lons = spread(lat), spread(lon)
    if lat.dims == lon.dims and 0 < (nowhere := placeholders(lats, lons)).sum() < lats.size:
        lats[nowhere] = lons[nowhere] = np.nan
        notes.tell(f"{name}: left out {counted(nowhere.sum(), 'cell')} with no real coordinates.")
    if np.nanmax(abs(lats)) > 90 + ROUNDING_DEG:
        raise InputError(
            f"{name}: latitudes run to {np.nanmax(abs(lats)):g}, outside -90..90. "
            "Are lat and lon swapped, or not in degrees?"
        )
    if len(dims) == 1:
        grid = replace(points(lats, lons, dims[0]), names=_station_names(dataset, dims[0]))
    elif lat.ndim == 1:
        grid = rectilinear(lats[:, 0], lons[0], dims)
    else:
        grid = _curvilinear(lats, lons, dims)
    area = areas.stated_areas(dataset, variable, dims)
    if area is None and (area := areas.bounded_areas(dataset, lat, lon, dims)) is not None:
        if grid.kind != "points":  # the corners at a fold or beside missing land can be anywhere
            ratio = area / np.maximum(grid.area, 1e-3 * np.median(grid.area))
            ratio /= np.nanmedian(ratio) or 1
            area = np.where((ratio > 0.1) & (ratio < 10), area, np.nan)
        return grid.with_areas(area)
    if area is None and grid.names is None and dims[0].lower() in _MESHES and lats.size > 7:
        notes.warn(
            f"{name}: the mesh has no cell areas or bounds, so they were estimated from its "
            "spacing. Name a file of them with `area`."
        )
        area = (_neighbours_km(lats, lons, 6) ** 2).mean(axis=1) if len(dims) == 1 else None
    return grid if area is None else grid.with_areas(area)


def _station_names(dataset: xr.Dataset, dim: str) -> np.ndarray | None:
    along = {str(key): v for key, v in dataset.variables.items() if v.dims == (dim,)}
    stated = [key for key, v in along.items() if v.attrs.get("cf_role") == "timeseries_id"]
    text = [k for k in (dim, *_STATION_NAMES) if k in along and along[k].dtype.kind in "SUOT"]
    if not (keys := [*stated, *text]):
        return None
    return np.array(distinct(labels_of(along[keys[0]].values)), object)


def labels_of(values: np.ndarray) -> list[str]:
    """A coordinate's values as text; classic netCDF holds text as padded bytes."""
    texts = (
        v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.tolist()
    )
    return [text.strip(" \0") for text in texts]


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
    down, across = (_steps(centres, axis) for axis in (0, 1))
    area = np.linalg.norm(np.cross(down, across), axis=-1)
    diagonal = np.sqrt((down**2 + across**2).sum(axis=-1))
    # A cell between two without coordinates takes the typical size.
    area, diagonal = (np.where(np.isnan(x), np.nanmedian(x), x) for x in (area, diagonal))
    return Grid("curvilinear", dims, lat, lon, area, diagonal)


def _steps(centres: Floats, axis: int) -> Floats:
    """Centred differences, and one-sided ones at an edge or beside a cell without coordinates."""
    before = np.diff(centres, axis=axis, prepend=np.nan)
    after = np.diff(centres, axis=axis, append=np.nan)
    return np.where(
        np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2)
    )


def _mesh_diagonals(lat: Floats, lon: Floats) -> Floats:
    return np.sqrt(2) * _neighbours_km(lat, lon, 1)[:, 0]


def _neighbours_km(lat: Floats, lon: Floats, count: int) -> Floats:
    from scipy.spatial import KDTree

    centres = np.nan_to_num(sphere.unit_vectors(lat, lon))
    return sphere.arc_km(KDTree(centres).query(centres, k=list(range(2, count + 2)))[0])
