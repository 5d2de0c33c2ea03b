"""An independence proposal for θ and τ, fitted to a pilot chain. It affects only the chain's speed.

A wider ensemble and a small-scale part can stand in for each other, so the posterior has ridges that
no one ellipse covers. The proposal is therefore a mixture of Student's t distributions, each with its
own probabilities of τ, fitted by expectation-maximisation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from paleocloud.kernels.arrays import Floats, Ints

_COMPONENTS, _ITERATIONS = 5, 25  # eight components did no better on real data
_DEGREES_OF_FREEDOM = (
    7  # tails heavier than the posterior's, so that the chain cannot stick in those
)
_PSEUDO_DRAWS = 20  # shrink each component towards the whole pilot's covariance, and to all τ alike
_EVEN_SHARE = 0.3  # of the probability, which the components share equally
_LEAST_VARIANCE = 1e-3  # of a coordinate in which the pilot has not moved


@dataclass(frozen=True)
class Proposal:
    """Each component has a centre, a root of its scale matrix, and `chances`, (component, τ)."""

    centres: Floats
    roots: Floats
    chances: Floats

    @classmethod
    def standard(cls, size: int, taus: int) -> "Proposal":
        """About θ's prior."""
        return cls(np.zeros((1, size)), np.eye(size)[None], np.full((1, taus), 1 / taus))

    @classmethod
    def fitted(cls, theta: Floats, tau: Ints, taus: int, rng: np.random.Generator) -> "Proposal":
        """To draws of θ, (draw, coordinate), and of τ, which is one of `taus`."""
        anomalies = theta - theta.mean(axis=0)
        overall = anomalies.T @ anomalies / len(theta) + _LEAST_VARIANCE * np.eye(theta.shape[1])
        roots = np.tile(np.linalg.cholesky(overall), (_COMPONENTS, 1, 1))
        proposal = cls(rng.choice(theta, _COMPONENTS), roots, np.ones((_COMPONENTS, taus)))
        for _ in range(_ITERATIONS):
            membership = softmax(proposal._log_densities(theta, tau), axis=0) + 1e-12
            counts = membership.sum(axis=1, keepdims=True)
            centres = membership @ theta / counts
            anomalies = theta - centres[:, None]
            scatter = (anomalies * membership[..., None]).mT @ anomalies + _PSEUDO_DRAWS * overall
            of_tau = (membership @ np.eye(taus)[tau] + _PSEUDO_DRAWS / taus) / (
                counts + _PSEUDO_DRAWS
            )
            shares = (1 - _EVEN_SHARE) * counts / counts.sum() + _EVEN_SHARE / _COMPONENTS
            roots = np.linalg.cholesky(scatter / (counts[..., None] + _PSEUDO_DRAWS))
            proposal = cls(centres, roots, shares * of_tau)
        return proposal

    def draw(self, rng: np.random.Generator) -> tuple[Floats, int]:
        component, tau = divmod(
            int(rng.choice(self.chances.size, p=self.chances.ravel())), self.chances.shape[1]
        )
        white = rng.standard_normal(self.centres.shape[1])
        white /= np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM) / _DEGREES_OF_FREEDOM)
        return self.centres[component] + self.roots[component] @ white, tau

    def log_density(self, theta: Floats, tau: Ints) -> Floats:
        """At some points, up to a constant."""
        return np.logaddexp.reduce(self._log_densities(theta, tau))

    def _log_densities(self, theta: Floats, tau: Ints) -> Floats:
        """(component, point)."""
        inverses, log_scales = self._whitening
        white = (theta - self.centres[:, None]) @ inverses
        power = (_DEGREES_OF_FREEDOM + theta.shape[1]) / 2
        return log_scales[:, tau] - power * np.log1p(np.vecdot(white, white) / _DEGREES_OF_FREEDOM)

    @cached_property
    def _whitening(self) -> tuple[Floats, Floats]:
        log_determinants = np.linalg.slogdet(self.roots)[1]
        return np.linalg.inv(self.roots).mT, np.log(self.chances) - log_determinants[:, None]
