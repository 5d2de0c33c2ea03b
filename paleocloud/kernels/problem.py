"""A design problem as arrays, and what every way of solving it offers."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats


@dataclass(frozen=True)
class Localisation:
    """The taper from each site to each target row (site, row) and to each site (site, site)."""

    to_target: Floats
    to_sites: Floats


@dataclass(frozen=True)
class Problem:
    """Anomalies of a target and of the proxies that could observe it.

    `target` is (row, time), each row already multiplied by the root of its weight. `proxies` is
    (site, time) and `noise`, (site,), their error variance. `covered`, (site, time), marks the
    steps that each record spans, where some are short.
    """

    target: Floats
    proxies: Floats
    noise: Floats
    localisation: Localisation | None = None
    covered: Bools | None = None

    @property
    def steps(self) -> int:
        return self.proxies.shape[1]


class Ensembles(Protocol):
    """A block of realisations into which records are assimilated one at a time."""

    def gains(self) -> Floats:
        """Target variance that one more record at each site would remove: (realisation, site)."""

    def assimilate(self, site: int) -> None:
        """Add one record at `site` to every realisation."""

    def explained(self) -> Floats:
        """The fraction of the target's variance removed so far: (realisation,)."""


def anomalies(series: Floats) -> Floats:
    """Departures from each row's mean; exactly zero for a row that never changes."""
    shifted = series - series[..., :1]
    shifted -= shifted.mean(axis=-1, keepdims=True)
    return shifted


def compress(tiles: Iterable[Floats], steps: int) -> Floats:
    """At most `steps` rows with the same time × time Gram matrix as all the tiles' rows.

    Without localisation a design sees its target through that matrix alone, so the grid is read
    once, a tile at a time.
    """
    few: list[Floats] = []
    gram = None
    for tile in tiles:
        if gram is None:
            few.append(tile)
            if sum(map(len, few)) <= steps:
                continue
            gram = sum(rows.T @ rows for rows in few)
            few = []
        else:
            gram += tile.T @ tile
    if gram is None:
        return np.concatenate(few)
    variances, vectors = np.linalg.eigh(gram)
    return (vectors * np.sqrt(np.maximum(variances, 0))).T
