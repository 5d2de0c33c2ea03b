"""Core tops are clustered where ships have worked, so a fit counts each place once."""

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats, Ints

# The cells of the temperature atlases, within which core tops all have the same temperature.
PLACE_DEG = 1


def places_of(lat: Floats, lon: Floats) -> Ints:
    """A number for each core top, shared by those of one place."""
    return sphere.boxes(lat, lon, PLACE_DEG)


def place_weights(lat: Floats, lon: Floats) -> Floats:
    """A weight for each core top. Those of one place add up to one."""
    place = places_of(lat, lon)
    return 1 / np.bincount(place)[place]
