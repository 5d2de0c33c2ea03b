"""A Gaussian posterior as an operator: P = B − B Hᵀ (H B Hᵀ + R)⁻¹ H B, which is never formed.

A state is a flat vector of whatever the prior covers: cells, steps, biases.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import blocks

_VALUES_AT_ONCE = 2**22  # values in a chunk of states, which bounds the memory


class Prior(Protocol):
    @property
    def size(self) -> int:
        """This is the length of a state."""

    def times(self, weights: Floats, entries: Ints) -> Floats:
        """Multiply B by states that are `weights`, (state, entry), at `entries` and zero elsewhere."""

    def local(self, entries: Ints) -> Floats:
        """Give the covariance, (row, n, n), within each row of `entries`, (row, n)."""


class Posterior:
    """`observed` is H. R is `noise` on its diagonal, plus the `offsets` variance of each `record`
    among that record's observations."""

    def __init__(
        self,
        prior: Prior,
        observed: sparse.csr_array,
        noise: Floats,
        record: Ints,
        offsets: Floats | None = None,
    ) -> None:
        self.prior, self._record, self._entries = prior, record, np.unique(observed.indices)
        self._observed = observed[:, self._entries]
        total = np.diag(noise)
        for rows in self._batches(len(noise)):
            total[rows] += self._observe(prior.times(self._observed[rows].toarray(), self._entries))
        if offsets is not None:
            total += (record[:, None] == record) * offsets[record]
        self._whitening = (
            solve_triangular(cholesky(total, lower=True), np.eye(len(total)), lower=True)
            if len(total)
            else total
        )
        self._mean_root: Floats = np.zeros((0, prior.size))

    def add_mean_uncertainty(self, means: Floats) -> None:
        """Allow for an uncertain prior mean, whose posterior has the root `means`, (column, state)."""
        self._mean_root = self._conditioned(means)

    def times(self, weights: Floats, entries: Ints) -> Floats:
        """Do as `Prior.times` does, with P for B."""
        added = weights @ self._mean_root[:, entries].T @ self._mean_root
        return self._conditioned(self.prior.times(weights, entries)) + added

    def local(self, entries: Ints) -> Floats:
        """Do as `Prior.local` does, with P for B."""
        total = self.prior.local(entries) + _products(self._mean_root[:, entries])
        for rows in self._batches(len(self._whitening)):
            removed = self.prior.times(self._whitening[rows] @ self._observed, self._entries)
            total -= _products(removed[:, entries])
        return total

    def worth(self, weights: Floats, entries: Ints, records: int) -> Floats:
        """Give the rise in the summed variance of targets, stated as for `times`, without each record."""
        gain = self._observe(self.prior.times(weights, entries)) @ self._precision
        worth = np.zeros(records)
        for record in np.unique(self._record):
            rows = self._record == record
            block = self._precision[np.ix_(rows, rows)]
            worth[record] = np.vdot(gain[:, rows].T, np.linalg.solve(block, gain[:, rows].T))
        return worth

    @cached_property
    def _precision(self) -> Floats:
        return self._whitening.T @ self._whitening

    def _observe(self, states: Floats) -> Floats:
        return states[:, self._entries] @ self._observed.T

    def _conditioned(self, states: Floats) -> Floats:
        solved = self._observe(states) @ self._whitening.T @ self._whitening
        return states - self.prior.times(solved @ self._observed, self._entries)

    def _batches(self, count: int) -> list[slice]:
        return [
            slice(b.start, b.stop)
            for b in blocks(count, max(_VALUES_AT_ONCE // self.prior.size, 1))
        ]


def _products(rows: Floats) -> Floats:
    """Sum over k the outer products of (k, row, n)."""
    return (
        np.moveaxis(rows, 0, 2) @ np.moveaxis(rows, 0, 1)
        if rows.shape[2] > 1
        else (rows**2).sum(axis=0)[..., None]
    )


def selecting(entries: Ints, size: int) -> sparse.csr_array:
    """Give the H that observes some entries of a state as they are."""
    return sparse.csr_array(
        (np.ones(len(entries)), (np.arange(len(entries)), entries)), (len(entries), size)
    )
