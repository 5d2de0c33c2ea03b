"""Draws for the small blocks of a Gibbs sampler."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.student_t import FREEDOM

_MOVES = 12  # of the groups' sizes in each draw


def drawn_normal(root: Floats, pull: Floats, rng: np.random.Generator) -> Floats:
    """A draw from the density exp(pull·x − ½ x·root·rootᵀ·x)."""
    white = solve_triangular(root, pull, lower=True) + rng.standard_normal(len(pull))
    return solve_triangular(root.T, white)


def walked(
    density: Callable[[Floats], Floats],
    start: Floats,
    step: Callable[[], Floats],
    rng: np.random.Generator,
) -> Floats:
    """Random-walk Metropolis for independent groups, along the first axis."""
    at, here = start.copy(), density(start)
    for _ in range(_MOVES):
        there = density(tried := at + step())
        taken = -rng.exponential(size=len(here)) < there - here
        at[taken], here[taken] = tried[taken], there[taken]
    return at


def moved_freedom(freedom: float, squares: Floats, count: Ints, rng: np.random.Generator) -> float:
    """A Student-t's degrees of freedom, with the records' weights integrated out.

    Their excess over 1 is log-normal with σ = 1, about the usual value's.
    """

    def density(score: Floats) -> Floats:
        half = (1 + (FREEDOM - 1) * np.exp(score)) / 2
        each = gammaln(half + count / 2) - (half + count / 2) * np.log(half + squares / 2)
        return each.sum() + len(count) * (half * np.log(half) - gammaln(half)) - score**2 / 2

    start, size = np.log([(freedom - 1) / (FREEDOM - 1)]), 6 / np.sqrt(9 + np.count_nonzero(count))
    return 1 + (FREEDOM - 1) * np.exp(
        walked(density, start, lambda: rng.normal(0, size, 1), rng)[0]
    )


def curvature(density: Callable[[Floats], Floats], at: Floats) -> Floats:
    """(group, 3, 3): minus the Hessian of each group's density, and at least that of the prior."""
    steps, here = 0.02 * np.eye(3), density(at)
    along = [density(at + step) for step in steps]
    found = np.empty((len(at), 3, 3))
    for i, j in zip(*np.triu_indices(3), strict=True):
        both = density(at + steps[i] + steps[j])
        found[:, i, j] = found[:, j, i] = (along[i] + along[j] - here - both) / 0.02**2
    values, vectors = np.linalg.eigh(found)
    return vectors * np.maximum(values, 1)[:, None] @ vectors.mT
