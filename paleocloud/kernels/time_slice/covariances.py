"""The prior's covariance: shrinkage (eq. 3.22) or glasso (eq. 3.20).

A state is (cell, variable), and flattened in that order. Neither form holds a matrix of all cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.matern import Lattice


class Covariance(Protocol):
    @property
    def sd(self) -> Floats:
        """(cell, variable)."""

    def block(self, cells: Ints) -> Floats:
        """The covariance among all variables at some cells."""

    def times(self, weights: Floats, cells: Ints) -> Floats:
        """Its columns at `cells` times `weights`, (draw, those cells, variable): (draw, cell, variable)."""

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """(draw, cell, variable)."""


def ensemble_root(members: Floats) -> Floats:
    """(member, cell, variable), whose products sum to the empirical covariance of eq. 3.12."""
    return (members - members.mean(axis=0)) / np.sqrt(len(members) - 1)


def spread(members: Floats) -> Floats:
    """The members' standard deviation; where they do not differ, the median of that elsewhere."""
    sd = members.std(axis=0, ddof=1)
    differ = np.ptp(members, axis=0) > 1e-9 * abs(members).max(axis=(0, 1))
    return np.where(differ, sd, np.nanmedian(np.where(differ, sd, np.nan), axis=0))


def silverman(members: Floats) -> float:
    """The factor on the kernels' covariance, eq. 3.15."""
    size = members[0].size
    return (4 / (len(members) * (size + 2))) ** (2 / (size + 4))


@dataclass(frozen=True)
class ShrinkageSet:
    """The weight α of the ensemble's correlation, and each variable's range and angle in degrees."""

    alpha: float
    ranges: Sequence[float]
    angles: Sequence[float]


class Shrinkage:
    def __init__(
        self, root: Floats, sd: Floats, lattice: Lattice, parameters: ShrinkageSet
    ) -> None:
        self._root, self.sd, self._lattice, self._alpha = root, sd, lattice, parameters.alpha
        self._spectra = np.array(
            [lattice.spectrum(*p) for p in zip(parameters.ranges, parameters.angles, strict=True)]
        )
        self._scale = (
            np.sqrt(1 - self._alpha) * sd.T / np.sqrt([lattice.variance(s) for s in self._spectra])
        )

    def block(self, cells: Ints) -> Floats:
        root, count = self._root[:, cells].reshape(len(self._root), -1), len(self._spectra)
        block = self._alpha * root.T @ root
        for v, spectrum in enumerate(self._spectra):
            sd = self.sd[cells, v]
            block[v::count, v::count] += (
                (1 - self._alpha) * np.outer(sd, sd) * self._lattice.correlation(spectrum, cells)
            )
        return block

    def times(self, weights: Floats, cells: Ints) -> Floats:
        modes = self._lattice.from_cells(weights.mT * self._scale[:, cells], cells)
        along = np.tensordot(weights, self._root[:, cells], ((1, 2), (1, 2)))
        return self._combined(self._alpha * along, self._spectra * modes)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        along = np.sqrt(self._alpha) * rng.standard_normal((count, len(self._root)))
        modes = rng.standard_normal((count, *self._spectra.shape))
        modes *= np.sqrt(self._spectra)
        return self._combined(along, modes)

    def _combined(self, along_members: Floats, modes: Floats) -> Floats:
        result = along_members @ self._root.reshape(len(self._root), -1)
        count, smooth = len(self._spectra), self._lattice.at_cells(modes)
        smooth *= self._scale
        for v in range(count):
            result[:, v::count] += smooth[:, v]
        return result.reshape(len(result), -1, count)


class GlobalOffset:
    """A shift of all cells alike. `among`, (variable, variable), is its covariance."""

    def __init__(self, among: Floats, cells: int) -> None:
        values, vectors = np.linalg.eigh(among)
        self.among, self._root = among, vectors * np.sqrt(np.maximum(values, 0))
        self.sd = np.tile(np.sqrt(among.diagonal()), (cells, 1))

    @classmethod
    def of_members(cls, members: Floats, area: Floats) -> "GlobalOffset":
        """With the covariance of their means, for each variable's shares of `area`, (cell, variable)."""
        means = (ensemble_root(members) * area).sum(axis=1)
        return cls(means.T @ means, len(area))

    def block(self, cells: Ints) -> Floats:
        return np.tile(self.among, (len(cells), len(cells)))

    def times(self, weights: Floats, cells: Ints) -> Floats:
        return self._everywhere(weights.sum(axis=1) @ self.among)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self._everywhere(rng.standard_normal((count, len(self.among))) @ self._root.T)

    def _everywhere(self, shifts: Floats) -> Floats:
        return np.tile(shifts, len(self.sd)).reshape(len(shifts), *self.sd.shape)


class Blocks:
    """A covariance that is zero between `parts`, each its indices in the flat state and its matrix."""

    def __init__(self, parts: Sequence[tuple[Ints, Floats]], shape: tuple[int, ...]) -> None:
        self._shape, self._parts = shape, [part for part in parts if len(part[0]) > 1]
        self._roots = [np.linalg.cholesky(matrix) for _, matrix in self._parts]
        variance = np.empty(np.prod(shape))
        for index, matrix in parts:
            variance[index] = np.diag(matrix)
        self.sd = np.sqrt(variance).reshape(shape)

    def block(self, cells: Ints) -> Floats:
        size = len(cells) * self._shape[1]
        return self.times(np.eye(size).reshape(size, len(cells), -1), cells)[:, cells].reshape(
            size, size
        )

    def times(self, weights: Floats, cells: Ints) -> Floats:
        full = np.zeros((len(weights), *self._shape))
        full[:, cells] = weights
        return self._applied(full, self.sd**2, [matrix for _, matrix in self._parts])

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self._applied(rng.standard_normal((count, *self._shape)), self.sd, self._roots)

    def _applied(self, states: Floats, diagonal: Floats, matrices: Sequence[Floats]) -> Floats:
        flat, result = states.reshape(len(states), -1), (states * diagonal).reshape(len(states), -1)
        for (index, _), matrix in zip(self._parts, matrices, strict=True):
            result[:, index] = flat[:, index] @ matrix.T
        return result.reshape(states.shape)
