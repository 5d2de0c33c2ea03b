"""The parameters of a covariance between records, by empirical Bayes.

The data are groups of independent vectors over the records. One in group g has the covariance

    C = signal(θ)[g] + white(θ) ∘ s sᵀ

where `s` is its stated errors. The posterior mode of the logarithms of θ is found by Newton's
method with the average information matrix (Gilmour et al. 1995).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.kalman import TaperedUpdate
from paleocloud.kernels.linear.posteriors import Realisation

Covariances = Callable[[Floats], Floats]
"""From θ to each group's `signal` and then `white`: (group + 1, record, record)."""

_MOST_ITERATIONS, _HALVINGS = 30, 6
_LONGEST_STEP = 2  # in a logarithm, so a factor of seven
_SETTLED = 0.05  # a gain in the log posterior that is of no consequence
_DIFFERENCE = 1e-5  # for the derivatives of the covariances
_FURTHEST = 4  # prior standard deviations


class Prior(NamedTuple):
    """Independent log-normal priors on positive parameters, cut off at `lowest` and `highest`. A
    parameter whose logarithm has an `sd` of zero is fixed."""

    median: Floats
    sd: Floats
    lowest: Floats | float = 0
    highest: Floats | float = np.inf


def posterior_mode(
    covariances: Covariances,
    groups: Sequence[Realisation],
    prior: Prior,
    start: Floats | None = None,
) -> Floats:
    free = np.flatnonzero(prior.sd > 0)
    centre, sd = np.log(prior.median[free]), prior.sd[free]
    low = np.log(np.maximum(prior.median * np.exp(-_FURTHEST * prior.sd), prior.lowest)[free])
    high = np.log(np.minimum(prior.median * np.exp(_FURTHEST * prior.sd), prior.highest)[free])
    low = np.minimum(low, high)

    def parameters(logs: Floats) -> Floats:
        values = prior.median.copy()
        values[free] = np.exp(logs)
        return values

    def at(logs: Floats) -> tuple[_Fit, float]:
        fit = _Fit(lambda theta: covariances(parameters(theta)), groups, logs.clip(low, high))
        return fit, fit.cost + float((((fit.theta - centre) / sd) ** 2).sum()) / 2

    fit, cost = at(centre if start is None else np.log(start[free]))
    for _ in range(_MOST_ITERATIONS):
        gradient, information = fit.derivatives()
        gradient += (fit.theta - centre) / sd**2
        moves = np.where(gradient > 0, fit.theta > low, fit.theta < high)
        step, curvature = np.zeros(len(free)), information + np.diag(sd**-2.0)
        step[moves] = -np.linalg.solve(curvature[np.ix_(moves, moves)], gradient[moves])
        if -gradient @ step / 2 < _SETTLED:
            break
        step *= min(_LONGEST_STEP / abs(step).max(), 1)
        trials = (at(fit.theta + length * step) for length in 0.5 ** np.arange(_HALVINGS))
        before, (fit, cost) = cost, next((t for t in trials if t[1] < cost), (fit, cost))
        if before - cost < _SETTLED:
            break
    return parameters(fit.theta)


class _Fit:
    """The data's negative log likelihood at one log θ."""

    def __init__(self, covariances: Covariances, groups: Sequence[Realisation], theta: Floats):
        self.theta, self._covariances, self._matrices = theta, covariances, covariances(theta)
        self.cost, self._solves = 0.0, []
        for group, data in enumerate(groups):
            for has, noise, at in data.patterns():
                among, sd = np.ix_(has, has), np.sqrt(noise)
                white = self._matrices[-1][among] * np.outer(sd, sd)
                update = TaperedUpdate(self._matrices[group][among] + white, 0 * noise)
                values, precision = data.values[np.ix_(at, has)], update.precision()
                solved = values @ precision
                self.cost += (len(at) * update.log_determinant + np.vdot(solved, values)) / 2
                self._solves.append((group, has, sd, precision, solved))

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient and the average information."""
        count = len(self.theta)
        slopes = np.array([self._covariances(t) for t in self.theta + _DIFFERENCE * np.eye(count)])
        slopes -= self._matrices
        slopes /= _DIFFERENCE
        by_entry, information = np.zeros(self._matrices.shape), np.zeros((count, count))
        for group, has, sd, precision, solved in self._solves:
            among, misfit = np.ix_(has, has), (len(solved) * precision - solved.T @ solved) / 2
            by_entry[group][among] += misfit
            by_entry[-1][among] += misfit * np.outer(sd, sd)
            plain, scaled = np.zeros((2, len(has), len(solved)))
            plain[has], scaled[has] = solved.T, (solved * sd).T
            moved = (slopes[:, group] @ plain)[:, has] + sd[:, None] * (slopes[:, -1] @ scaled)[
                :, has
            ]
            information += np.tensordot(moved, precision @ moved, ((1, 2), (1, 2))) / 2
        return np.tensordot(slopes, by_entry, 3), information
