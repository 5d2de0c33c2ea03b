"""Local estimates from indicator taxa, without the pull of presences alone towards rich climates."""

import numpy as np
from scipy.special import logsumexp, softmax

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.time_slice.pitm import terms

_BINS = 60
_AT_ONCE = 2000


def binned(climate: Floats) -> tuple[Floats, Floats]:
    """The mean of the modern climates in each occupied bin of a grid, and how many it has."""
    bins = np.round((climate - climate.min(axis=0)) / np.ptp(climate, axis=0).clip(1e-9) * _BINS)
    _, which, counts = np.unique(bins @ [_BINS + 1, 1], return_inverse=True, return_counts=True)
    return np.transpose([np.bincount(which, own) / counts for own in climate.T]), counts * 1.0


def log_totals(log_odds: Floats) -> Floats:
    """(richness, climate): the log of the product of odds, summed over all sets of so many taxa."""
    totals = np.full((len(log_odds) + 1, log_odds.shape[1]), -np.inf)
    totals[0] = 0
    for count, own in enumerate(log_odds, 1):
        totals[1 : count + 1] = np.logaddexp(totals[1 : count + 1], totals[:count] + own)
    return totals


def estimates(present: Bools, beta: Floats, modern: Floats, absences: bool) -> Floats:
    """Each sample's posterior mean climate, with the `modern` climates as the prior.

    The likelihood is that of its taxa given their number, which depends more on how many grains
    were counted than on the climate. With `absences` the number is evidence too.
    """
    climates, counts = binned(modern)
    log_odds = beta @ terms(climates).T
    totals = log_totals(log_odds)
    if absences:
        totals[:] = logsumexp(totals, axis=0)
    return np.vstack(
        [
            softmax(part @ log_odds - totals[part.sum(axis=1)] + np.log(counts), axis=1) @ climates
            for part in np.array_split(present, 1 + len(present) // _AT_ONCE)
        ]
    )
