"""A Gaussian series of vectors in which each depends only on a few neighbours.

Its precision is block-banded. Eliminating the vectors in order is the forward pass of a Kalman
smoother, and leaves each as a regression on those after it:

    x[k] = −A[k] x[k + 1 : k + 1 + bandwidth] + root[k] z[k],        z[k] ~ Normal(0, I)

Solves, draws and covariances then cost in proportion to the length. Rue and Held (2005), §2.3.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import cholesky, lapack

from paleocloud.kernels.arrays import Floats


class BandedGaussian:
    """Each of the precision's `block_rows` is (size, (bandwidth + 1) size), from the diagonal on."""

    def __init__(self, block_rows: Iterable[Floats]) -> None:
        self._roots: list[Floats] = []
        self._regressions: list[Floats] = []
        removed: list[Floats] = []  # what the eliminated vectors take from the rows to come
        for row in block_rows:
            size, width = row.shape
            removed += [np.zeros(row.shape) for _ in range(width // size - len(removed))]
            row = row - removed.pop(0)
            root = lapack.dtrtri(cholesky(row[:, :size], check_finite=False))[0]
            whitened = root.T @ row[:, size:]
            self._roots.append(root)
            self._regressions.append(root @ whitened)
            for later, start in zip(removed, range(0, width - size, size), strict=True):
                later[:, : width - size - start] += (
                    whitened[:, start : start + size].T @ whitened[:, start:]
                )

    def quadratic_form(self, blocks: Iterable[Floats], columns: int) -> Floats:
        """Bᵀ covariance B, from B's block for each vector. A block may lack its last columns, if
        they are zero there and in all before it."""
        size, width = self._regressions[0].shape
        total, carried = np.zeros((columns, columns)), np.zeros((width, columns))
        for block, root, regression in zip(blocks, self._roots, self._regressions, strict=True):
            used = block.shape[1]
            here = block - carried[:size, :used]
            passed_on = regression.T @ here
            passed_on[:-size] += carried[size:, :used]
            carried[:, :used], whitened = passed_on, root.T @ here
            total[:used, :used] += whitened.T @ whitened
        return total

    def solve(self, values: Floats) -> Floats:
        """The covariance times `values`, (vector, entry, column)."""
        return self._backwards(self._forwards(values)).reshape(values.shape)

    def draws(self, normal: Floats, linear: Floats) -> Floats:
        """Draws whose means are the covariance times `linear`, from standard `normal` ones. Both are
        (vector, entry, draw)."""
        flat = self._forwards(linear)
        flat[: normal.shape[0] * normal.shape[1]] += normal.reshape(-1, normal.shape[-1])
        return self._backwards(flat).reshape(normal.shape)

    def covariances(self) -> Floats:
        """Of each vector with itself and with the next: (2, vector, entry, entry)."""
        size, width = self._regressions[0].shape
        result, later = np.zeros((2, len(self._roots), size, size)), np.zeros((width, width))
        for k in reversed(range(len(self._roots))):
            root, regression = self._roots[k], self._regressions[k]
            with_later = -regression @ later
            own = root @ root.T - with_later @ regression.T
            result[:, k] = own, with_later[:, :size]
            later = np.block([[own, with_later], [with_later.T, later]])[:width, :width]
        return result

    def _forwards(self, values: Floats) -> Floats:
        flat = self._padded(values)
        for k, (root, regression) in enumerate(zip(self._roots, self._regressions, strict=True)):
            here, after = self._slices(k)
            flat[after] -= regression.T @ flat[here]
            flat[here] = root.T @ flat[here]
        return flat

    def _backwards(self, flat: Floats) -> Floats:
        for k in reversed(range(len(self._roots))):
            here, after = self._slices(k)
            flat[here] = self._roots[k] @ flat[here] - self._regressions[k] @ flat[after]
        return flat[: len(self._roots) * len(self._roots[0])]

    def _padded(self, values: Floats) -> Floats:
        """Flat, with zeros for the neighbours that the last vectors lack."""
        flat = values.reshape(-1, values.shape[-1])
        return np.pad(flat, [(0, self._regressions[0].shape[1]), (0, 0)])

    def _slices(self, k: int) -> tuple[slice, slice]:
        size, width = self._regressions[0].shape
        return slice(k * size, (k + 1) * size), slice((k + 1) * size, (k + 1) * size + width)
