"""Draws for the small blocks of a Gibbs sampler."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from paleocloud.kernels.arrays import Floats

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
