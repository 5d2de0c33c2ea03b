"""The area mean x in verification years, with an interval that allows for a shift of the mean state.

    prior covariance = sample covariance + _MODE_VARIANCE var(x) (11ᵀ + bbᵀ)
    sd = inflation √var(estimate − x)

11ᵀ is a common mode and b the field's regression on x. The squared inflation, at least 1, is the ratio
of actual to claimed error variance in a cross-validation within the design's years.
"""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.design.assessment import Experiment, Split, patterns, solver

_MODE_VARIANCE = 3  # empirical: benchmarks/band.py measures the coverage on observed fields
_FOLDS = 3  # runs of consecutive years, long enough for their means to differ


class Band(NamedTuple):
    """The records' weights in the estimate, (record, step); its standard deviation, (step,); and
    the inflation that this includes, (step,)."""

    gain: Floats
    sd: Floats
    inflation: Floats


def band(experiment: Experiment, records: Sequence[int], response: Floats) -> Band:
    """`response`, (site,), is what each proxy makes of a uniform unit rise of the field."""
    e, index = experiment, np.array(records, dtype=int)
    whole = _Prior(e, e.cells.root, e.proxies.root[index], index, response)
    steps, folds = e.cells.root.shape[1], []
    for fold in np.array_split(np.arange(steps), _FOLDS):
        cells, proxies = (
            Split.of(np.delete(rows, fold, axis=1), rows[:, fold])
            for rows in (
                root * np.sqrt(steps - 1) for root in (e.cells.root, e.proxies.root[index])
            )
        )
        prior = _Prior(e, cells.root, proxies.root, index, response)
        folds.append((prior, e.means[0] @ cells.truth, proxies.truth))
    covered = e.covered[index]
    fit = Band(np.zeros(covered.shape), *np.empty((2, covered.shape[1])))
    for available, when in patterns(covered):
        gain, variance = whole.estimator(available)
        inflation = max(fmean(prior.error_ratio(available, *truth) for prior, *truth in folds), 1)
        fit.gain[:, when] = gain[:, None]
        fit.sd[when], fit.inflation[when] = np.sqrt(inflation * variance), np.sqrt(inflation)
    return fit


class _Prior:
    """The area mean and the records, from the roots of some steps and the two modes."""

    def __init__(
        self, e: Experiment, cells: Floats, observed: Floats, index: Ints, response: Floats
    ) -> None:
        mean, self._errors = e.means[0] @ cells, e.error_root(index)
        size = np.sqrt(_MODE_VARIANCE * (mean @ mean))
        modes = size * np.column_stack([response[index], ratio(observed @ mean, mean @ mean)])
        cross, covariance = e.covariances(cells, observed, index)
        self._cross = e.means[0] @ cross + size * modes.sum(axis=1)
        self._covariance = covariance + modes @ modes.T + self._errors @ self._errors.T
        self._mean, self._observed = np.append(mean, [size, size]), np.hstack([observed, modes])

    def estimator(self, available: Bools) -> tuple[Floats, float]:
        """The gain when only some records are there, and the variance of its error."""
        gain = np.zeros(len(available))
        gain[available] = solver(self._covariance, available).solve(self._cross[available])
        missed = np.append(self._mean - gain @ self._observed, gain @ self._errors)
        return gain, float(missed @ missed)

    def error_ratio(self, available: Bools, truth: Floats, signal: Floats) -> float:
        """The expected squared error in other steps, over the variance that is claimed."""
        gain, variance = self.estimator(available)
        squared = np.mean((gain @ signal - truth) ** 2) + np.sum((gain @ self._errors) ** 2)
        return float(squared / variance) if variance > 0 else 1
