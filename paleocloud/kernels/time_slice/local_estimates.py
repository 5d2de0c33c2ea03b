"""Records of values. The errors of one record's samples have the correlation ϱ (eq. 3.11)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints


@dataclass(frozen=True)
class LocalEstimates:
    """Samples' values and errors. `variable`, (record,), says which of the fields a record measures."""

    of_record: Ints
    values: Floats
    sd: Floats
    variable: Ints

    @property
    def correlated(self) -> bool:
        return len(self.values) > len(self.variable)

    def means(self, correlation: float) -> tuple[Floats, Floats, float]:
        """Each record's weighted mean and its variance, and the log density of the scatter about them."""
        return self._means(correlation) if self.correlated else self._lone_samples

    @cached_property
    def _lone_samples(self) -> tuple[Floats, Floats, float]:
        return self._means(0)

    def _means(self, correlation: float) -> tuple[Floats, Floats, float]:
        """With a = 1 / sd and z = value / sd. The inverse of the correlation matrix of n samples is
        (I − shared·11ᵀ) / (1 − ϱ)."""
        n, a, z, aa, az, zz = self._sums
        rest = 1 - correlation
        shared = correlation / (rest + n * correlation)
        variance = rest / (aa - shared * a * a)
        mean = (az - shared * a * z) / rest * variance
        squares = (zz - shared * z * z) / rest - mean**2 / variance
        log_determinant = (n - 1) * np.log(rest) + np.log(rest + n * correlation) - np.log(variance)
        return mean, variance, float(-(squares + log_determinant).sum() / 2)

    @cached_property
    def _sums(self) -> Floats:
        a, z = 1 / self.sd, self.values / self.sd
        terms = (np.ones(len(a)), a, z, a * a, a * z, z * z)
        return np.array([np.bincount(self.of_record, term, len(self.variable)) for term in terms])
