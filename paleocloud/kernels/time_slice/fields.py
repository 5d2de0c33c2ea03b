"""Whole fields from a chain's draws, by Matheron's rule (eq. B.15): a draw from the prior, corrected
to the chain's climate at the cells that have records."""

from collections.abc import Callable

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.time_slice.model import Model

_BLOCK = 2**15  # values at a time, which stay in the processor's cache


def fields(model: Model, draws: dict[str, Floats], rng: np.random.Generator) -> Floats:
    """(draw, cell, variable)."""
    members = model.prior.members
    flat = members.reshape(len(members), -1)
    result = np.empty((len(draws["tau"]), *members.shape[1:]))
    size = max(_BLOCK // flat.shape[1], 16)
    for tau in np.unique(draws["tau"]).astype(int).tolist():
        own = np.flatnonzero(draws["tau"] == tau)
        krige = _kriging(model, tau, len(own))
        for block in np.split(own, range(size, len(own), size)):
            mean = (draws["weights"][block] @ flat).reshape(-1, *members.shape[1:])
            wanted = draws["climate"][block] - mean.take(model.cells, axis=1)
            noise = model.prior.covariances[tau].draw(rng, len(block))
            noise += krige(wanted - noise.take(model.cells, axis=1))
            result[block] = mean + noise
    return result


def _kriging(model: Model, tau: int, count: int) -> Callable[[Floats], Floats]:
    """The mean of the whole field given its values at the records' cells, for `count` draws in all."""
    covariance, precision = model.prior.covariances[tau], model.precision(tau)[0]

    def spread(weights: Floats) -> Floats:
        return covariance.times(weights.reshape(len(weights), -1, model.variables), model.cells)

    if count < 2 * len(precision):
        return lambda miss: spread(miss.reshape(len(miss), -1) @ precision)
    gain = spread(precision).reshape(len(precision), -1)  # smaller than the draws, and quicker
    return lambda miss: (miss.reshape(len(miss), -1) @ gain).reshape(len(miss), -1, model.variables)
