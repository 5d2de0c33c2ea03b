"""Today's land, sea and continents, from the built-in 0.5° mask."""

from functools import cache

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.sphere import within_outline
from paleocloud.readers.fields import gridded

_CELL_DEG = 0.5
_ROUNDING = 1e-4  # degrees; coordinates may have been stored in single precision

# Outlines as (lon, lat), drawn over the sea wherever they can be. Land belongs to the first that
# holds it, so a later one may overlap it freely. Longitudes past 180 continue east of the date line.
_OUTLINES = {
    "antarctica": [(-180, -90), (180, -90), (180, -60), (-180, -60)],
    "greenland": [
        (-44, 58), (-57, 62), (-58, 68), (-74, 76), (-73.8, 78.4), (-70, 79.7), (-66.5, 80.8),
        (-61, 82), (-55, 85), (-10, 85), (-10, 76), (-20, 69), (-30, 65),
    ],
    "south-america": [
        (-77.9, 7.2), (-77.4, 8.7), (-77, 12), (-71, 13), (-60.5, 11.6), (-25, 0), (-25, -60),
        (-95, -60), (-95, 2), (-80, 5),
    ],
    "north-america": [
        (-120, 5), (-180, 48), (-180, 58), (-172.5, 63.8), (-169, 65.5), (-169, 90), (-45, 90),
        (-45, 5),
    ],
    "africa": [
        (-30, 10), (-30, 30), (-10, 35.9), (-5, 35.95), (-1, 36.4), (4, 37.8), (11, 38), (12, 36),
        (15, 34.5), (30, 33.5), (32.3, 31.6), (32.5, 29.9), (33.9, 27.6), (38, 21), (43.3, 12.6),
        (45, 12), (52, 13), (65, 0), (65, -40), (-20, -40),
    ],
    "europe": [
        (-32, 30), (-32, 83), (70, 83), (70, 76.5), (63, 72), (66, 68.5), (60, 65), (59, 61),
        (59.5, 55), (58.6, 51.2), (51.5, 51.2), (51.8, 47), (49.5, 41), (44, 42.7), (40, 43.4),
        (34, 43), (29.1, 41.3), (29, 40.9), (26.7, 40.4), (26, 39.9), (26, 38), (27.3, 36), (27, 30),
    ],
    "australia": [(110, -45), (110, -13), (125, -11.5), (131, -10.3), (143, -10.1), (155, -15), (155, -45)],
    "oceania": [(131, -60), (131, 10), (145, 22), (180, 30), (255, 30), (255, -60)],
    "asia": [(25, -12), (25, 85), (192, 85), (192, -12)],
}  # fmt: skip
_PARTS = {"oceania": ("australia", "oceania")}


def at_sea(lat: Floats, lon: Floats) -> Bools:
    """Whether each place is at sea. All must have finite coordinates."""
    return _sea()[_cells(lat, lon)]


def on_continent(name: str, lat: Floats, lon: Floats) -> Bools:
    numbers = [list(_OUTLINES).index(part) for part in _PARTS.get(name, (name,))]
    return np.isin(_continents()[_cells(lat, lon)], numbers)


def land_points() -> tuple[Floats, Floats]:
    """The latitudes and longitudes of the centres of all the mask's land cells."""
    rows, columns = np.nonzero(~_sea())
    return (rows + 0.5) * _CELL_DEG - 90, (columns + 0.5) * _CELL_DEG - 180


def _cells(lat: Floats, lon: Floats) -> tuple[Ints, Ints]:
    """A place on an edge goes to the northern cell, and the eastern, as with any other mask."""
    rows = np.clip((lat + 90 + _ROUNDING) // _CELL_DEG, 0, len(_sea()) - 1)
    columns = (lon + 180 + _ROUNDING) // _CELL_DEG % _sea().shape[1]
    return rows.astype(int), columns.astype(int)


@cache
def _sea() -> Bools:
    """(lat, lon), northward from the South Pole and eastward from 180°W."""
    with gridded.open_source("builtin://sea") as dataset:
        return dataset["sea"].values != 0


@cache
def _continents() -> Ints:
    """On the same grid, each cell's place in `_OUTLINES`, or -1."""
    lat, lon = land_points()
    of_land = np.full(len(lat), -1)
    for number, corners in enumerate(_OUTLINES.values()):
        outline, left = np.array(corners), np.flatnonzero(of_land < 0)
        west = outline[:, 0].min()
        of_land[left[within_outline(outline, (lon[left] - west) % 360 + west, lat[left])]] = number
    numbers = np.full(_sea().shape, -1)
    numbers[~_sea()] = of_land
    return numbers
