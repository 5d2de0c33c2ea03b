"""Draws for the small blocks of a Gibbs sampler."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.student_t import DEGREES_OF_FREEDOM

_MOVES = 12  # Metropolis steps in each draw, as they are cheap beside a trajectory of the field
_DIFFERENCE = 0.02  # the step in the log sizes of the finite differences
# The degrees of freedom's proposal has the sd 6 / √(9 + records): twice the prior's with no records,
# and narrowing as the posterior does.
_WIDTH, _PRIOR_RECORDS = 6, 9


def draw_normal(root: Floats, linear: Floats, rng: np.random.Generator) -> Floats:
    """Draw x from the density exp(linear·x − ½ x·root·rootᵀ·x)."""
    white = solve_triangular(root, linear, lower=True) + rng.standard_normal(len(linear))
    return solve_triangular(root.T, white)


def metropolis(
    log_density: Callable[[Floats], Floats],
    start: Floats,
    step: Callable[[], Floats],
    rng: np.random.Generator,
) -> Floats:
    """Run random-walk Metropolis for independent groups, which lie along the first axis."""
    state, current = start.copy(), log_density(start)
    for _ in range(_MOVES):
        proposed = log_density(proposal := state + step())
        accepted = -rng.exponential(size=len(current)) < proposed - current
        state[accepted], current[accepted] = proposal[accepted], proposed[accepted]
    return state


def draw_degrees_of_freedom(
    degrees: float, squares: Floats, count: Ints, rng: np.random.Generator
) -> float:
    """Update a Student-t's `degrees` of freedom, with the records' weights integrated out.

    The prior is standard normal in z = log((degrees − 1) / excess).
    """
    excess = DEGREES_OF_FREEDOM - 1

    def log_density(z: Floats) -> Floats:
        half = (1 + excess * np.exp(z)) / 2
        by_record = gammaln(half + count / 2) - (half + count / 2) * np.log(half + squares / 2)
        return by_record.sum() + len(count) * (half * np.log(half) - gammaln(half)) - z**2 / 2

    start = np.log([(degrees - 1) / excess])
    sd = _WIDTH / np.sqrt(_PRIOR_RECORDS + np.count_nonzero(count))
    z = metropolis(log_density, start, lambda: rng.normal(0, sd, 1), rng)[0]
    return 1 + excess * np.exp(z)


def curvature(log_density: Callable[[Floats], Floats], at: Floats) -> Floats:
    """Give minus each group's Hessian, (group, 3, 3), with no eigenvalue under the prior's 1."""
    steps, centre = _DIFFERENCE * np.eye(3), log_density(at)
    along = [log_density(at + step) for step in steps]
    precision = np.empty((len(at), 3, 3))
    for i, j in zip(*np.triu_indices(3), strict=True):
        both = log_density(at + steps[i] + steps[j])
        precision[:, i, j] = precision[:, j, i] = (
            along[i] + along[j] - centre - both
        ) / _DIFFERENCE**2
    values, vectors = np.linalg.eigh(precision)
    return vectors * np.maximum(values, 1)[:, None] @ vectors.mT
