"""What records say of the climate where they lie.

A stage gives each record's log likelihood as h·c − ½ cᵀPc + constant in its own climate c. That is
exact for local reconstructions. For taxa it is an approximation, which the sampler corrects.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints


@dataclass(frozen=True)
class Quadratic:
    """P, (record, variable, variable); h, (record, variable); and the constants, (record,)."""

    precision: Floats
    linear: Floats
    constants: Floats

    def at(self, climate: Floats) -> tuple[float, Floats]:
        """The value without the constants, and its gradient."""
        pulled = np.matvec(self.precision, climate)
        return float(np.vdot(climate, self.linear - pulled / 2)), self.linear - pulled

    def summed(self, group: Ints, count: int) -> "Quadratic":
        def total(values: Floats) -> np.ndarray:
            columns = [
                np.bincount(group, column, count) for column in values.reshape(len(group), -1).T
            ]
            return np.transpose(columns).reshape(count, *values.shape[1:])

        return Quadratic(total(self.precision), total(self.linear), total(self.constants))


def small_determinant(matrices: Floats) -> Floats:
    """LAPACK is slow on thousands of matrices of size 1 or 2."""
    if matrices.shape[-1] > 2:
        return np.linalg.det(matrices)
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0]
    return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]


def small_inverse(matrices: Floats) -> Floats:
    if matrices.shape[-1] != 2:
        return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)
    return (
        matrices[..., ::-1, ::-1].mT
        * [[1, -1], [-1, 1]]
        / small_determinant(matrices)[..., None, None]
    )


@dataclass(frozen=True)
class LocalEstimates:
    """Samples' values and errors, correlated by ϱ within a record (eq. 3.11).

    `variable`, (record,), says which of the `variables` a record measures.
    """

    of_record: Ints
    values: Floats
    sd: Floats
    variable: Ints
    variables: int

    @property
    def correlated(self) -> bool:
        return len(self.values) > len(self.variable)

    def means(self, correlation: float) -> tuple[Floats, Floats, float]:
        """Each record's weighted mean and its variance, and the log density of the scatter about them."""
        if not self.correlated:
            return *self._single, 0.0
        own, at = self.quadratic(correlation), (np.arange(len(self.variable)), self.variable)
        variance = 1 / own.precision[(*at, self.variable)]
        mean = own.linear[at] * variance
        return mean, variance, (own.constants + (mean**2 / variance + np.log(variance)) / 2).sum()

    @cached_property
    def _single(self) -> tuple[Floats, Floats]:
        order = np.argsort(self.of_record)
        return self.values[order], self.sd[order] ** 2

    @cached_property
    def _sums(self) -> Floats:
        a, z = 1 / self.sd, self.values / self.sd
        return np.array(
            [
                np.bincount(self.of_record, x, len(self.variable))
                for x in (a**0, a, z, a * a, a * z, z * z)
            ]
        )

    def quadratic(self, correlation: float) -> Quadratic:
        """The inverse of a record's correlation matrix is (I − shared·11ᵀ)/(1 − ϱ)."""
        n, a, z, aa, az, zz = self._sums
        own = 1 - correlation
        shared = correlation / (own + n * correlation)
        at = np.arange(len(n))
        precision, linear = (
            np.zeros((len(n), self.variables, self.variables)),
            np.zeros((len(n), self.variables)),
        )
        precision[at, self.variable, self.variable] = (aa - shared * a * a) / own
        linear[at, self.variable] = (az - shared * a * z) / own
        misfit = (zz - shared * z * z) / own + (n - 1) * np.log(own) + np.log(own + n * correlation)
        return Quadratic(precision, linear, -misfit / 2)
