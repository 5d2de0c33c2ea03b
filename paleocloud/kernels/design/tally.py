"""Statistics of any number of realisations, in a fixed amount of memory."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from paleocloud.kernels.arrays import Floats, Ints

_MAX_LOGIT = 20.0  # the bins reach to within 2e-9 of 0 and of 1
BINS = 40_000  # each 0.001 wide in logit, which sets the accuracy of the quantiles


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
        logits = logit(fractions.clip(0, 1)).clip(-_MAX_LOGIT, _MAX_LOGIT)
        bins = ((logits / _MAX_LOGIT + 1) / 2 * (BINS - 1)).round().astype(int)
        np.add.at(self._bins, (np.arange(self._sum.size), bins.reshape(len(bins), -1)), 1)

    @property
    def mean(self) -> Floats:
        return self._sum / self._count

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """(level, *shape), interpolated between order statistics as NumPy does."""
        position = np.array(levels) * (self._count - 1)
        centres = expit(np.linspace(-_MAX_LOGIT, _MAX_LOGIT, BINS))
        quantiles = []
        for bins in self._bins:
            below, above = centres[
                bins.cumsum().searchsorted([np.floor(position), np.ceil(position)], "right")
            ]
            quantiles.append(below + (above - below) * (position % 1))
        return np.transpose(quantiles).reshape(len(levels), *self._sum.shape)


def count_first_picks(counts: Ints, picks: Ints, turns: int) -> None:
    """Add to `counts`, (pick, candidate), each realisation's first pick of a candidate in a turn."""
    for k in range(picks.shape[1]):
        new = (picks[:, k % turns : k : turns] != picks[:, [k]]).all(axis=1)
        np.add.at(counts[k], picks[new, k], 1)


def percentile(frequency: Floats) -> Floats:
    """The percentage of candidates picked no more often; 0 for one that is never picked."""
    at_most = np.sort(frequency).searchsorted(frequency, "right")
    return np.where(frequency > 0, 100 * at_most / len(frequency), 0)
