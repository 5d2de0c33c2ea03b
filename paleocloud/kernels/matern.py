"""Matérn fields on a regular grid. Weitzel (2019), appendix A, with reflecting edges.

K = 8/ρ² + cos ν · L_zonal + sin ν · L_meridional on the padded grid, and the covariance is K⁻².
Cosines diagonalise K exactly, as do Fourier modes where the grid circles the globe.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints

PADDING = 3


@dataclass(frozen=True)
class Axis:
    """`size` cells, padding included, each `spacing` degrees wide."""

    size: int
    spacing: float
    periodic: bool = False

    @cached_property
    def frequencies(self) -> Floats:
        k = np.arange(self.size)
        return 2 * np.pi * k / self.size if self.periodic else np.pi * k / self.size

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal modes, (cell, mode): those of the DCT-II, or of the Hartley transform."""
        if self.periodic:
            angle = np.outer(np.arange(self.size), self.frequencies)
            return (np.cos(angle) + np.sin(angle)) / np.sqrt(self.size)
        modes = np.cos(np.outer(np.arange(self.size) + 0.5, self.frequencies))
        return modes / np.linalg.norm(modes, axis=0)

    @cached_property
    def curvature(self) -> Floats:
        """The eigenvalues of the second difference, per square degree."""
        return (2 - 2 * np.cos(self.frequencies)) / self.spacing**2

    def by_lag(self) -> Floats:
        """(lag, mode): summed over `lags`, it gives the product of a mode at two cells."""
        waves = np.cos(np.outer(np.arange(2 * self.size), self.frequencies)) / self.size
        return waves if self.periodic else waves * np.where(self.frequencies == 0, 0.5, 1)

    def lags(self, cells: Ints) -> list[Ints]:
        """The distance between each two cells, and that by way of the mirror at the edge."""
        direct = abs(cells[:, None] - cells)
        return [direct] if self.periodic else [direct, cells[:, None] + cells + 1]


@dataclass(frozen=True)
class Crossings:
    """The modes in just the rows and columns that hold some cells, and each cell's `place` among
    the points where those cross."""

    north: Floats
    east: Floats
    place: Ints

    @property
    def size(self) -> int:
        return len(self.north) * len(self.east)

    def values(self, modes: Floats) -> Floats:
        """(..., point), from (..., north mode, east mode)."""
        grids = (self.north @ modes).reshape(-1, self.east.shape[1]) @ self.east.T
        return grids.reshape(*modes.shape[:-2], -1)

    def modes(self, values: np.ndarray) -> Floats:
        """The transpose of `values`, for one flat array of any number of grids."""
        rows = values.reshape(-1, len(self.east)) @ self.east
        return self.north.T @ rows.reshape(-1, len(self.north), self.east.shape[1])


@dataclass(frozen=True)
class Lattice:
    """A padded grid, and the `rows` and `columns` in it of the cells that matter."""

    north: Axis
    east: Axis
    rows: Ints
    columns: Ints

    @classmethod
    def around(
        cls, lat: Floats, lon: Floats, lat_step: float, lon_step: float, periodic: bool
    ) -> "Lattice":
        """For cells on a regular grid, in any order and either longitude convention."""
        distinct = np.unique(lon % 360)
        west = distinct[
            (np.diff(distinct, append=distinct[0] + 360).round(6).argmax() + 1) % len(distinct)
        ]
        columns = np.rint((lon % 360 - west) % 360 / lon_step).astype(int)
        rows = np.rint((lat - lat.min()) / lat_step).astype(int)
        north = Axis(int(rows.max()) + 1 + 2 * PADDING, lat_step)
        if periodic:
            return cls(north, Axis(round(360 / lon_step), lon_step, True), rows + PADDING, columns)
        return cls(
            north,
            Axis(int(columns.max()) + 1 + 2 * PADDING, lon_step),
            rows + PADDING,
            columns + PADDING,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.north.size, self.east.size

    def operator(self, range_deg: float, angle_deg: float) -> Floats:
        """The eigenvalues of K, (north mode, east mode)."""
        angle = np.radians(angle_deg)
        return (
            8 / range_deg**2
            + np.cos(angle) * self.east.curvature
            + np.sin(angle) * self.north.curvature[:, None]
        )

    def spectrum(self, range_deg: float, angle_deg: float) -> Floats:
        """Each mode's variance, scaled so that the mean variance of the cells is 1."""
        variances = self.operator(range_deg, angle_deg) ** -2
        return variances / variances.mean()

    def to_modes(self, grids: Floats) -> Floats:
        return self.north.basis.T @ grids @ self.east.basis

    def to_grid(self, modes: Floats) -> Floats:
        return self.north.basis @ modes @ self.east.basis.T

    def at_cells(self, modes: Floats) -> Floats:
        return self._occupied.values(modes).take(self._occupied.place, axis=-1)

    @cached_property
    def _occupied(self) -> Crossings:
        return self.crossings(slice(None))

    def crossings(self, cells: Ints | slice) -> Crossings:
        rows, row = np.unique(self.rows[cells], return_inverse=True)
        columns, column = np.unique(self.columns[cells], return_inverse=True)
        east = np.asfortranarray(self.east.basis[columns])
        return Crossings(self.north.basis[rows], east, row * len(columns) + column)

    def from_cells(self, values: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """The modes of a field that is `values`, (..., cell), at `cells` and zero elsewhere."""
        grids = np.zeros((*values.shape[:-1], *self.shape))
        grids[..., self.rows[cells], self.columns[cells]] = values
        return self.to_modes(grids)

    def variance(self, spectrum: Floats) -> Floats:
        return (self.north.basis**2 @ spectrum @ self.east.basis.T**2)[self.rows, self.columns]

    def correlation(self, spectrum: Floats, cells: Ints) -> Floats:
        """(cell, cell) for some cells, from a table by lag: nothing of the grid's size squared."""
        table = self.north.by_lag() @ spectrum @ self.east.by_lag().T
        lags = self.north.lags(self.rows[cells]), self.east.lags(self.columns[cells])
        covariance = np.sum([table[y, x] for y in lags[0] for x in lags[1]], axis=0)
        scale = np.diag(covariance) ** -0.5
        return scale[:, None] * covariance * scale

    def extended(self, values: Floats, range_deg: float, angle_deg: float) -> Floats:
        """Fields (field, cell) on the whole padded grid, by kriging about their own means."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        def second_difference(axis: Axis) -> sparse.csr_array:
            return (
                sparse.csr_array(
                    (axis.basis * axis.curvature @ axis.basis.T * axis.spacing**2).round()
                )
                / axis.spacing**2
            )

        angle, size = np.radians(angle_deg), self.north.size * self.east.size
        k = sparse.kronsum(
            np.cos(angle) * second_difference(self.east),
            np.sin(angle) * second_difference(self.north),
        )
        k = sparse.csr_array(k + 8 / range_deg**2 * sparse.eye_array(size))
        known, mean = (
            np.ravel_multi_index((self.rows, self.columns), self.shape),
            values.mean(axis=1, keepdims=True),
        )
        rest, full = np.setdiff1d(np.arange(size), known), np.zeros((len(values), size))
        precision = (k @ k)[rest]
        full[:, known] = values - mean
        full[:, rest] = -splu(precision[:, rest].tocsc()).solve(precision @ full.T).T
        return (full + mean).reshape(len(values), *self.shape)
