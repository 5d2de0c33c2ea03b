"""Matérn fields of smoothness 1 on a regular grid. Weitzel (2019), appendix A, with reflecting edges.

    K x = white noise,    K = (8 / ρ²) I + cos ν · L_zonal + sin ν · L_meridional

So the covariance is Σ(ρ, ν) ∝ K⁻², scaled to a mean variance of 1 over the padded grid. Each L is minus
the second difference along its axis, per square degree. ρ is `range_deg`, and the anisotropy ν is
`angle_deg`: under 45°, correlations reach further along a parallel than along a meridian.

Cosines diagonalise K exactly, as do Fourier modes where the grid circles the globe. A *mode* is one of
these eigenvectors, and the *spectrum* holds the modes' variances.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints

PADDING = 3  # cells on each side, since a reflecting edge inflates the variance near it
RANGE_FACTOR = 8  # the Matérn's κ² is 8 · smoothness / ρ², by the usual definition of its range
_DECIMALS = 6  # gaps in longitude that agree to this many places are equal


@dataclass(frozen=True)
class Axis:
    """An axis has `size` cells, padding included, each `spacing` degrees wide."""

    size: int
    spacing: float
    periodic: bool = False

    @cached_property
    def frequencies(self) -> Floats:
        k = np.arange(self.size)
        return 2 * np.pi * k / self.size if self.periodic else np.pi * k / self.size

    @cached_property
    def basis(self) -> Floats:
        """The modes, (cell, mode), are orthonormal: those of the DCT-II or the Hartley transform."""
        if self.periodic:
            angle = np.outer(np.arange(self.size), self.frequencies)
            return (np.cos(angle) + np.sin(angle)) / np.sqrt(self.size)
        modes = np.cos(np.outer(np.arange(self.size) + 0.5, self.frequencies))
        return modes / np.linalg.norm(modes, axis=0)

    @cached_property
    def eigenvalues(self) -> Floats:
        """These are the eigenvalues of this axis's L."""
        return (2 - 2 * np.cos(self.frequencies)) / self.spacing**2

    def by_lag(self) -> Floats:
        """Give a table, (lag, mode), whose sum over `lags` is a mode's product at two cells."""
        waves = np.cos(np.outer(np.arange(2 * self.size), self.frequencies)) / self.size
        return waves if self.periodic else waves * np.where(self.frequencies == 0, 0.5, 1)

    def lags(self, cells: Ints) -> list[Ints]:
        """Give the distance between each two cells, and that by way of the reflecting edge."""
        direct = abs(cells[:, None] - cells)
        return [direct] if self.periodic else [direct, cells[:, None] + cells + 1]


@dataclass(frozen=True)
class Subgrid:
    """This has the modes in just the rows and columns that hold some cells. Its points are where
    those cross, and `of_cell` is each cell's point."""

    north: Floats
    east: Floats
    of_cell: Ints

    @property
    def size(self) -> int:
        return len(self.north) * len(self.east)

    def values(self, modes: Floats) -> Floats:
        """Turn modes, (..., north mode, east mode), into values, (..., point)."""
        grids = (self.north @ modes).reshape(-1, self.east.shape[1]) @ self.east.T
        return grids.reshape(*modes.shape[:-2], -1)

    def modes(self, values: np.ndarray) -> Floats:
        """Apply the transpose of `values`, for one flat array of any number of grids."""
        rows = values.reshape(-1, len(self.east)) @ self.east
        return self.north.T @ rows.reshape(-1, len(self.north), self.east.shape[1])


