"""The hyperparameters as one unconstrained vector θ, and their prior (eq. 4.14 to 4.23).

The variances σ² are their log sum and softmax shares, since the two ends can fix the sum closely.
Weights λ are the normalised squares of a vector, which is Dirichlet(½) if its direction is uniform.
γ and β are conjugate, so they are integrated out and drawn afterwards.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.space_time.filters import compiled

RANGE_UNIT_DEG, RANGE_SHAPE = 3.75, 25
GAMMA_VARIANCE, ETA_SHAPE, ETA_RATE = 16, 4, 2
_RADIUS_SHAPE = 15  # the vector's length is arbitrary; this keeps it away from zero


class Values(NamedTuple):
    shifts: Floats
    step_var: Floats
    range_deg: float
    angle_deg: float
    start_weights: Floats
    end_weights: Floats


@dataclass(frozen=True)
class Parameters:
    """For `changes` steps after the first, and the two ends' numbers of members."""

    changes: int
    starts: int
    ends: int

    def split(self, theta: Floats) -> list[Floats]:
        """Shifts; shares; the logs of (Σσ², ρ, α, η¹, η²) and the logit of ν/90°; two weight vectors."""
        n = self.changes
        return [
            theta[: 2 * n].reshape(n, 2),
            theta[2 * n : 3 * n],
            theta[3 * n : 3 * n + 6],
            theta[3 * n + 6 : -self.ends],
            theta[-self.ends :],
        ]

    def first(self) -> Floats:
        scalars = [np.log(0.2 * self.changes), np.log(RANGE_SHAPE), 0.5, -0.5, -0.5, -0.5]
        vectors = [
            np.full(count, np.sqrt(2 * _RADIUS_SHAPE / count)) for count in (self.starts, self.ends)
        ]
        return np.concatenate([np.zeros(3 * self.changes), scalars, *vectors])

    def values(self, theta: Floats) -> Values:
        shifts, shares, scalars, start, end = self.split(theta)
        parts = np.exp(shares - shares.max())
        step_var = np.exp(scalars[0]) * parts / parts.sum()
        return Values(
            shifts,
            step_var,
            RANGE_UNIT_DEG * np.exp(scalars[1]),
            90 * expit(scalars[5]),
            start**2 / (start @ start),
            end**2 / (end @ end),
        )

    def named(self, theta: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """The thesis's parameters, with γ and β from their conditionals (eq. D.3 and D.10)."""
        values, scalars = self.values(theta), self.split(theta)[2]
        alpha, eta = np.exp(scalars[2]), np.exp(scalars[3:5])
        variance = 1 / (1 / GAMMA_VARIANCE + self.changes / eta)
        return {
            "shift": values.shifts,
            "step_sd": np.sqrt(values.step_var),
            "range_deg": np.array(values.range_deg),
            "angle_deg": np.array(values.angle_deg),
            "alpha": alpha,
            "beta": np.array(
                rng.gamma(0.5 + self.changes * alpha) / (0.5 + (1 / values.step_var).sum())
            ),
            "gamma": rng.normal(variance * values.shifts.sum(axis=0) / eta, np.sqrt(variance)),
            "eta": eta,
            "member_weight": np.concatenate([values.start_weights, values.end_weights]),
        }


@compiled
def log_prior(
    theta: Floats, starts: int, changes: Floats, slopes: Floats, gradient: Floats
) -> float:
    """The log prior. Fills the `gradient` in θ of it plus a function that has `slopes`.

    Those are laid out like θ, but are in the shifts, the step variances, the logs of ρ and the
    logit of ν/90°, and the weights. `changes` are a `Walk`'s.
    """
    n, total = len(changes) - 1, 0.0
    at = 3 * n  # where the scalars begin
    for edge in range(2):
        log_eta, summed, misfit = theta[at + 3 + edge], 0.0, 2.0 * ETA_RATE
        for i in range(edge, 2 * n, 2):
            summed += theta[i]
            misfit += theta[i] ** 2
        eta, power = math.exp(log_eta), n - 1 + 2 * ETA_SHAPE
        wide = eta + n * GAMMA_VARIANCE
        trend = GAMMA_VARIANCE * summed / wide
        misfit -= trend * summed
        total -= (misfit / eta + power * log_eta + math.log(wide)) / 2
        for i in range(edge, 2 * n, 2):
            gradient[i] = slopes[i] - (theta[i] - trend) / eta
        gradient[at + 3 + edge] = (misfit / eta - (trend * summed + eta) / wide - power) / 2

    alpha, logs, rate, level = math.exp(theta[at + 2]), 0.0, 0.5, 0.0
    for t in range(n):
        logs += math.log(changes[t + 1, 2])
        rate += 1 / changes[t + 1, 2]
        level += theta[2 * n + t] / n
    shape = 0.5 + n * alpha
    total += math.lgamma(shape) - shape * math.log(rate) - n * math.lgamma(alpha) - alpha * logs
    total += (theta[at + 2] - alpha - n * level**2) / 2  # the shares' mean is arbitrary too
    on_alpha = n * (_digamma(shape) - math.log(rate) - _digamma(alpha)) - logs - 0.5
    gradient[at], gradient[at + 2] = 0, alpha * on_alpha + 0.5
    for t in range(n):
        variance = changes[t + 1, 2]
        gradient[2 * n + t] = slopes[2 * n + t] * variance + shape / rate / variance - alpha
        gradient[at] += gradient[2 * n + t]
    for t in range(n):
        gradient[2 * n + t] -= changes[t + 1, 2] / math.exp(theta[at]) * gradient[at] + level

    rho, chi = math.exp(theta[at + 1]), 1 / (1 + math.exp(-theta[at + 5]))
    total += RANGE_SHAPE * theta[at + 1] - rho + np.log(chi * (1 - chi))
    gradient[at + 1] = RANGE_SHAPE - rho + slopes[at + 1]
    gradient[at + 5] = 1 - 2 * chi + slopes[at + 5]

    for first, last in ((at + 6, at + 6 + starts), (at + 6 + starts, len(theta))):
        square, mean_slope, radial = 0.0, 0.0, _RADIUS_SHAPE - (last - first) / 2
        for i in range(first, last):
            square += theta[i] ** 2
            mean_slope += slopes[i] * theta[i] ** 2
        total += radial * math.log(square) - square / 2
        for i in range(first, last):
            gradient[i] = theta[i] * (2 * (slopes[i] - mean_slope / square + radial) / square - 1)
    return total


@compiled
def _digamma(x: float) -> float:
    """By recurrence and the asymptotic series, as scipy's cannot be called from compiled code."""
    found = 0.0
    while x < 10:
        found, x = found - 1 / x, x + 1
    r = 1 / x**2
    return found + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))
