"""The part of the field that no member has: a Matérn field of each variable, of unknown range.

Its correlation blends those of a few ranges, so that a new range costs no new matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import binom, k1

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.matern import RANGE_FACTOR, Lattice
from paleocloud.kernels.time_slice.covariances import Blocks, Covariance, Shrinkage, ShrinkageSet

_LONGEST = 30.0  # degrees; larger scales are the ensemble's
# These are choices: 3 ranges, from 2 cells to a third of the region, but to at least 4 cells.
_RANGES, _SHORTEST_CELLS, _PARTS_OF_REGION, _LEAST_LONGEST_CELLS = 3, 2, 3, 4
_ISOTROPIC = 45  # the angle, in degrees, at which correlations reach as far east as north


@dataclass(frozen=True)
class SmallScale:
    """`correlations` have the `ranges`, in degrees. `scale`, (variable,), is that of the half-normal
    prior on the standard deviation."""

    ranges: Floats
    correlations: Sequence[Covariance]
    scale: Floats

    def blend(self, position: Floats) -> Floats:
        """(..., range): shares of the variance, from all in the shortest at 0 to the longest at 1."""
        last = len(self.ranges) - 1
        k, at = np.arange(last + 1), position[..., None]
        return binom(last, k) * at**k * (1 - at) ** (last - k)


def _ranges(spacing: float, extent: float) -> Floats:
    longest = max(_LEAST_LONGEST_CELLS * spacing, min(extent / _PARTS_OF_REGION, _LONGEST))
    return np.geomspace(_SHORTEST_CELLS * spacing, longest, _RANGES)


def on_lattice(lattice: Lattice, scale: Floats) -> SmallScale:
    north, east, count = lattice.north.spacing, lattice.east.spacing, len(scale)
    ranges = _ranges(
        max(north, east), max(np.ptp(lattice.rows) * north, np.ptp(lattice.columns) * east)
    )
    sd = np.ones((len(lattice.rows), count))
    sets = [ShrinkageSet(0, [range_deg] * count, [_ISOTROPIC] * count) for range_deg in ranges]
    return SmallScale(ranges, [Shrinkage(0 * sd[None], sd, lattice, s) for s in sets], scale)


def on_sphere(lat: Floats, lon: Floats, scale: Floats) -> SmallScale:
    """For up to a few thousand cells on any grid, with the lattice's smoothness of 1."""
    points, count = sphere.unit_vectors(lat, lon), len(scale)
    apart = np.degrees(cdist(points, points))
    ranges = _ranges(np.median(np.where(apart > 1e-6, apart, _LONGEST).min(axis=1)), apart.max())

    def correlation(range_deg: float) -> Blocks:
        z = np.maximum(RANGE_FACTOR**0.5 * apart / range_deg, 1e-12)
        matrix = z * k1(z) + 1e-8 * np.eye(len(z))  # cells may coincide
        parts = [(v + count * np.arange(len(z)), matrix) for v in range(count)]
        return Blocks(parts, (len(z), count))

    return SmallScale(ranges, list(map(correlation, ranges)), scale)
