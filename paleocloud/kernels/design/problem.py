"""A design problem as arrays, and what every way of solving it offers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class SharedError:
    """The part of the records' errors that they share, drawn anew in each time step.

    Its standard deviation is `sd`, (site,). Its correlation falls by a factor of e over `length_km`
    between the unit vectors `places`; without a length it does not fall.
    """

    sd: Floats
    places: Floats
    length_km: float | None

    def at(self, sites: Ints) -> "SharedError":
        return SharedError(self.sd[sites], self.places[sites], self.length_km)

    def rows(self, sites: Ints | slice = slice(None)) -> Floats:
        """The covariance of some sites with all, (some, site)."""
        covariance = np.outer(self.sd[sites], self.sd)
        if self.length_km:
            covariance *= np.exp(
                -sphere.distances_km(self.places[sites], self.places) / self.length_km
            )
        return covariance

    def root(self) -> Floats:
        """F, (site, rank), such that the covariance is F·Fᵀ."""
        if not self.length_km or not len(self.sd):
            return self.sd[:, None]
        values, vectors = np.linalg.eigh(self.rows())
        return vectors * np.sqrt(np.maximum(values, 0))


@dataclass(frozen=True)
class Localisation:
    """The taper from each site to each target row (site, row) and to each site (site, site).

    `on_grid`, (2, row), is each target row's row and column of the grid, or −1 for an area mean.
    """

    to_target: Floats
    to_sites: Floats
    on_grid: Ints


@dataclass(frozen=True)
class Problem:
    """Anomalies of a target and of the proxies that could observe it.

    `target` is (row, time), each row already multiplied by the root of its weight. `proxies` is
    (site, time) and `noise`, (site,), the variance of a record's own error, beside any that is
    `shared`. `covered`, (site, time), marks the steps that each record spans, where some are short.
    """

    target: Floats
    proxies: Floats
    noise: Floats
    localisation: Localisation | None = None
    covered: Bools | None = None
    shared: SharedError | None = None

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
