"""The regression model's weights, on the simplex with a Dirichlet(½) prior."""

import numba
import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.time_slice.model import Evidence

_DRAWS, _MOVES_A_MEMBER = 50, 10  # a rough mean is enough to centre an approximation on
_BRIDGES, _MOVES_A_BRIDGE = 10, 4  # for each member; together they cost less than the proposal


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
        both = weights[i] + weights[j]
        slope = gradient[i] - gradient[j]
        bend = gram[i, i] + gram[j, j] - 2 * gram[i, j]
        start, log_height = np.arctan2(np.sqrt(weights[j]), np.sqrt(weights[i])), -rng.exponential()
        low, high = 0.0, np.pi / 2
        while high - low > 1e-14:
            angle = low + (high - low) * rng.random()
            change = both * np.cos(angle) ** 2 - weights[i]
            if change * (slope + bend * change / 2) > log_height:
                weights[i], weights[j] = both * np.cos(angle) ** 2, both * np.sin(angle) ** 2
                for k in range(len(weights)):
                    gradient[k] += change * (gram[i, k] - gram[j, k])
                break
            low, high = (angle, high) if angle < start else (low, angle)
    return weights / weights.sum()


@numba.njit(cache=True, nogil=True)
def gibbs(
    weights: Floats,
    grams: Floats,
    constants: Floats,
    moves: int,
    count: int,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    """Draws in turn of τ, whose log density is constants[τ] + ½ λᵀ·grams[τ]·λ, and of the weights."""
    taus, drawn = np.empty(count, np.int64), np.empty((count, len(weights)))
    for number in range(count):
        perturbed = constants - np.log(rng.exponential(1, len(constants)))
        for tau in range(len(grams)):
            perturbed[tau] += weights @ grams[tau] @ weights / 2
        taus[number] = perturbed.argmax()
        drawn[number] = weights = move_weights(weights, grams[taus[number]], moves, rng)
    return taus, drawn


@numba.njit(cache=True, nogil=True)
def drag_weights(
    weights: Floats, gram: Floats, proposed: Floats, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Move the weights through likelihoods that lead from `gram` to the `proposed` one. Give also
    the mean log ratio of the two along the way, which decides on the proposal. Neal (2005).

    Each τ favours other members, so a jump with the weights held fixed would seldom be taken.
    """
    change = proposed - gram
    total = weights @ change @ weights
    for bridge in range(1, _BRIDGES):
        between = gram + bridge / _BRIDGES * change
        weights = move_weights(weights, between, _MOVES_A_BRIDGE * len(weights), rng)
        total += weights @ change @ weights
    return weights, float(total) / _BRIDGES / 2


def typical_weights(evidence: Evidence) -> Floats:
    """Roughly their posterior mean."""
    if evidence.process == "kernel":
        return evidence.kernel_probabilities()
    count, rng = len(evidence.gram), np.random.default_rng(0)
    weights = [np.full(count, 1 / count)]
    for _ in range(_DRAWS if evidence.process == "regression" else 0):
        weights.append(move_weights(weights[-1], evidence.gram, _MOVES_A_MEMBER * count, rng))
    return np.mean(weights, axis=0)
