"""The variance in each step of what is linear between knots, and counts from a weighted mean of them."""

import numpy as np
from scipy.linalg import matmul_toeplitz, orth

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.linear.smoother import Smoother
from paleocloud.kernels.linear.windows import Windows


def with_weighted_sum(smoother: Smoother, weights: Floats) -> Floats:
    """The covariance of each knot's state with the knots' weighted sum: (knot, state, state)."""
    return smoother.times(np.multiply.outer(weights, np.eye(smoother.mean.shape[1])))


def covariances_less(smoother: Smoother, reference: Floats) -> Floats:
    """As `Smoother.covariances`, of the states less their sum with the `reference` weights."""
    covariances = smoother.covariances()
    if reference.any():
        with_reference = with_weighted_sum(smoother, reference)
        covariances += np.tensordot(reference, with_reference, 1) - with_reference
        covariances[0] -= with_reference.mT
        covariances[1, :-1] -= with_reference[1:].mT
    return covariances


def covariances_for(
    smoother: Smoother, reference: Floats, loadings: Floats, knots: range
) -> Floats:
    """As `covariances_less`, but right only at some `knots`, and for rows with these `loadings`.
    For a few area means that costs far less."""
    basis, count = orth(loadings.T), len(reference)
    on_knots = np.eye(count)[knots] - reference
    weights = np.einsum("jk,sb->ksjb", on_knots, basis).reshape(count, len(basis), -1)
    among = np.tensordot(weights, smoother.times(weights), ([0, 1], [0, 1]))
    among = among.reshape(len(knots), basis.shape[1], len(knots), basis.shape[1])
    covariances = np.zeros((2, count, len(basis), len(basis)))
    for lag in (0, 1):
        pairs = np.moveaxis(among.diagonal(lag, 0, 2), -1, 0)
        covariances[lag, knots.start : knots.stop - lag] = basis @ pairs @ basis.T
    return covariances


def variance_in_steps(
    covariances: Floats, loadings: Floats, windows: Windows, steps: range
) -> Floats:
    """(step, row), for rows with these `loadings` on states that have those `covariances`."""
    before, share = windows.between_knots(steps)
    first, last, share = before[0], before[-1] + 1, share[:, None]

    def of_rows(of_states: Floats) -> Floats:
        return np.array([np.vecdot(loadings @ one, loadings) for one in of_states])

    at_knots, at = of_rows(covariances[0, first : last + 1]), before - first
    variance = (1 - share) ** 2 * at_knots[at] + share**2 * at_knots[at + 1]
    if share.any():
        variance += 2 * share * (1 - share) * of_rows(covariances[1, first:last])[at]
    return np.maximum(variance, 0)


def ar1_with_weighted_sum(autocorrelation: float, weights: Floats) -> Floats:
    """The covariance of each knot of an AR(1) series of unit variance with the knots' weighted sum."""
    return matmul_toeplitz(autocorrelation ** np.arange(len(weights)), weights)


def ar1_variance_in_steps(
    autocorrelation: float, reference: Floats, windows: Windows, steps: Ints | range
) -> Floats:
    """Of such a series less its sum with the `reference` weights."""
    share = windows.between_knots(steps)[1]
    with_reference = ar1_with_weighted_sum(autocorrelation, reference)
    alone = 1 - 2 * share * (1 - share) * (1 - autocorrelation)
    shared = 2 * windows.interpolation(steps) @ with_reference - reference @ with_reference
    return np.maximum(alone - shared, 0)
