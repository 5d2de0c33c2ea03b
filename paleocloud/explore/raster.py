"""Any grid as an image: each pixel shows its nearest cell."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.report.maps import View

_PIXELS = 200_000


@dataclass(frozen=True)
class Raster:
    """`cell`, (row, column), is the flat position of what each pixel shows, or −1. Rows run north."""

    view: View
    cell: Ints

    @classmethod
    def of(cls, like: xr.DataArray) -> "Raster":
        """A regular grid's pixels are its cells."""
        lat, lon = places(like)
        known = np.isfinite(lat + lon)
        view = View.around(lat[known], lon[known])
        if like.ndim == 2 and like["lat"].ndim == 1 and min(like.shape) > 1:
            x, y = np.sort(view.x(like["lon"].values)), np.sort(like["lat"].values)
            dx, dy = np.diff(x), np.diff(y)
            if np.ptp(dx) < 1e-3 * dx[0] and np.ptp(dy) < 1e-3 * dy[0]:
                west, east = float(x[0] - dx[0] / 2), float(x[-1] + dx[0] / 2)
                south, north = float(y[0] - dy[0] / 2), float(y[-1] + dy[0] / 2)
                return cls._nearest(like, View(west, east, south, north), (len(y), len(x)))
        rows = max(int(np.sqrt(_PIXELS * view.tallness)), 1)
        return cls._nearest(like, view, (rows, _PIXELS // rows))

    def for_other(self, like: xr.DataArray) -> "Raster":
        """The same pixels, showing another grid."""
        return self._nearest(like, self.view, self.cell.shape)

    @classmethod
    def _nearest(cls, like: xr.DataArray, view: View, shape: tuple[int, ...]) -> "Raster":
        lat, lon = places(like)
        # A station that was left out must not hide its neighbours, as a grid's empty cell does.
        known = np.flatnonzero(np.isfinite(lat + lon + (like.values if like.ndim == 1 else 0)))
        cells = KDTree(sphere.unit_vectors(lat[known], lon[known]))
        y = view.south + (np.arange(shape[0]) + 0.5) * (view.north - view.south) / shape[0]
        x = view.west + (np.arange(shape[1]) + 0.5) * (view.east - view.west) / shape[1]
        apart, index = cells.query(sphere.unit_vectors(y.repeat(len(x)), np.tile(x, len(y))))
        near = apart <= _reach(like, cells)
        return cls(view, np.where(near, known[index], -1).reshape(shape))

    def image(self, field: xr.DataArray) -> np.ndarray:
        return np.append(field.values, np.nan).astype(np.float32)[self.cell]

    def cell_at(self, x: float, y: float) -> int:
        view, (rows, columns) = self.view, self.cell.shape
        row = np.floor((y - view.south) / (view.north - view.south) * rows)
        column = np.floor((x - view.west) / (view.east - view.west) * columns)
        inside = 0 <= row < rows and 0 <= column < columns
        return int(self.cell[int(row), int(column)]) if inside else -1


def places(like: xr.DataArray) -> tuple[Floats, Floats]:
    """Each cell's latitude and longitude, flat."""
    lat, lon = (like[key].variable.set_dims(like.sizes).values.ravel() for key in ("lat", "lon"))
    return lat, lon


def _reach(like: xr.DataArray, cells: KDTree) -> float:
    """How far a pixel may lie from its cell: half a large cell's diagonal, or the stations' spacing."""
    if like.ndim == 2 and min(like.shape) > 1:
        points = sphere.unit_vectors(*places(like)).reshape(*like.shape, 3)
        diagonals = np.linalg.norm(points[1:, 1:] - points[:-1, :-1], axis=-1)
        return 0.55 * float(np.nanquantile(diagonals, 0.98))
    return float(min(np.median(cells.query(cells.data, k=[2])[0]), 0.1))
