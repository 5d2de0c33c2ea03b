"""Local estimates from indicator taxa, with the responses of Weitzel (2019), eq. 3.2 to 3.5.

At a climate c of two variables, each taxon k is present independently, with

    log odds[k](c) = beta[k] · (1, c₁, c₂, c₁c₂, c₁², c₂²).

The likelihood of a sample that has the set S of n taxa is

    Π_{k in S} odds[k](c) / total[n](c),    total[n](c) = Σ_{sets A of n taxa} Π_{k in A} odds[k](c).

It is conditional on n, which depends more on how many grains were counted than on the climate. With
`absences`, n is evidence too, and the divisor is Σₙ total[n](c). A likelihood of presences alone would
favour climates that are rich in taxa. The prior of c is the distribution of the modern climates.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.time_slice.pitm import terms

_BINS = 60  # across each variable's range, so that the cost does not grow with the modern samples
_LEAST_RANGE = 1e-9  # keeps a constant variable from dividing by zero
_AT_ONCE = 2000  # samples in a chunk, which bounds the memory


def binned(climate: Floats) -> tuple[Floats, Floats]:
    """Give the mean of the modern climates in each occupied bin of a grid, and how many it has."""
    bins = np.round(
        (climate - climate.min(axis=0)) / np.ptp(climate, axis=0).clip(_LEAST_RANGE) * _BINS
    )
    _, which, counts = np.unique(bins @ [_BINS + 1, 1], return_inverse=True, return_counts=True)
    return np.transpose([np.bincount(which, x) / counts for x in climate.T]), counts * 1.0


def log_totals(log_odds: Floats) -> Floats:
    """Give log total, (n, climate), from `log_odds`, (taxon, climate), adding a taxon at a time."""
    totals = np.full((len(log_odds) + 1, log_odds.shape[1]), -np.inf)
    totals[0] = 0
    for count, taxon in enumerate(log_odds, 1):
        totals[1 : count + 1] = np.logaddexp(totals[1 : count + 1], totals[:count] + taxon)
    return totals


def estimates(present: Bools, beta: Floats, modern: Floats, absences: bool) -> Floats:
    """Give each sample's posterior mean climate. `present` is (sample, taxon)."""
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