@dataclass(frozen=True)
class Lattice:
    """This is a padded grid, with the `rows` and `columns` in it of the cells that matter."""

    north: Axis
    east: Axis
    rows: Ints
    columns: Ints

    @classmethod
    def around(
        cls, lat: Floats, lon: Floats, lat_step: float, lon_step: float, periodic: bool
    ) -> "Lattice":
        """Pad the cells of a regular grid, in any order and either longitude convention."""
        distinct = np.unique(lon % 360)
        gaps = np.diff(distinct, append=distinct[0] + 360).round(_DECIMALS)
        west = distinct[
            (gaps.argmax() + 1) % len(distinct)
        ]  # the domain begins after the widest gap
        columns = np.rint((lon % 360 - west) % 360 / lon_step).astype(int)
        rows = np.rint((lat - lat.min()) / lat_step).astype(int)
        north = Axis(int(rows.max()) + 1 + 2 * PADDING, lat_step)
        if periodic:
            return cls(north, Axis(round(360 / lon_step), lon_step, True), rows + PADDING, columns)
        east = Axis(int(columns.max()) + 1 + 2 * PADDING, lon_step)
        return cls(north, east, rows + PADDING, columns + PADDING)

    @property
    def shape(self) -> tuple[int, int]:
        return self.north.size, self.east.size

    def spectrum(self, range_deg: float, angle_deg: float) -> Floats:
        """Give the eigenvalues of Σ(ρ, ν), (north mode, east mode)."""
        angle = np.radians(angle_deg)
        variances = (
            RANGE_FACTOR / range_deg**2
            + np.cos(angle) * self.east.eigenvalues
            + np.sin(angle) * self.north.eigenvalues[:, None]
        ) ** -2
        return variances / variances.mean()

    def to_modes(self, grids: Floats) -> Floats:
        return self.north.basis.T @ grids @ self.east.basis

    def to_grid(self, modes: Floats) -> Floats:
        return self.north.basis @ modes @ self.east.basis.T

    def at_cells(self, modes: Floats) -> Floats:
        return self._occupied.values(modes).take(self._occupied.of_cell, axis=-1)

    @cached_property
    def _occupied(self) -> Subgrid:
        return self.subgrid(slice(None))

    def subgrid(self, cells: Ints | slice) -> Subgrid:
        rows, row = np.unique(self.rows[cells], return_inverse=True)
        columns, column = np.unique(self.columns[cells], return_inverse=True)
        east = np.asfortranarray(self.east.basis[columns])
        return Subgrid(self.north.basis[rows], east, row * len(columns) + column)

    def from_cells(self, values: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """Give the modes of a field that is `values`, (..., cell), at `cells` and zero elsewhere."""
        grids = np.zeros((*values.shape[:-1], *self.shape))
        grids[..., self.rows[cells], self.columns[cells]] = values
        return self.to_modes(grids)

    def variance(self, spectrum: Floats) -> Floats:
        return (self.north.basis**2 @ spectrum @ self.east.basis.T**2)[self.rows, self.columns]

    def correlation(self, spectrum: Floats, cells: Ints) -> Floats:
        """Correlate some cells, (cell, cell), by a table of lags, without the whole covariance."""
        table = self.north.by_lag() @ spectrum @ self.east.by_lag().T
        lags = self.north.lags(self.rows[cells]), self.east.lags(self.columns[cells])
        covariance = np.sum([table[y, x] for y in lags[0] for x in lags[1]], axis=0)
        scale = np.diag(covariance) ** -0.5
        return scale[:, None] * covariance * scale

    def extended(self, values: Floats, range_deg: float, angle_deg: float) -> Floats:
        """Extend fields, (field, cell), to the whole padded grid, by kriging about their own means."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        def second_difference(axis: Axis) -> sparse.csr_array:
            stencil = (axis.basis * axis.eigenvalues @ axis.basis.T * axis.spacing**2).round()
            return sparse.csr_array(stencil) / axis.spacing**2

        angle, size = np.radians(angle_deg), self.north.size * self.east.size
        k = sparse.kronsum(
            np.cos(angle) * second_difference(self.east),
            np.sin(angle) * second_difference(self.north),
        )
        k = sparse.csr_array(k + RANGE_FACTOR / range_deg**2 * sparse.eye_array(size))
        known = np.ravel_multi_index((self.rows, self.columns), self.shape)
        mean = values.mean(axis=1, keepdims=True)
        rest, full = np.setdiff1d(np.arange(size), known), np.zeros((len(values), size))
        precision = (k @ k)[rest]
        full[:, known] = values - mean
        full[:, rest] = -splu(precision[:, rest].tocsc()).solve(precision @ full.T).T
        return (full + mean).reshape(len(values), *self.shape)
