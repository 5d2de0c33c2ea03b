import numpy as np
import pytest

from paleocloud.prepare.proxy_models.basins import basin

REEFS = {
    "Red Sea": [(29.5, 35), (28, 34), (14, 43)],
    "Indian": [
        (-28, 114),
        (-15.5, 123),
        (0, 99),
        (26.5, 54),
        (-27.5, 32.5),
        (-8, 116),
        (11.7, 43.2),
    ],
    "tropical Atlantic": [(-16, -6), (0, 6.5), (20, -92), (18, -87.5), (9.4, -82.2), (-18, 321.3)],
    "South Pacific": [(-22, 152.5), (-27, -109.5), (-9, 144), (-17, 179), (-21, 200)],
    "tropical Pacific": [
        (8, -82),
        (8.4, -79),
        (28, -111),
        (-5, 146),
        (8, 113),
        (11, 102),
        (-1, -90.5),
    ],
}


@pytest.mark.parametrize("name", REEFS)
def test_known_reefs_lie_in_their_basins(name):
    assert set(basin(*np.array(REEFS[name], float).T)) == {name}
