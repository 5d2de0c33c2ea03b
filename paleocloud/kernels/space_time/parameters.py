"""The hyperparameters of `model.py` and their priors. Weitzel (2019), §4.2.3 and §4.2.4.

    μᵉ[t] ~ N(γᵉ, ηᵉ)          γᵉ ~ N(0, 16)        ηᵉ ~ InvGamma(4, 2)     for the edges e = 1, 2
    σ²[t] ~ InvGamma(α, β)     α ~ Gamma(½, ½)      β ~ Gamma(½, ½)
    ρ / 3.75° ~ Gamma(25, 1)   χ = ν / 90° ~ Uniform(0, 1)
    λ ~ Dirichlet(½, …, ½)     for each boundary condition

A normal's second argument is its variance, and a Gamma's is its rate. The thesis's prior all but fixes ρ,
so with calibrated errors ρ / 3.75° ~ Gamma(2, 2/25), and the records choose. γ and β are conjugate, so they
are integrated out and drawn afterwards. The rest make one unconstrained vector θ, in this order:

    shifts    μ, (change, edge)
    logits    σ² = Σσ² · softmax(logits), since the boundary conditions can fix the sum closely
    scalars   log Σσ², log(ρ / 3.75°), log α, log η¹, log η², logit χ
    v, v      λ = v² / |v|², which is Dirichlet(½) if the direction of v is uniform

The model ignores the logits' mean and |v|, so they get priors of their own: N(0, 1 / changes), and
|v|² ~ Gamma(15, ½).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.space_time.filters import compiled

# These are the thesis's priors. It states that of ρ in the cells of its own grid.
RANGE_UNIT_DEG, RANGE_SHAPE = 3.75, 25
CALIBRATED_RANGE_SHAPE = 2  # with the same mean; 90% of this prior lies between 17° and 220°
GAMMA_VARIANCE, ETA_SHAPE, ETA_RATE = 16, 4, 2
BETA_SHAPE, BETA_RATE = 0.5, 0.5
_RADIUS_SHAPE = 15  # keeps |v| away from zero, where λ is undefined

# These are the places of θ's scalars, of which log η takes two, and then their number.
LOG_SUM, LOG_RANGE, LOG_ALPHA, LOG_ETA, LOGIT_ANGLE, SCALARS = 0, 1, 2, 3, 5, 6


class Values(NamedTuple):
    shifts: Floats
    step_var: Floats
    range_deg: float
    angle_deg: float
    start_weights: Floats
    end_weights: Floats


@dataclass(frozen=True)
class Parameters:
    """The layout of θ, for T − 1 `changes` and the boundary conditions' numbers of members."""

    changes: int
    start_size: int
    end_size: int

    def split(self, theta: Floats) -> list[Floats]:
        """Give views of the shifts, the logits, the scalars and the two vectors v."""
        n = self.changes
        return [
            theta[: 2 * n].reshape(n, 2),
            theta[2 * n : 3 * n],
            theta[3 * n : 3 * n + SCALARS],
            theta[3 * n + SCALARS : -self.end_size],
            theta[-self.end_size :],
        ]

    def first(self) -> Floats:
        """Give the optimiser's first guess: no shifts, σ² = 0.2, equal weights, the rest typical."""
        scalars = [np.log(0.2 * self.changes), np.log(RANGE_SHAPE), 0.5, -0.5, -0.5, -0.5]
        sizes = self.start_size, self.end_size
        vectors = [np.full(size, np.sqrt(2 * _RADIUS_SHAPE / size)) for size in sizes]
        return np.concatenate([np.zeros(3 * self.changes), scalars, *vectors])

    def values(self, theta: Floats) -> Values:
        shifts, logits, scalars, start, end = self.split(theta)
        shares = np.exp(logits - logits.max())
        step_var = np.exp(scalars[LOG_SUM]) * shares / shares.sum()
        return Values(
            shifts,
            step_var,
            RANGE_UNIT_DEG * np.exp(scalars[LOG_RANGE]),
            90 * expit(scalars[LOGIT_ANGLE]),
            start**2 / (start @ start),
            end**2 / (end @ end),
        )

    def named(self, theta: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """Give the parameters by name, with γ and β drawn from their conditionals (eq. D.3 and D.10)."""
        values, scalars = self.values(theta), self.split(theta)[2]
        alpha, eta = np.exp(scalars[LOG_ALPHA]), np.exp(scalars[LOG_ETA : LOG_ETA + 2])
        variance = 1 / (1 / GAMMA_VARIANCE + self.changes / eta)
        beta_rate = BETA_RATE + (1 / values.step_var).sum()
        return {
            "shift": values.shifts,
            "step_sd": np.sqrt(values.step_var),
            "range_deg": np.array(values.range_deg),
            "angle_deg": np.array(values.angle_deg),
            "alpha": alpha,
            "beta": np.array(rng.gamma(BETA_SHAPE + self.changes * alpha) / beta_rate),
            "gamma": rng.normal(variance * values.shifts.sum(axis=0) / eta, np.sqrt(variance)),
            "eta": eta,
            "member_weight": np.concatenate([values.start_weights, values.end_weights]),
        }


@compiled
def log_prior(
    theta: Floats,
    start_size: int,
    range_shape: float,
    changes: Floats,
    partials: Floats,
    gradient: Floats,
) -> float:
    """Give the log prior of θ, and fill the `gradient` in θ of that plus another function.

    That function's `partials` are laid out like θ, but are taken in μ, σ², log ρ, logit χ and λ.
    `changes` are those of a `Walk`, whose last column is σ².
    """
    n, total = len(changes) - 1, 0.0
    at = 3 * n  # where the scalars begin
    for edge in range(2):  # μ and η, with γ integrated out
        log_eta, summed, misfit = theta[at + LOG_ETA + edge], 0.0, 2.0 * ETA_RATE
        for i in range(edge, 2 * n, 2):
            summed += theta[i]
            misfit += theta[i] ** 2
        eta, power = math.exp(log_eta), n - 1 + 2 * ETA_SHAPE
        marginal = eta + n * GAMMA_VARIANCE
        gamma_mean = GAMMA_VARIANCE * summed / marginal
        misfit -= gamma_mean * summed
        total -= (misfit / eta + power * log_eta + math.log(marginal)) / 2
        for i in range(edge, 2 * n, 2):
            gradient[i] = partials[i] - (theta[i] - gamma_mean) / eta
        grad_log_eta = (misfit / eta - (gamma_mean * summed + eta) / marginal - power) / 2
        gradient[at + LOG_ETA + edge] = grad_log_eta

    # σ² and α, with β integrated out. The bare halves are the shape and rate of α's prior.
    alpha, log_vars, rate, mean_logit = math.exp(theta[at + LOG_ALPHA]), 0.0, BETA_RATE, 0.0
    for t in range(n):
        log_vars += math.log(changes[t + 1, 2])
        rate += 1 / changes[t + 1, 2]
        mean_logit += theta[2 * n + t] / n
    shape = BETA_SHAPE + n * alpha
    total += math.lgamma(shape) - shape * math.log(rate) - n * math.lgamma(alpha) - alpha * log_vars
    total += (theta[at + LOG_ALPHA] - alpha - n * mean_logit**2) / 2
    grad_alpha = n * (_digamma(shape) - math.log(rate) - _digamma(alpha)) - log_vars - 0.5
    gradient[at + LOG_SUM], gradient[at + LOG_ALPHA] = 0, alpha * grad_alpha + 0.5
    for t in range(n):
        variance = changes[t + 1, 2]
        gradient[2 * n + t] = partials[2 * n + t] * variance + shape / rate / variance - alpha
        gradient[at + LOG_SUM] += gradient[2 * n + t]
    for t in range(n):
        share = changes[t + 1, 2] / math.exp(theta[at + LOG_SUM])
        gradient[2 * n + t] -= share * gradient[at + LOG_SUM] + mean_logit

    rho, chi = math.exp(theta[at + LOG_RANGE]), 1 / (1 + math.exp(-theta[at + LOGIT_ANGLE]))
    total += range_shape * (theta[at + LOG_RANGE] - rho / RANGE_SHAPE) + np.log(chi * (1 - chi))
    gradient[at + LOG_RANGE] = range_shape * (1 - rho / RANGE_SHAPE) + partials[at + LOG_RANGE]
    gradient[at + LOGIT_ANGLE] = 1 - 2 * chi + partials[at + LOGIT_ANGLE]

    at += SCALARS  # the two vectors v follow
    for first, last in ((at, at + start_size), (at + start_size, len(theta))):
        square, mean_partial, radial = 0.0, 0.0, _RADIUS_SHAPE - (last - first) / 2
        for i in range(first, last):
            square += theta[i] ** 2
            mean_partial += partials[i] * theta[i] ** 2
        total += radial * math.log(square) - square / 2
        for i in range(first, last):
            centred = partials[i] - mean_partial / square
            gradient[i] = theta[i] * (2 * (centred + radial) / square - 1)
    return total


@compiled
def _digamma(x: float) -> float:
    """Use the recurrence, then the asymptotic series; compiled code cannot call scipy's."""
    total = 0.0
    while x < 10:  # from here on, the series is right to 1e-12
        total, x = total - 1 / x, x + 1
    r = 1 / x**2
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))
