import numpy as np
import pytest
import xarray as xr

from paleocloud.messages import Notes
from paleocloud.prepare.fields.arrays import arrays_of, field_from_array
from paleocloud.prepare.fields.regions import cut
from paleocloud.readers.fields.grid import find_grid


def curvilinear(lat, lon):
    coords = {"nav_lat": (("y", "x"), lat), "nav_lon": (("y", "x"), lon)}
    return find_grid(xr.Dataset({"v": (("y", "x"), 0 * lat)}, coords), "v", "f")


def test_the_corner_of_the_european_cordex_domain_is_where_it_is_published():
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    dataset = xr.Dataset(
        {"v": (("rlat", "rlon"), np.zeros((2, 2))), "pole": ((), 0, pole)},
        {"rlat": [-23.375, 0], "rlon": [-28.375, 0]},
    )
    grid = find_grid(dataset, "v", "f")
    np.testing.assert_allclose(grid.lat.diagonal(), [21.988, 50.75], atol=2e-3)
    np.testing.assert_allclose(grid.lon.diagonal(), [-10.064, 18], atol=2e-3)


def test_corners_in_radians_give_the_areas_of_spherical_triangles():
    radians = {"units": "radian"}
    dataset = xr.Dataset(
        {
            "v": ("ncells", [0.0, 0]),
            "clat_bnds": (("ncells", "nv"), np.radians([[0, 0, 90], [0, 0, 90]])),
            "clon_bnds": (("ncells", "nv"), np.radians([[0, 90, 0], [90, 120, 0]])),
        },
        {
            "clat": ("ncells", [0.5, 0.5], radians),
            "clon": ("ncells", np.radians([45, 105]), radians),
        },
    )
    grid = find_grid(dataset, "v", "f")
    np.testing.assert_allclose(grid.lon, [45, 105])
    np.testing.assert_allclose(grid.area, [np.pi / 2, np.pi / 6])


def test_uneven_bounds_weight_a_dataset_in_memory():
    dataset = xr.Dataset(
        {
            "v": (("time", "lat", "lon"), np.arange(8.0).reshape(2, 2, 2)),
            "lat_bnds": (("lat", "nv"), [[0, 30], [30, 90]]),
            "lon_bnds": (("lon", "nv"), [[350, 0], [0, 30]]),
        },
        {"time": [1, 2], "lat": [15.0, 45], "lon": [355.0, 15]},
    )
    (array,) = arrays_of(dataset).values()
    np.testing.assert_allclose(field_from_array("v", array).weights(), np.array([1, 3, 1, 3]) / 8)


def test_the_outer_copies_of_a_halo_and_a_fold_are_left_out():
    lat, lon = np.meshgrid(np.arange(0.0, 80, 10), np.arange(-20.0, 380, 20), indexing="ij")
    lat[-1], lon[-1] = lat[-2], lon[-2, ::-1]
    kept = cut(curvilinear(lat, lon % 360), None, "f", Notes())
    assert [each.tolist() for each in kept.index] == [list(range(7)), list(range(1, 19))]
    assert kept.inside.all()


@pytest.mark.parametrize("marker", [0, -1, -999])
def test_placeholders_go_but_a_real_cell_at_the_origin_stays(marker):
    lat, lon = np.meshgrid(np.arange(-4.0, 5), np.arange(-4.0, 5), indexing="ij")
    whole = curvilinear(lat.copy(), lon.copy())
    lat[:2, -3:] = lon[:2, -3:] = marker
    grid = curvilinear(lat, lon)
    assert np.isnan(grid.lat).sum() == 6
    np.testing.assert_allclose(grid.area, whole.area, rtol=3e-3)


@pytest.mark.parametrize("contiguous", [True, False])
def test_ragged_stations_meet_on_their_times_and_keep_their_names(contiguous):
    layout = (
        ("station", [2, 2], {"sample_dimension": "obs"})
        if contiguous
        else ("obs", [0, 0, 1, 1], {"instance_dimension": "station"})
    )
    dataset = xr.Dataset(
        {
            "t": ("obs", [1.0, 2, 4, 3]),
            "layout": layout,
            "time": ("obs", [0, 1, 1, 0], {"units": "years since 1990"}),
            "id": ("station", [b"Apia ", b"Koror"], {"cf_role": "timeseries_id"}),
            "lat": ("station", [-13.8, 7.3]),
            "lon": ("station", [-171.8, 134.5]),
        }
    )
    field = field_from_array("t", arrays_of(dataset)["t"])
    assert field.cell_names(np.arange(2)).tolist() == ["Apia", "Koror"]
    assert field.years.tolist() == [1990, 1991]
    assert field.series(np.arange(2)).tolist() == [[1, 2], [3, 4]]
