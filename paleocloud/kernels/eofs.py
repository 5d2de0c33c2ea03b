"""Area-weighted EOFs, by way of the time × time Gram matrix, so the grid is read a tile at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, eigh

from paleocloud.kernels.arrays import Floats

_NEGLIGIBLE = 1e-12  # of the first variance: what rounding leaves of a mode that is not there
_DENSE_SIZE = 1000  # past this, a few modes are found far sooner by Lanczos iteration
_ROWS_PER_MODE = 10  # the modes are few if the Gram matrix has more rows than this for each


@dataclass(frozen=True)
class Modes:
    """`amplitudes`, (time, mode), are the principal components at unit length, and `variances` are Λ,
    largest first. `total` is the variance of all modes, kept or not."""

    amplitudes: Floats
    variances: Floats
    total: float

    def loadings(self, anomalies: Floats) -> Floats:
        """Give E Λ^½, (row, mode), for rows of unweighted anomalies. It is a root of their covariance."""
        return anomalies @ (self.amplitudes / np.sqrt(len(self.amplitudes) - 1))

    def leading(self, count: int) -> "Modes":
        return Modes(self.amplitudes[:, :count], self.variances[:count], self.total)

    def signed_by(self, mean: Floats) -> "Modes":
        """Choose the signs that make each pattern's area mean positive, given the area-mean series."""
        signs = np.where(mean @ self.amplitudes < 0, -1, 1)
        return replace(self, amplitudes=self.amplitudes * signs)


def find_modes(rows: Floats, count: int) -> Modes:
    """Find up to `count` modes of anomalies, (cell, time), each row times the root of its area weight."""
    if len(rows) >= rows.shape[1]:
        return modes_of_gram(gram_matrix([rows], rows.shape[1]), count)
    total = float(np.vdot(rows, rows))
    if len(rows) > _DENSE_SIZE:  # keep only those combinations of the rows that hold the modes
        rows = _largest(gram_matrix([rows.T], len(rows)), count)[1].T @ rows
    _, singular, vectors = np.linalg.svd(rows, full_matrices=False)
    return _nonzero_modes(singular[:count] ** 2, vectors[:count].T, total)


def gram_matrix(tiles: Iterable[Floats], steps: int) -> Floats:
    """Give the lower triangle of XᵀX for tiles of such rows X, summed in place."""
    gram = np.zeros((steps, steps), order="F")
    for tile in filter(len, tiles):
        gram = blas.dsyrk(1, tile.T, 1, gram, lower=True, overwrite_c=True)
    return gram


def modes_of_gram(gram: Floats, count: int) -> Modes:
    return _nonzero_modes(*_largest(gram, count), float(np.trace(gram)))


def _largest(gram: Floats, count: int) -> tuple[Floats, Floats]:
    """Give `count` eigenvalues, largest first, and their vectors."""
    size = len(gram)
    if size > max(_DENSE_SIZE, _ROWS_PER_MODE * count):
        from scipy.sparse.linalg import LinearOperator, eigsh

        times = LinearOperator(
            gram.shape, lambda x: blas.dsymv(1, gram, x, lower=True), dtype=float
        )
        start = np.random.default_rng(0).standard_normal(size)
        squares, vectors = eigsh(times, count, which="LA", v0=start)
    else:
        squares, vectors = eigh(gram, subset_by_index=(max(size - count, 0), size - 1))
    return squares[::-1], vectors[:, ::-1]


def _nonzero_modes(squares: Floats, vectors: Floats, total: float) -> Modes:
    kept, degrees = squares > _NEGLIGIBLE * squares[0], len(vectors) - 1
    return Modes(vectors[:, kept], squares[kept] / degrees, total / degrees)
