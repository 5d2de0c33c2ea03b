"""The Kalman update for one set of records, which every time step with that set can reuse.

Comboul et al. (2015), eq. 3 and 4. Covariances are given by their square roots: rows F, (row, k),
with covariance F·Fᵀ. An ensemble's anomalies over √(n − 1) are one; EOFs times Λ^½ are another.
"""

import numpy as np
from scipy.linalg import blas, cho_solve, cholesky, lapack

from paleocloud.kernels.arrays import Floats


def row_variance(root: Floats) -> Floats:
    return np.einsum("gk,gk->g", root, root)


class Update:
    """This update has no localisation, and works in the space of the root's k columns.

    `observed` is the root of the records' signal, (record, k), and `noise` their error variance.
    A target with fewer columns is the part of the state in the leading ones: the rest then acts as
    error that the records share, which is Evans et al.'s (1998) eq. 6 to 8.
    """

    def __init__(self, observed: Floats, noise: Floats) -> None:
        self._scale = np.divide(1, np.sqrt(noise), out=np.zeros(len(noise)), where=noise > 0)
        self._left, self._singular, right = np.linalg.svd(
            observed * self._scale[:, None], full_matrices=False
        )
        self._right = right.T

    def weights(self, innovations: Floats) -> Floats:
        """Give the posterior mean as weights on the root's columns, (k, time), from (record, time)."""
        shrunk = self._left * (self._singular / (1 + self._singular**2))
        return self._right @ (shrunk.T @ (self._scale[:, None] * innovations))

    @property
    def reduction_root(self) -> Floats:
        """This is D, (k, rank), such that the posterior covariance of the columns is I − D·Dᵀ."""
        return self._right * (self._singular / np.sqrt(1 + self._singular**2))

    def variance(self, root: Floats) -> Floats:
        """Give the posterior variance of each row."""
        removed = row_variance(root @ self.reduction_root[: root.shape[1]])
        return np.maximum(row_variance(root) - removed, 0)

    def transform(self, weights: Floats) -> Floats:
        """Turn prior anomalies, as `weights` on the columns, (..., k), into posterior ones."""
        shrink = 1 - 1 / np.sqrt(1 + self._singular**2)
        return weights - (weights @ self._right * shrink) @ self._right.T


class TaperedUpdate:
    """This update takes all records at once, in their own space, where covariances can be tapered.

    `covariance` is C, that of the records' signal, and `noise` is the diagonal of R. Each `cross`,
    (row, record), is the target's covariance with the records. The caller tapers it and C.
    """

    def __init__(self, covariance: Floats, noise: Floats) -> None:
        innovation = covariance + np.diag(noise)
        degenerate = np.diag(innovation) <= 0  # a record with neither signal nor noise
        self._noise = noise
        self._root = (
            cholesky(innovation + np.diag(degenerate), lower=True, check_finite=False)
            if len(noise)
            else innovation
        )

    def solve(self, innovations: Floats) -> Floats:
        """Give (C + R)⁻¹ times the innovations. `cross` times this is the change in the mean."""
        if not len(self._noise):
            return innovations
        return cho_solve((self._root, True), innovations, check_finite=False)

    def removed(self, cross: Floats) -> Floats:
        """Give the variance that each row loses."""
        if not len(self._noise):
            return np.zeros(len(cross))
        return row_variance(blas.dtrsm(1, self._root, cross, side=1, lower=1, trans_a=1))

    @property
    def log_determinant(self) -> float:
        """That of C + R."""
        return float(2 * np.log(self._root.diagonal()).sum())

    def precision(self) -> Floats:
        """Give (C + R)⁻¹."""
        if not len(self._noise):
            return self._root
        lower = np.tril(lapack.dpotri(self._root, lower=True)[0])
        return lower + np.tril(lower, -1).T


def error_variance(gain: Floats, root: Floats, observed: Floats, noise: Floats) -> Floats:
    """Give the variance of each row's error under any `gain`, (row, record), tapered or not."""
    return row_variance(root - gain @ observed) + gain**2 @ noise
