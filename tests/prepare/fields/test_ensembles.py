import numpy as np
import pytest
import xarray as xr

from paleocloud import InputError
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes
from paleocloud.pipeline.staging import stage
from paleocloud.prepare.fields.ensembles import less_controls, pooled
from paleocloud.prepare.fields.regrid import regridder, regular_grid
from paleocloud.readers.fields.grid import points, rectilinear
from paleocloud.study.inputs import FieldSpec
from tests import synthetic


@pytest.fixture
def staged(tmp_path):
    return lambda path, **spec: stage(
        "f", FieldSpec(path=str(tmp_path / path), **spec), str(tmp_path / "s"), Runner()
    ).open("f")


def members_of(fields):
    pool = pooled(fields, Notes(), climatological=True)
    return pool.on_grid(pool.series(np.flatnonzero(pool.valid)).T, "member")


def test_coarsening_keeps_the_area_mean():
    fine, coarse = (
        rectilinear(np.arange(89.25, -90, -1.5), np.arange(0.0, 360, 1.25)),
        regular_grid(4),
    )
    values = np.random.default_rng(0).normal(size=fine.lat.shape)
    moved = regridder(fine, coarse)(values)
    assert np.average(moved, weights=coarse.area) == pytest.approx(
        np.average(values, weights=fine.area)
    )


def test_refining_interpolates_across_the_date_line_and_from_scattered_cells():
    def smooth(grid):
        return grid.lat / 30 + np.sin(np.radians(grid.lon))

    coarse, fine = rectilinear(np.arange(-90.0, 91, 5), np.arange(0.0, 360, 5)), regular_grid(2)
    np.testing.assert_allclose(regridder(coarse, fine)(smooth(coarse)), smooth(fine), atol=1e-3)
    scattered = points(fine.lat.ravel(), fine.lon.ravel())
    np.testing.assert_allclose(
        regridder(scattered, regular_grid(10))(smooth(scattered))[3:-3],
        smooth(regular_grid(10))[3:-3],
        atol=0.02,
    )


def test_members_on_different_grids_meet_on_the_coarsest(staged, tmp_path):
    for name, size, level in (("a", 2, 1), ("b", 5, 2)):
        grid = {"lat": np.arange(-90 + size / 2, 90, size), "lon": np.arange(0.0, 360, size)}
        xr.DataArray(np.full([len(x) for x in grid.values()], level), grid, name="t").to_netcdf(
            tmp_path / f"run_{name}.nc"
        )
    fields = staged(
        "run_*.nc", members="files", grid="coarsest", region={"lat": [40, 60], "lon": [170, -170]}
    )
    assert [field.member for field in fields] == ["run_a", "run_b"]
    np.testing.assert_allclose(
        members_of(fields), np.array([1, 2])[:, None, None] * np.ones((4, 4))
    )


@pytest.mark.parametrize(
    ("relative", "expected", "units"),
    [(False, [36.525, -182.625], "mm/yr"), (True, [10, -25], "%")],
)
def test_controls_are_matched_by_name_and_rain_is_in_mm_a_year(
    staged, tmp_path, relative, expected, units
):
    for name, models, rates in (("run", ["x", "y"], [1.1, 1.5]), ("control", ["y", "x"], [2, 1])):
        flux = xr.DataArray(np.array(rates) / 86400, {"model": models}) * xr.ones_like(
            synthetic.yearly_field()[0].drop_vars("time")
        )
        flux.drop_attrs().rename("pr").to_netcdf(tmp_path / f"{name}.nc")
    fields = less_controls(
        staged("run.nc", members="model"), staged("control.nc", members="model"), relative, Notes()
    )
    np.testing.assert_allclose(members_of(fields)[:, 3, 3], expected)
    assert fields[0].units == units
    with pytest.raises(InputError, match="one control for each member"):
        less_controls(fields[:1], fields, relative, Notes())


@pytest.mark.parametrize(("years", "months"), [(3, slice(9, 33)), (1, slice(12))])
def test_an_ensembles_coldest_month_is_by_hydrological_year(staged, tmp_path, years, months):
    field = synthetic.monthly_field(years=years)
    field.to_netcdf(tmp_path / "a.nc")
    expected = field.values[months].reshape(-1, 12, *field.shape[1:]).min(axis=1).mean(axis=0)
    np.testing.assert_allclose(
        members_of(staged("a.nc", members="files", average="coldest-month"))[0], expected
    )
