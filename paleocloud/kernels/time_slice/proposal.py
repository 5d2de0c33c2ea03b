"""An independence proposal for θ and τ. It affects only the chain's speed.

For each covariance τ, θ is drawn from a Student's t distribution about the Laplace approximation of
its posterior, or now and then from one twice as wide. A wider ensemble and a small-scale part can
stand in for each other, so the posterior has ridges that the narrower one would miss.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.optimize import approx_fprime, minimize
from scipy.special import softmax

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.time_slice.values import FARTHEST, ValueModel
from paleocloud.kernels.time_slice.weights import typical_weights

_DEGREES_OF_FREEDOM = 7  # for tails heavier than the posterior's, where a chain would stick
_WIDTHS, _WIDTH_SHARES = np.array([1, 2]), np.array([0.7, 0.3])  # a choice of how often to go wide
# Each τ's evidence is only roughly known, so it is tempered, and a share of the jumps goes to any τ.
_TEMPERATURE, _UNIFORM_SHARE = 1.5, 0.1
_LEAST_CURVATURE = 0.3  # along a flat ridge; that of θ's prior is 1
_DIFFERENCE = 1e-3  # the step in θ of the Hessian's finite differences


@dataclass(frozen=True)
class Proposal:
    """Each τ has a mode of θ, a root of its covariance, and a probability."""

    modes: Floats
    roots: Floats
    probabilities: Floats

    @classmethod
    def fitted(cls, model: ValueModel, record_weights: Floats) -> "Proposal":
        theta, fits = np.zeros(model.size), []
        for tau in range(len(model.prior.covariances)):
            weights = typical_weights(model.marginal(theta, tau, record_weights))
            cost, root = partial(_cost, model, tau, weights, record_weights), np.zeros((0, 0))
            if model.size:
                bounds = [(-FARTHEST / 2, FARTHEST / 2)] * model.size
                theta = minimize(cost, theta, bounds=bounds, tol=1e-4, options={"eps": 1e-5}).x
                gradient = partial(approx_fprime, f=cost, epsilon=_DIFFERENCE)
                hessian = np.atleast_2d(approx_fprime(theta, gradient, _DIFFERENCE))
                curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
                root = axes / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))
            fits.append((theta, root, np.linalg.slogdet(root)[1] - cost(theta)))
        modes, roots, log_evidence = map(np.array, zip(*fits, strict=True))
        tempered = softmax(log_evidence / _TEMPERATURE)
        return cls(modes, roots, (1 - _UNIFORM_SHARE) * tempered + _UNIFORM_SHARE / len(modes))

    def draw(self, rng: np.random.Generator) -> tuple[Floats, int]:
        tau = int(rng.choice(len(self.modes), p=self.probabilities))
        white = rng.standard_t(_DEGREES_OF_FREEDOM, self.modes.shape[1])
        width = _WIDTHS[int(rng.random() > _WIDTH_SHARES[0])]
        return self.modes[tau] + width * self.roots[tau] @ white, tau

    def log_density(self, theta: Floats, tau: int) -> float:
        """Up to a constant."""
        white = self._inverse_roots[tau] @ (theta - self.modes[tau]) / _WIDTHS[:, None]
        tails = (_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(white**2 / _DEGREES_OF_FREEDOM).sum(axis=1)
        by_width = np.log(_WIDTH_SHARES) - len(theta) * np.log(_WIDTHS) - tails
        return float(self._log_scales[tau] + np.logaddexp.reduce(by_width))

    @cached_property
    def _inverse_roots(self) -> Floats:
        return np.linalg.inv(self.roots)

    @cached_property
    def _log_scales(self) -> Floats:
        return np.log(self.probabilities) - np.linalg.slogdet(self.roots)[1]


def _cost(
    model: ValueModel, tau: int, weights: Floats, record_weights: Floats, theta: Floats
) -> float:
    """Minus the log posterior. An optimiser cannot take the infinity of a singular covariance."""
    return min(-model.marginal(theta, tau, record_weights).log_density(weights), 1e12)
