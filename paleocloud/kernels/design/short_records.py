"""Serial assimilation of records that span only some time steps. Comboul et al. (2015), §4f.

    y[t] = Y[s, t] − its mean over the record's n_s steps, or 0 outside them
    r ← r (n_s − 1) / (n − 1)

Covariances then no longer tell the whole state, so the ensembles themselves are updated.
"""

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, ratio
from paleocloud.kernels.bootstrap import centre
from paleocloud.kernels.design.assessment import patterns
from paleocloud.kernels.design.localised import square_root_step
from paleocloud.kernels.design.problem import Problem


class ShortRecords:
    """A block of realisations that holds (rows + sites) × sample numbers for each."""

    def __init__(self, problem: Problem, drawn: Bools) -> None:
        assert problem.covered is not None
        covered, dof = problem.covered, drawn[0].sum() - 1

        def sampled(series: Floats) -> Floats:
            values = np.stack([series[:, sample] for sample in drawn])
            return (values - values.mean(axis=2, keepdims=True)) / np.sqrt(dof)

        self._target, self._proxies = sampled(problem.target), sampled(problem.proxies)
        self._covered = np.stack([covered[:, sample] for sample in drawn])
        self._noise = problem.noise * np.maximum(self._covered.sum(axis=2) - 1, 0) / dof
        self._localisation = problem.localisation
        self._total = self._remaining()
        self._steps = self._proxies.shape[2]
        if problem.correlated:
            self._add_correlated(problem.correlated.root(), covered, drawn)

    def _add_correlated(self, root: Floats, covered: Bools, drawn: Bools) -> None:
        """Further columns hold the correlated error: a root for each pattern of available records."""
        spans, steps = zip(*patterns(covered), strict=True)
        shares = drawn @ np.transpose(steps).astype(float) / drawn[0].sum()
        errors = np.sqrt(shares)[:, None, :, None] * root[:, None]
        errors = errors.reshape(len(drawn), len(root), -1)
        self._proxies = np.concatenate([self._proxies, errors], axis=2)
        self._target = np.pad(self._target, [(0, 0), (0, 0), (0, errors.shape[2])])
        self._has_error = np.transpose(spans).repeat(root.shape[1], axis=1)

    def _records(self, sites: int | slice) -> Floats:
        """Centred over their own steps, and zero at the others."""
        series = self._proxies[:, sites]
        records = centre(series[..., : self._steps], self._covered[:, sites])
        if series.shape[-1] == self._steps:
            return records
        errors = series[..., self._steps :] * self._has_error[sites]
        return np.concatenate([records, errors], axis=-1)

    def gains(self) -> Floats:
        records = self._records(slice(None))
        squared_cov = np.empty(self._noise.shape)
        for r, target in enumerate(self._target):
            cross = records[r] @ target.T
            if self._localisation:
                cross *= self._localisation.to_target
            squared_cov[r] = np.einsum("sg,sg->s", cross, cross)
        return ratio(squared_cov, np.einsum("rst,rst->rs", records, records) + self._noise)

    def assimilate(self, site: int) -> None:
        records = self._records(site)
        steps = square_root_step((records**2).sum(axis=1), self._noise[:, site])
        local = self._localisation
        tapers = (local.to_target[site], local.to_sites[site]) if local else (1.0, 1.0)
        for ensembles, taper in zip((self._target, self._proxies), tapers, strict=True):
            for series, record, step in zip(ensembles, records, steps, strict=True):
                series -= np.outer(step * taper * (series @ record), record)

    def explained(self) -> Floats:
        return ratio(self._total - self._remaining(), self._total)

    def _remaining(self) -> Floats:
        return np.einsum("rgt,rgt->r", self._target, self._target)
