import numpy as np
import pytest

from paleocloud.kernels.matern import Lattice
from tests.textbook import matern


@pytest.mark.parametrize(("periodic", "west"), [(False, 10), (False, 135), (True, 0)])
def test_the_modes_give_the_correlation_of_the_full_matrix_in_any_order_of_cells(periodic, west):
    size, shape = 30 if periodic else 15, (4, 12 if periodic else 7)
    order = np.random.default_rng(0).permutation(np.prod(shape))
    lat, lon = (size * x.ravel()[order] for x in np.indices(shape))
    lattice = Lattice.around(lat - 45.0, (lon + west + 180) % 360 - 180.0, size, size, periodic)
    spectrum, cells = lattice.spectrum(70, 27), np.arange(len(order))
    expected = matern.correlation(*shape, 70 / size, 27, periodic)[np.ix_(order, order)]
    np.testing.assert_allclose(lattice.correlation(spectrum, cells), expected, atol=1e-10)
    applied, sd = (
        lattice.at_cells(spectrum * lattice.from_cells(np.eye(len(order)))),
        np.sqrt(lattice.variance(spectrum)),
    )
    np.testing.assert_allclose(applied / np.outer(sd, sd), expected, atol=1e-10)


def test_fields_are_extended_into_the_padding_by_kriging():
    lat, lon = (2.0 * x.ravel() for x in np.indices((3, 4)))
    lattice, values = (
        Lattice.around(lat, lon, 2, 2, False),
        np.random.default_rng(0).normal(size=(1, 12)),
    )
    covariance, known = (
        np.linalg.inv(matern.precision(9, 10, 5, 27)),
        lattice.rows * 10 + lattice.columns,
    )
    kriged = values.mean() + covariance[:, known] @ np.linalg.solve(
        covariance[np.ix_(known, known)], values[0] - values.mean()
    )
    np.testing.assert_allclose(lattice.extended(values, 10, 27).ravel(), kriged, atol=1e-8)
