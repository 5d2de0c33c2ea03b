import numpy as np

from paleocloud.kernels import sphere
from tests.textbook import ensemble as textbook


def test_the_taper_is_gaspari_and_cohns_of_the_haversine_distance():
    lat, lon = np.random.default_rng(0).uniform([-90, -360], [90, 360], (60, 2)).T
    points = sphere.unit_vectors(lat, lon)
    distance = textbook.haversine_km(lat[:, None], lon[:, None], lat, lon)
    expected = textbook.gaspari_cohn(distance, 6000)
    np.testing.assert_allclose(sphere.taper(points, points, 6000), expected, atol=1e-12)


def test_a_site_on_a_corner_goes_north_east_in_any_order_of_cells():
    lat, lon = np.array([-2.5, -2.5, 2.5, 2.5]), np.array([177.5, -177.5, 177.5, -177.5])
    corner = sphere.unit_vectors(np.zeros(1), np.array([180.0]))
    for order in ([0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]):
        index, _ = sphere.nearest(corner, sphere.unit_vectors(lat[order], lon[order]))
        assert order[index[0]] == 3
