"""Records that see the same thing, merged exactly into one. A dense network has far fewer of those."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from paleocloud.kernels.arrays import Floats, Ints, ratio
from paleocloud.kernels.linear.posteriors import Realisation


@dataclass(frozen=True)
class Merger:
    """Each record's signal is its `slopes`, (record, group), times its group's, whose root is
    `observed`. `first` is one record of each group."""

    observed: Floats
    slopes: sparse.csr_array
    first: Ints

    @classmethod
    def of(cls, observed: Floats, cells: Ints) -> "Merger":
        """Groups the records of one cell whose rows of `observed` are multiples of each other."""
        along = observed @ np.cos(np.arange(observed.shape[1]) ** 2.0)  # an arbitrary direction
        slopes = np.copysign(np.linalg.norm(observed, axis=1), along)
        keys = np.array([cells, ratio(abs(along), abs(slopes)).round(9)])
        _, first, group = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        rows = observed[first] / np.where(slopes[first] == 0, 1, slopes[first])[:, None]
        return cls(rows, sparse.csr_array((slopes, (np.arange(len(cells)), group.ravel()))), first)

    def merged(self, data: Realisation) -> Realisation:
        precision = np.nan_to_num(1 / data.noise) @ self.slopes**2
        precision[precision == 0] = np.nan
        total = np.nan_to_num(data.values / data.noise) @ self.slopes
        return Realisation(total / precision, 1 / precision)
