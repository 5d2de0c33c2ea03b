"""The regression model's weights, on the simplex with a Dirichlet(½) prior."""

import numba
import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.time_slice.model import Evidence

_DRAWS, _MOVES_A_MEMBER = 50, 10  # a rough mean is enough to centre an approximation on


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


def typical_weights(evidence: Evidence) -> Floats:
    """Roughly their posterior mean."""
    if evidence.process == "kernel":
        return evidence.kernel_probabilities()
    count, rng = len(evidence.gram), np.random.default_rng(0)
    weights = [np.full(count, 1 / count)]
    for _ in range(_DRAWS if evidence.process == "regression" else 0):
        weights.append(move_weights(weights[-1], evidence.gram, _MOVES_A_MEMBER * count, rng))
    return np.mean(weights, axis=0)
