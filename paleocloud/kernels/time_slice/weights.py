"""The regression model's weights, on the simplex with a Dirichlet(½) prior."""

import numba
import numpy as np

from paleocloud.kernels.arrays import Floats, Ints

_SWEEPS, _MOVES_A_MEMBER = 2, 4


@numba.njit(cache=True, nogil=True)
def move_weights(weights: Floats, gram: Floats, moves: int, rng: np.random.Generator) -> Floats:
    """A reversible move for the log likelihood ½ λᵀ·gram·λ.

    Two members at a time share their sum as cos²φ and sin²φ. The prior is flat in φ, which is
    slice-sampled, so weights near zero are no obstacle.
    """
    weights = weights.copy()
    gradient = gram @ weights
    for _ in range(moves):
        i = int(rng.random() * len(weights))
        j = (i + 1 + int(rng.random() * (len(weights) - 1))) % len(weights)
        both, slope, bend = (
            weights[i] + weights[j],
            gradient[i] - gradient[j],
            gram[i, i] + gram[j, j] - 2 * gram[i, j],
        )
        now, level = np.arctan2(np.sqrt(weights[j]), np.sqrt(weights[i])), -rng.exponential()
        low, high = 0.0, np.pi / 2
        while high - low > 1e-14:
            angle = low + (high - low) * rng.random()
            change = both * np.cos(angle) ** 2 - weights[i]
            if change * (slope + bend * change / 2) > level:
                weights[i], weights[j] = both * np.cos(angle) ** 2, both * np.sin(angle) ** 2
                for k in range(len(weights)):
                    gradient[k] += change * (gram[i, k] - gram[j, k])
                break
            low, high = (angle, high) if angle < now else (low, angle)
    return weights / weights.sum()


@numba.njit(cache=True, nogil=True)
def regression_chain(
    weights: Floats, constants: Floats, grams: Floats, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Gibbs draws of τ and the weights, for the log density constants[τ] + ½ λᵀ·grams[τ]·λ."""
    size = len(weights)
    taus, drawn, odds = np.empty(count, np.int64), np.empty((count, size)), np.empty(len(grams))
    for n in range(count):
        for _ in range(_SWEEPS):
            for tau in range(len(grams)):
                square = 0.0
                for i in range(size):
                    for j in range(size):
                        square += weights[i] * grams[tau, i, j] * weights[j]
                odds[tau] = constants[tau] + square / 2 - np.log(rng.exponential())
            taus[n] = odds.argmax()
            weights = move_weights(weights, grams[taus[n]], _MOVES_A_MEMBER * size, rng)
        drawn[n] = weights
    return taus, drawn
