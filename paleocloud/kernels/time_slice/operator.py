"""A time slice's prior, for one draw of its parameters, as an operator."""

from collections.abc import Sequence

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.time_slice.covariances import Covariance


class SlicePrior:
    """A sum of covariances, each with a factor on every variable's sd. A state is (cell, variable),
    flattened, and then independent `biases` of those standard deviations."""

    def __init__(self, terms: Sequence[tuple[Covariance, Floats]], biases: Floats) -> None:
        self._terms, self._biases, self._shape = terms, biases, terms[0][0].sd.shape
        self.field_size = int(np.prod(self._shape))
        self.size = self.field_size + len(biases)

    def times(self, weights: Floats, entries: Ints) -> Floats:
        states = np.zeros((len(weights), self.size))
        states[:, entries] = weights
        cells = np.unique(entries[entries < self.field_size] // self._shape[1])
        at_cells = states[:, : self.field_size].reshape(len(states), *self._shape)[:, cells]
        states[:, : self.field_size] = 0
        for covariance, factor in self._terms if at_cells.size else ():
            states[:, : self.field_size] += (
                factor * covariance.times(at_cells * factor, cells)
            ).reshape(len(states), -1)
        states[:, self.field_size :] *= self._biases**2
        return states

    def local(self, entries: Ints) -> Floats:
        variance = np.sum(
            [(factor * covariance.sd) ** 2 for covariance, factor in self._terms], axis=0
        )
        return variance.ravel()[entries][..., None]
