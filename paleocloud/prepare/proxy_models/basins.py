"""Ocean basins, for the slope of seawater δ18O on salinity. LeGrande and Schmidt (2006), table 1."""

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.sphere import within_outline

SLOPES = {
    "Red Sea": 0.31,
    "Indian": 0.16,
    "tropical Atlantic": 0.15,
    "South Pacific": 0.45,
    "tropical Pacific": 0.27,
}

# Outlines as (lon, lat), drawn over land wherever they can be. What is in none is the Pacific.
_OUTLINES = {
    "Red Sea": [(31, 30.5), (36, 30.5), (44, 16), (43.6, 12.7), (42.5, 12.2), (36, 15)],
    "Indian": [
        (20, -90), (20, 0), (36, 15), (40, 32), (99, 32), (99, 9.5), (101.5, 4.5), (103.6, 1.4),
        (103.5, -2.5), (105.8, -5.9), (110, -7.3), (114.4, -7.7), (116.5, -7.8), (118, -8.5),
        (123, -8.6), (127, -8.6), (131, -12.5), (133, -25), (146.9, -42), (146.9, -90),
    ],
    "tropical Atlantic": [
        (-67.3, -90), (-67.3, -55), (-71, -50), (-69, -20), (-77, -5), (-77.2, 7.8), (-78.8, 9.3),
        (-79.7, 9.15), (-80.8, 8.55), (-82.5, 8.8), (-84, 10), (-86, 13), (-91, 15.5), (-95, 17.2),
        (-100, 20), (-110, 45), (-110, 90), (60, 90), (45, 40), (36, 30.5), (31, 30.5), (20, 0),
        (20, -90),
    ],
}  # fmt: skip


def basin(lat: Floats, lon: Floats) -> np.ndarray:
    """The name of each point's basin."""
    names = np.where(lat < -5, "South Pacific", "tropical Pacific").astype(object)
    for name, outline in reversed(_OUTLINES.items()):
        names[within_outline(np.array(outline), (lon + 180) % 360 - 180, lat)] = name
    return names
