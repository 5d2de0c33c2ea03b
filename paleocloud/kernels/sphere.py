"""Distances on the Earth, and the taper that localises covariances."""

import numpy as np
import scipy

from paleocloud.kernels.arrays import Bools, Floats, Ints

EARTH_RADIUS_KM = 6371.0
_TIED = 1e-9  # Earth radii, or 6 mm: distances that differ by less are equal but for rounding
_MOST_TIED = 4  # four cells meet at a corner
_EAST_WEIGHT = 1e-4  # small, so that east decides only between cells equally far north


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    """Give points on the unit sphere, (..., 3), from degrees."""
    phi, lam = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def arc_km(chord: Floats) -> Floats:
    """Give the great-circle length of a chord of the unit sphere."""
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))


def nearest(points: Floats, cells: Floats) -> tuple[Ints, Floats]:
    """Find the nearest of `cells` to each of `points` (both unit vectors), and its distance in km.

    A point on the edge between cells goes to the northern one, then the eastern one, so that the
    order and longitude convention of a file change nothing.
    """
    ranks = np.arange(1, min(_MOST_TIED, len(cells)) + 1)
    chord, index = scipy.spatial.KDTree(cells).query(points, k=ranks)
    east = np.cross([0.0, 0.0, 1.0], points)
    preference = cells[index, 2] + _EAST_WEIGHT * np.einsum("pkx,px->pk", cells[index], east)
    best = np.where(chord <= chord[:, :1] + _TIED, preference, -np.inf).argmax(axis=1)
    return index[np.arange(len(points)), best], arc_km(chord[:, 0])


def within_outline(outline: Floats, x: Floats, y: Floats) -> Bools:
    """Which points lie in a polygon, (corner, 2), by the edges that a line eastward from each crosses."""
    odd = np.zeros(len(x), bool)
    for (x0, y0), (x1, y1) in zip(outline, np.roll(outline, -1, axis=0), strict=True):
        if y0 != y1:
            odd ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return odd


def gaspari_cohn(distance: Floats, half_width: float) -> Floats:
    """Taper from 1 at no distance to 0 at twice `half_width`. Gaspari and Cohn (1999), eq. 4.10."""
    z = distance / half_width
    near = 1 + z**2 * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    x = np.clip(z, 1, 2)
    far = (2 - x) ** 4 * (x**2 + 2 * x - 1 / 2) / (12 * x)  # factored, so never below zero
    return np.where(z <= 1, near, far)


def taper(points: Floats, others: Floats, half_width_km: float) -> Floats:
    """Give the localisation, (point, other), between two sets of unit vectors."""
    return gaspari_cohn(distances_km(points, others), half_width_km)


def distances_km(points: Floats, others: Floats) -> Floats:
    return arc_km(scipy.spatial.distance.cdist(points, others))


def boxes(lat: Floats, lon: Floats, size_deg: float) -> Ints:
    """Give each point a number, shared by those in one box of latitude and longitude."""
    corners = np.floor(np.array([lat + 90, lon % 360]) / size_deg)
    return np.unique(corners, axis=1, return_inverse=True)[1].ravel()
