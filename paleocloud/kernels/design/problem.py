"""A design problem as arrays, and what every way of solving it offers."""

from dataclasses import dataclass
from typing import Protocol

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
