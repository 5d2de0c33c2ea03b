"""The statistical model that all designs share, as arrays. Comboul et al. (2015), eq. 10 to 13.

    record[s, t] = Y[s, t] + u[s, t] + e[s, t]
    var(e[s]) = r[s],    cov(u[s], u[z]) = sd[s] sd[z] exp(−distance(s, z) / length_km)
    gain[s] = Σ_g (ρ[s, g] cov(J[g], Y[s]))² / (var(Y[s] + u[s]) + r[s])

J is the `target`, Y the output of the proxy system model (`proxies`), r the `noise`, and ρ the
localisation taper, or 1. Both errors are white in time. The gain is the variance that one more record
at site s would remove from J. Covariances are over the time steps `drawn` for a bootstrap
realisation, and conditional on the records so far. The reduced-space design takes the leading
principal components for J, and the station design an area mean.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class CorrelatedError:
    """The error u, with `sd` (site,) and unit vectors `places`. No length means a common mode."""

    sd: Floats
    places: Floats
    length_km: float | None

    def at(self, sites: Ints) -> "CorrelatedError":
        return CorrelatedError(self.sd[sites], self.places[sites], self.length_km)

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
    (site, time) and `noise`, (site,), the variance of a record's independent error. `covered`,
    (site, time), marks the steps that each record spans, where some are short.
    """

    target: Floats
    proxies: Floats
    noise: Floats
    localisation: Localisation | None = None
    covered: Bools | None = None
    correlated: CorrelatedError | None = None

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
