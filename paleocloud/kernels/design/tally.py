"""Statistics of any number of realisations, in a fixed amount of memory."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from paleocloud.kernels.arrays import Floats, Ints

_REACH, BINS = 20.0, 40_000


class Fractions:
    """The exact mean and the quantiles of arrays of fractions.

    Quantiles come from bins even in logit, so are good to 0.05% of the distance from 0 or 1.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._sum, self._count = np.zeros(shape), 0
        self._bins = np.zeros((self._sum.size, BINS), np.int32)

    def add(self, fractions: Floats) -> None:
        """`fractions` is (realisation, *shape)."""
        self._sum += fractions.sum(axis=0)
        self._count += len(fractions)
        place = (logit(fractions.clip(0, 1)).clip(-_REACH, _REACH) / _REACH + 1) / 2 * (BINS - 1)
        np.add.at(
            self._bins,
            (np.arange(self._sum.size), place.round().astype(int).reshape(len(place), -1)),
            1,
        )

    @property
    def mean(self) -> Floats:
        return self._sum / self._count

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """(level, *shape), interpolated between order statistics as NumPy does."""
        position = np.array(levels) * (self._count - 1)
        centres = expit(np.linspace(-_REACH, _REACH, BINS))
        found = []
        for bins in self._bins:
            below, above = centres[
                bins.cumsum().searchsorted([np.floor(position), np.ceil(position)], "right")
            ]
            found.append(below + (above - below) * (position % 1))
        return np.transpose(found).reshape(len(levels), *self._sum.shape)


def count_first_picks(counts: Ints, picks: Ints, turns: int) -> None:
    """Add to `counts`, (pick, candidate), each realisation's first pick of a candidate in a turn."""
    for k in range(picks.shape[1]):
        new = (picks[:, k % turns : k : turns] != picks[:, [k]]).all(axis=1)
        np.add.at(counts[k], picks[new, k], 1)


def percentile(frequency: Floats) -> Floats:
    """The percentage of candidates picked no more often; 0 for one that is never picked."""
    at_most = np.sort(frequency).searchsorted(frequency, "right")
    return np.where(frequency > 0, 100 * at_most / len(frequency), 0)
