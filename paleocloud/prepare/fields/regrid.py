"""Moving maps between grids: area means where the new cells are larger, interpolation where not."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.readers.fields.grid import Grid, rectilinear, spacing

_SIZES_DEG = (0.1, 0.125, 0.25, 0.5, 1, 1.25, 1.5, 2, 2.5, 3, 3.75, 4, 5, 6, 7.5, 10, 15, 20, 30)


@dataclass(frozen=True)
class Regridder:
    """`weights` is (new cell, old cell), with rows that add up to 1 where the old grid reaches."""

    weights: sparse.csr_array
    shape: tuple[int, ...]

    def __call__(self, values: Floats) -> Floats:
        """One map. A new cell is missing unless at least half of its weight has a value."""
        present = np.isfinite(values.ravel())
        total = self.weights @ present.astype(float)
        sums = self.weights @ np.where(present, values.ravel(), 0)
        return np.where(total >= 0.5 - 1e-9, sums / np.maximum(total, 1e-300), np.nan).reshape(
            self.shape
        )

    def without(self, left_out: Bools) -> "Regridder":
        """A regridder to which these old cells are missing."""
        kept = sparse.diags_array((~left_out).ravel().astype(float))
        return Regridder(sparse.csr_array(self.weights @ kept), self.shape)

    def cropped(self, shape: tuple[int, ...]) -> tuple[tuple[Ints, ...], "Regridder"]:
        """The rows and columns that it reads of the old grid, and a regridder from those alone."""
        used = np.unravel_index(self.weights.indices if self.weights.nnz else [0], shape)
        index = tuple(np.unique(along) for along in used)
        return index, Regridder(
            self.weights[:, np.ravel_multi_index(np.ix_(*index), shape).ravel()], self.shape
        )


def regular_grid(size_deg: float) -> Grid:
    """Square cells over the globe, with edges on 90°S and 180°W."""
    return rectilinear(
        np.arange(-90 + size_deg / 2, 90, size_deg), np.arange(-180 + size_deg / 2, 180, size_deg)
    )


def resolution_deg(grid: Grid) -> float:
    """The usual cell size that is nearest to the grid's own."""
    side = np.degrees(np.nanmax(grid.diagonal_km) / sphere.EARTH_RADIUS_KM) / np.sqrt(2)
    return min(_SIZES_DEG, key=lambda size: abs(np.log(size / side)))


def regridder(old: Grid, new: Grid) -> Regridder:
    if old.kind == new.kind == "rectilinear":
        rows, columns = (
            _along(old.lat[:, 0], new.lat[:, 0], False),
            _along(old.lon[0], new.lon[0], True),
        )
        return Regridder(
            sparse.kron(sparse.csr_array(rows), sparse.csr_array(columns), format="csr"),
            new.lat.shape,
        )
    return Regridder(_by_nearness(old, new), new.lat.shape)


def _along(old: Floats, new: Floats, circular: bool) -> Floats:
    """(new, old) weights along one axis."""
    old_size, new_size = spacing(old), spacing(new)[:, None]
    apart = old - new[:, None]
    if circular:
        apart = (apart + 180) % 360 - 180
    if np.median(new_size) > 1.01 * np.median(old_size):
        low = np.maximum(apart - old_size / 2, -new_size / 2)
        high = np.maximum(np.minimum(apart + old_size / 2, new_size / 2), low)

        def extent(a: Floats, b: Floats) -> Floats:
            edges = np.sin(np.radians(np.clip([new[:, None] + a, new[:, None] + b], -90, 90)))
            return b - a if circular else edges[1] - edges[0]

        weights = extent(low, high) / extent(-new_size / 2, new_size / 2)
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
    weights = np.zeros(apart.shape)
    for row, offsets in zip(weights, apart, strict=True):
        below, above = (
            np.where(offsets <= 0, offsets, -np.inf),
            np.where(offsets > 0, offsets, np.inf),
        )
        i, j, nearest = below.argmax(), above.argmin(), abs(offsets).argmin()
        if (gap := above[j] - below[i]) <= 1.9 * old_size[nearest]:
            row[i], row[j] = above[j] / gap, -below[i] / gap
        elif abs(offsets[nearest]) <= old_size[nearest] * (
            0.5001 if circular or abs(old[nearest]) < 85 else 1
        ):
            row[nearest] = 1
    return weights


def _by_nearness(old: Grid, new: Grid) -> sparse.csr_array:
    """The area mean of the old cells nearest to each new one, or failing that its own nearest."""
    (sources, source_places), (targets, target_places) = map(_placed, (old, new))
    into, distance = sphere.nearest(source_places, target_places)
    inside = distance <= 0.6 * new.diagonal_km.ravel()[targets[into]]
    rows, columns = targets[into[inside]], sources[inside]
    near, distance = sphere.nearest(target_places, source_places)
    alone = ~np.isin(targets, rows) & (distance <= 0.6 * old.diagonal_km.ravel()[sources[near]])
    rows, columns = np.append(rows, targets[alone]), np.append(columns, sources[near[alone]])
    area = old.area.ravel()[columns] + 1e-300
    return sparse.csr_array(
        (area / np.bincount(rows, area)[rows], (rows, columns)), (new.lat.size, old.lat.size)
    )


def _placed(grid: Grid) -> tuple[Ints, Floats]:
    cells = np.flatnonzero(np.isfinite(grid.lat + grid.lon))
    return cells, sphere.unit_vectors(grid.lat.ravel()[cells], grid.lon.ravel()[cells])
