"""The running mean of a transient prior."""

from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints


@dataclass(frozen=True)
class RunningMean:
    """Over a `window` of years, for a prior whose time steps have these `years`."""

    years: Ints
    window: int

    def at(self, series: Floats, years: Ints) -> Floats:
        """(year, row), from (row, time). Beyond the prior's ends it stays as it is there."""
        order = np.argsort(self.years)
        known = self.years[order]
        years = np.clip(years, known[0], known[-1])
        last = known.searchsorted(years + self.window / 2, "right")
        first = np.minimum(known.searchsorted(years - self.window / 2), last - 1)
        sums = np.pad(np.cumsum(series[:, order], axis=1), [(0, 0), (1, 0)])
        return ((sums[:, last] - sums[:, first]) / (last - first)).T

    def departures(self, series: Floats) -> Floats:
        return series - self.at(series, self.years).T
