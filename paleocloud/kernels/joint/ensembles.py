"""One prior ensemble with the records that update it, as the independent steps need them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.joint.rows import Cells, Means
from paleocloud.kernels.kalman import TaperedUpdate
from paleocloud.kernels.linear.posteriors import Realisation


class Network(NamedTuple):
    """The records that some `realisations` have in the steps `at`, with their error variances and
    their update. `values` are theirs, (step, record), less each realisation's `biases`."""

    realisations: Ints
    at: Ints
    has: Bools
    noise: Floats
    update: TaperedUpdate
    values: Floats
    biases: Floats

    def solved(self) -> Floats:
        """The weights on the records' covariances that give the mean: (realisation, step, record)."""
        return self.update.solve(self.values.T).T - self.update.solve(self.biases.T).T[:, None]


@dataclass(frozen=True)
class Ensemble:
    """The prior's `members`, or None for all. `whole` is the records' root in the whole prior, and
    `taper` that between them. `data` has each group of realisations with its binned records."""

    members: Bools | None
    whole: Floats
    taper: Floats | float
    data: list[tuple[Ints, Realisation]]
    biases: Floats
    known_covariance: Floats | None = None

    def narrowed(self, root: Floats) -> Floats:
        """A root of the whole prior as one of these members."""
        if self.members is None:
            return root
        scale = np.sqrt((len(self.members) - 1) / (self.members.sum() - 1))
        return scale * anomalies(root[..., self.members])

    def shift(self, root: Floats) -> Floats:
        """These members' mean less that of the whole prior, in each row."""
        if self.members is None:
            return np.zeros(len(root))
        return root[:, self.members].mean(axis=1) * np.sqrt(len(self.members) - 1)

    @cached_property
    def observed(self) -> Floats:
        return self.narrowed(self.whole)

    def cross(self, rows: Cells | Means) -> Floats:
        """The tapered covariance with the records, in these members, of what the rows have kept."""
        if self.members is None:
            return rows.cross
        if isinstance(rows, Means) and rows.tapered.size:
            return np.vecdot(self.narrowed(rows.tapered), self.observed)
        taper = rows.taper if isinstance(rows, Cells) else 1
        return self.narrowed(rows.kept) @ self.observed.T * taper

    def networks(self) -> Iterator[Network]:
        covariance, shift = self.known_covariance, self.shift(self.whole)
        if covariance is None:
            covariance = self.observed @ self.observed.T * self.taper
        for realisations, data in self.data:
            biases = self.biases[realisations] + shift
            for has, noise, at in data.patterns():
                update = TaperedUpdate(covariance[np.ix_(has, has)], noise)
                values = data.values[at][:, has]
                yield Network(realisations, at, has, noise, update, values, biases[:, has])

    @property
    def realisations(self) -> Ints:
        return np.concatenate([realisations for realisations, _ in self.data])
