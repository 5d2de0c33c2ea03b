"""The hyperparameters as one unconstrained vector θ, and their prior (eq. 4.14 to 4.23).

The variances σ² are their log sum and softmax shares, since the two ends can fix the sum closely.
Weights λ are the normalised squares of a vector, which is Dirichlet(½) if its direction is uniform.
γ and β are conjugate, so they are integrated out and drawn afterwards.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, gammaln

from paleocloud.kernels.arrays import Floats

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

    def log_prior(self, theta: Floats, values: Values, slopes: Values) -> tuple[float, Floats]:
        """The log prior, and the gradient in θ of it plus a function with `slopes` in the values."""
        gradient, n = np.empty_like(theta), self.changes
        (shifts, shares, scalars, *vectors), (on_shifts, on_shares, on_scalars, *on_vectors) = (
            self.split(theta),
            self.split(gradient),
        )
        (rho, alpha, *_), eta, chi = (
            np.exp(scalars[1:3]),
            np.exp(scalars[3:5]),
            values.angle_deg / 90,
        )

        sums, squares, wide = shifts.sum(axis=0), (shifts**2).sum(axis=0), eta + n * GAMMA_VARIANCE
        misfit = squares - GAMMA_VARIANCE * sums**2 / wide + 2 * ETA_RATE
        total = -(misfit / eta + (n - 1 + 2 * ETA_SHAPE) * scalars[3:5] + np.log(wide)).sum() / 2
        on_shifts[:] = slopes.shifts - (shifts - GAMMA_VARIANCE * sums / wide) / eta
        on_scalars[3:5] = (
            misfit / eta
            - GAMMA_VARIANCE * (sums / wide) ** 2
            - (n - 1 + 2 * ETA_SHAPE)
            - eta / wide
        ) / 2

        logs, shape, rate = (
            np.log(values.step_var).sum(),
            0.5 + n * alpha,
            0.5 + (1 / values.step_var).sum(),
        )
        total += (
            gammaln(shape)
            - shape * np.log(rate)
            - n * gammaln(alpha)
            - alpha * logs
            + (scalars[2] - alpha) / 2
        )
        on_scalars[2] = (
            alpha * (n * (digamma(shape) - np.log(rate) - digamma(alpha)) - logs - 0.5) + 0.5
        )
        on_logs = slopes.step_var * values.step_var + shape / rate / values.step_var - alpha
        on_scalars[0] = on_logs.sum()
        on_shares[:] = (
            on_logs - values.step_var / values.step_var.sum() * on_logs.sum() - shares.mean()
        )
        total -= n * shares.mean() ** 2 / 2  # the shares' mean is arbitrary too

        total += RANGE_SHAPE * scalars[1] - rho + np.log(chi * (1 - chi))
        on_scalars[1] = RANGE_SHAPE - rho + slopes.range_deg * values.range_deg
        on_scalars[5] = 1 - 2 * chi + slopes.angle_deg * 90 * chi * (1 - chi)

        for vector, on_vector, weights, slope in zip(
            vectors, on_vectors, values[4:], slopes[4:], strict=True
        ):
            square, power = vector @ vector, _RADIUS_SHAPE - len(vector) / 2
            total += power * np.log(square) - square / 2
            on_vector[:] = vector * (2 * (slope - slope @ weights + power) / square - 1)
        return float(total), gradient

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
