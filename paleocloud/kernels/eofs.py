"""Area-weighted EOFs, by way of the time × time Gram matrix, so the grid is read a tile at a time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.anomalies import compress
from paleocloud.kernels.arrays import Floats

_NEGLIGIBLE = 1e-12  # of the first variance: what rounding leaves of a mode that is not there


@dataclass(frozen=True)
class Modes:
    """Each mode's unit time series, (time, mode), and its variance Λ, largest first."""

    amplitudes: Floats
    variances: Floats

    def loadings(self, anomalies: Floats) -> Floats:
        """E Λ^½ for rows of unweighted anomalies, (row, mode): a square root of their covariance."""
        return anomalies @ (self.amplitudes / np.sqrt(len(self.amplitudes) - 1))

    def leading(self, count: int) -> "Modes":
        return Modes(self.amplitudes[:, :count], self.variances[:count])

    def signed_by(self, mean: Floats) -> "Modes":
        """With the signs that make each pattern's area mean positive, given the area-mean series."""
        return Modes(self.amplitudes * np.where(mean @ self.amplitudes < 0, -1, 1), self.variances)


def find_modes(weighted_tiles: Iterable[Floats], steps: int) -> Modes:
    """From tiles of anomalies, (cell, time), each row times the root of its area weight."""
    rows = compress(weighted_tiles, steps)
    if len(rows) < steps:
        _, singular, vectors = np.linalg.svd(rows, full_matrices=False)
    else:
        squares, columns = np.linalg.eigh(rows.T @ rows)
        singular, vectors = np.sqrt(np.maximum(squares[::-1], 0)), columns.T[::-1]
    real = singular**2 > _NEGLIGIBLE * singular[0] ** 2
    return Modes(vectors[real].T, singular[real] ** 2 / (steps - 1))
