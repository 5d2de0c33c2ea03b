"""The prior of a time slice. Weitzel (2019), §3.2.

    x = Σₖ λₖ mₖ + f z + s u + g        z ~ Normal(0, Σ(τ))

The mₖ are the ensemble's members. Their weights λ are equal in the "gaussian" process model, have a
Dirichlet(½) prior in "regression", and pick one member in "kernel". τ is uniform over a few
regularised covariances of the ensemble. The thesis has f = 1 and no further terms. Calibration
infers the factor f, a Matérn field u of standard deviation s that no member has, and a global offset
g, which varies as the members' area means do.

`values.py` and `taxa.py` have the two kinds of data. Both integrate the field out, which leaves a
density that is quadratic in λ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.time_slice.covariances import Covariance, GlobalOffset
from paleocloud.kernels.time_slice.small_scale import SmallScale

CONCENTRATION = 0.5  # of λ's Dirichlet prior: the thesis's, which `move_weights` takes for granted
PREDICTIONS = 2000  # draws of a record in cross-validation; they give its CRPS to about 1%


@dataclass(frozen=True)
class Prior:
    """`members` is (member, cell, variable). `error_scale`, (variable,), is that of the extra
    error's half-normal prior. The thesis's model has no such error, `small_scale` or `global_offset`."""

    process: str
    members: Floats
    covariances: Sequence[Covariance]
    error_scale: Floats | None
    small_scale: SmallScale | None = None
    global_offset: GlobalOffset | None = None

    def draw_weights(self, rng: np.random.Generator, count: int) -> Floats:
        """λ, (draw, member)."""
        size = len(self.members)
        if self.process == "regression":
            return rng.dirichlet(np.full(size, CONCENTRATION), count)
        if self.process == "kernel":
            return np.eye(size)[rng.integers(size, size=count)]
        return np.full((count, size), 1 / size)

    def predictions(self, cell: Ints, rng: np.random.Generator) -> Floats:
        """Draws of some cells, each by itself, from the thesis's prior: (draw, cell, variable)."""
        mean = np.tensordot(self.draw_weights(rng, PREDICTIONS), self.members[:, cell], 1)
        return mean + self.covariances[0].sd[cell] * rng.standard_normal(mean.shape)


class Evidence:
    """The hyperparameters θ and τ with their log density, `constant` + ½ λᵀ·gram·λ."""

    process: str
    theta: Floats
    tau: int
    gram: Floats
    constant: float

    def log_density(self, weights: Floats) -> float:
        """Of θ and τ, given the regression's weights; the kernels are summed over."""
        if self.process == "kernel":
            return self.constant + float(logsumexp(np.diag(self.gram) / 2))
        return self.constant + float(weights @ self.gram @ weights) / 2

    def kernel_probabilities(self) -> Floats:
        return softmax(np.diag(self.gram) / 2)

    def components(self, weights: Floats) -> tuple[Floats, Floats]:
        """The values of λ that a draw with these `weights` stands for, and their probabilities."""
        if self.process != "kernel":
            return weights[None], np.ones(1)
        chances = self.kernel_probabilities()
        return np.eye(len(weights))[chances > 1e-12], chances[chances > 1e-12]
