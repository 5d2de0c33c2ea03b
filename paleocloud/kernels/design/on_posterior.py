"""Adding records to a posterior one at a time. Comboul et al. (2015), eq. 10, with P for the prior.

    y[s, t] = x[entries[s, t]] + Σ x[biases] + o[s] + u[s, t] + e[s, t]
    gain[s] = tr(cᵀ cov(y[s], y[s])⁻¹ c),    c = cov(y[s], target)

The state x has covariance P. The record's constant o has variance `offset`, the white error e has
variance `noise`, and u is correlated between sites.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.posterior import Posterior


@dataclass(frozen=True)
class NewRecords:
    """What each candidate's record would be. `entries` and `covers` are (candidate, step).

    `shared` gives the covariance of one candidate's u with that of all.
    """

    entries: Ints
    covers: Bools
    noise: Floats
    biases: Ints
    offset: float = 0
    shared: Callable[[int], Floats] | None = None
    shared_variance: Floats | float = 0


class Forecast:
    """The variance of some targets, given as for `Posterior.times`, as records are added."""

    def __init__(
        self, posterior: Posterior, new: NewRecords, weights: Floats, entries: Ints
    ) -> None:
        self._posterior, self._new, steps = posterior, new, new.entries.shape[1]
        states = posterior.times(weights, entries)
        self.variance = float(np.vdot(states[:, entries], weights))
        self._cross = np.moveaxis(self._samples(states), 0, 2)
        bias = posterior.times(np.ones((1, len(new.biases))), new.biases)[0]
        with_bias = bias[new.entries]
        of_bias = with_bias[:, :, None] + with_bias[:, None] + bias[new.biases].sum()
        of_u = np.multiply.outer(new.shared_variance * np.ones(len(of_bias)), np.eye(steps))
        local = posterior.local(new.entries) + of_bias + of_u
        self._local = local * new.covers[:, :, None] * new.covers[:, None]
        self._picks: list[int] = []
        self._among = np.zeros((0, 0))

    def gains(self) -> Floats:
        """What one more record at each candidate would remove."""
        innovation = self._local + self._errors(slice(None))
        if innovation.shape[1] == 1:
            return (self._cross[:, 0] ** 2).sum(axis=1) / innovation[:, 0, 0]
        return (self._cross * np.linalg.solve(innovation, self._cross)).sum(axis=(1, 2))

    def assimilate(self, site: int) -> None:
        """Only the picks' covariance among themselves is kept, so a pick costs two products with P."""
        steps, earlier = self._local.shape[1], self._picks
        first = self._with_samples([site], np.eye(steps))
        before = first[:, earlier].reshape(steps, -1)
        column = first - self._with_samples(earlier, np.linalg.solve(self._among, before.T).T)
        root = np.linalg.cholesky(self._local[site] + self._errors(site))
        learnt = np.linalg.solve(root, column.reshape(steps, -1)).reshape(column.shape)
        of_target = np.linalg.solve(root, self._cross[site])
        self.variance -= float((of_target**2).sum())
        self._cross -= np.moveaxis(learnt, 0, 2) @ of_target
        self._local -= np.moveaxis(learnt, 0, 2) @ np.moveaxis(learnt, 0, 1)
        self._among = block_diag(self._among, first[:, site] + self._errors(site))
        self._among[-steps:, :-steps], self._among[:-steps, -steps:] = before, before.T
        self._picks = [*earlier, site]

    def _errors(self, sites: int | slice) -> Floats:
        covers = self._new.covers[sites]
        offset = self._new.offset * covers[..., None] * covers[..., None, :]
        return np.multiply.outer(self._new.noise[sites], np.eye(covers.shape[-1])) + offset

    def _samples(self, states: Floats) -> Floats:
        """(state, candidate, step)."""
        bias = states[:, self._new.biases].sum(axis=1)
        return (states[:, self._new.entries] + bias[:, None, None]) * self._new.covers

    def _with_samples(self, sites: list[int], weights: Floats) -> Floats:
        """The covariance, before any pick, of weighted sums of the `sites`' samples with all samples."""
        new = self._new
        weights = weights * new.covers[sites].ravel()
        entries, place = np.unique(np.append(new.entries[sites], new.biases), return_inverse=True)
        summed = np.zeros((len(weights), len(entries)))
        np.add.at(
            summed.T,
            place,
            np.hstack([weights, weights.sum(axis=1, keepdims=True).repeat(len(new.biases), 1)]).T,
        )
        covariance = self._samples(self._posterior.times(summed, entries))
        if new.shared and sites:
            by_site = weights.reshape(len(weights), len(sites), -1)
            rows = [new.shared(site) for site in sites]
            covariance += np.einsum("kpt,pc->kct", by_site, rows) * new.covers
        return covariance
