import gzip

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from paleocloud import InputError
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes
from paleocloud.pipeline import inputs, staging
from paleocloud.prepare.fields import field as field_module
from paleocloud.prepare.fields import plan, time_blocks
from paleocloud.prepare.fields.ensembles import less_controls
from paleocloud.store import zarr_io
from paleocloud.study.inputs import FieldSpec
from tests import synthetic


@pytest.fixture
def stage(tmp_path, monkeypatch):
    """Stage a file, or an array as one, in several pieces and tiles."""
    monkeypatch.setattr(plan, "BLOCK_BYTES", 1500)
    monkeypatch.setattr(time_blocks, "SLAB_BYTES", 3000)
    monkeypatch.setattr(field_module, "TILE_BYTES", 3000)

    def stage(source, **spec):
        if isinstance(source, xr.DataArray | xr.Dataset):
            source.to_netcdf(tmp_path / "in.nc")
            source = tmp_path / "in.nc"
        staged = staging.stage(
            "sst", FieldSpec(path=str(source), **spec), str(tmp_path / "store"), Runner()
        )
        (stage.url,) = staged.urls
        return staged.open("sst")[0]

    return stage


@pytest.fixture
def stage_real(tmp_path, data):
    def stage(name, **spec):
        spec = FieldSpec(path=str(data / name), **spec)
        return staging.stage("f", spec, str(tmp_path), Runner()).open("f")[0]

    return stage


def values(field):
    return field.on_grid(field.series(np.flatnonzero(field.valid)).T, "time")


def mean_by_days(monthly):
    return monthly.weighted(monthly.time.dt.days_in_month).mean("time", skipna=False)


def annual(monthly):
    return np.stack([mean_by_days(year) for _, year in monthly.groupby("time.year")])


@settings(derandomize=True, max_examples=30, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    calendar=st.sampled_from(["standard", "noleap", "360_day", "all_leap", "julian"]),
    flip=st.booleans(),
    west=st.booleans(),
    kelvin=st.booleans(),
    depth=st.booleans(),
    packed=st.booleans(),
    order=st.permutations(["time", "lat", "lon"]),
    names=st.sampled_from([("lat", "lon"), ("Latitude", "Longitude"), ("nav_lat", "nav_lon")]),
)
def test_how_a_file_is_laid_out_changes_nothing(
    stage, calendar, flip, west, kelvin, depth, packed, order, names
):
    clean = synthetic.monthly_field(calendar=calendar).round(2)
    field = (clean + 273.15).assign_attrs(units="K") if kelvin else clean.copy()
    field = field.isel(lat=slice(None, None, -1 if flip else 1)).transpose(*order)
    if west:
        field = field.assign_coords(lon=(field.lon + 180) % 360 - 180).sortby("lon")
    field = (field.expand_dims(z_t=[5.0]) if depth else field).rename(lat=names[0], lon=names[1])
    if packed:
        offset = 273.15 * kelvin
        field.encoding = {
            "dtype": "i2",
            "scale_factor": 0.01,
            "add_offset": offset,
            "_FillValue": -32768,
        }
    staged = stage(field, region={"lat": [-15, 25], "lon": [150, -130]})
    got = values(staged)
    got = got.assign_coords(lon=got.lon % 360).sortby(["lat", "lon"])
    np.testing.assert_allclose(
        got, annual(clean.sel(lat=slice(-15, 25), lon=slice(150, 230))), atol=1e-9
    )
    assert staged.years.tolist() == [1990, 1991, 1992, 1993]
    assert staged.units == "degC"
    area = np.cos(np.radians(staged.lat))
    np.testing.assert_allclose(staged.weights(), area / area.sum())


def test_a_season_is_labelled_by_its_first_year_and_incomplete_ends_are_dropped(stage):
    field = synthetic.monthly_field()
    staged = stage(field, average="apr-mar")
    assert staged.years.tolist() == [1990, 1991, 1992]
    np.testing.assert_allclose(values(staged)[1], mean_by_days(field[15:27]))
    assert "1989, 1993" in staged.notes.warnings[0]


def test_monthly_fields_lose_their_seasonal_cycle(stage):
    field = synthetic.monthly_field()[12:]
    expected = field.groupby("time.month") - field.groupby("time.month").mean()
    staged = stage(synthetic.monthly_field(), average="monthly", years=[1991, 1993])
    np.testing.assert_allclose(values(staged), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("average", "extreme"), [("warmest-month", np.max), ("coldest-month", np.min)]
)
def test_extreme_months_are_taken_cell_by_cell_in_each_year(stage, average, extreme):
    field = synthetic.monthly_field()
    by_year = field.values.reshape(4, 12, *field.shape[1:])
    np.testing.assert_allclose(values(stage(field, average=average)), extreme(by_year, axis=1))
    from_october = stage(field, average=average, year_start="oct")
    np.testing.assert_allclose(values(from_october)[0], extreme(field.values[9:21], axis=0))


def test_daily_values_average_to_their_years(stage):
    days = xr.date_range("1999-01-01", "2001-03-05")
    field = synthetic.yearly_field(steps=len(days)).assign_coords(time=days)
    np.testing.assert_allclose(values(stage(field)), field.groupby("time.year").mean()[:2])


@pytest.mark.parametrize("bounds", [True, False])
def test_means_stamped_at_the_end_belong_to_the_month_before(stage, bounds):
    field = synthetic.monthly_field(calendar="noleap")
    edges = np.append(0, field.time.dt.days_in_month.cumsum())
    attrs = {"units": "days since 0000-01-01", "calendar": "noleap"}
    stamped = field.assign_coords(time=("time", edges[1:], attrs)).to_dataset()
    if bounds:
        stamped["time_bound"] = (("time", "d2"), np.column_stack([edges[:-1], edges[1:]]))
        stamped.time.attrs["bounds"] = "time_bound"
    staged = stage(stamped)
    assert staged.years.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(values(staged), annual(field))
    assert bool(staged.notes.warnings) != bounds


@pytest.mark.parametrize(
    ("units", "times", "years"),
    [
        ("years since 1950-01-01", [-20000, -15000, 0], [-18050, -13050, 1950]),
        ("ka BP", np.float32([-22, -21.999, -21.998]), [-20050, -20049, -20048]),
        ("ka BP", [21, 6, 0.5], [-19050, -4050, 1450]),
        ("yr BP", [2, 1, -30], [1948, 1949, 1980]),
        ("months since 1960-01-01", [6, 18, 30], [1960, 1961, 1962]),
        ("day as %Y%m%d.%f", [8501231.5, 8511231.5, 8521231.5], [850, 851, 852]),
        ("days since 0000-01-01", [180, 545, 910], [0, 1, 2]),
    ],
)
def test_time_axes_become_years_ce(stage, units, times, years):
    field = synthetic.yearly_field(steps=3).assign_coords(time=("time", times, {"units": units}))
    assert stage(field).years.tolist() == years


def test_files_that_differ_by_rounding_and_units_join_in_time_order(stage, tmp_path):
    field = synthetic.monthly_field(lat=synthetic.LAT + 0.123456789)
    late = (field[18:] + 273.15).assign_attrs(units="kelvin")
    late.assign_coords(lat=late.lat.astype("f4")).to_netcdf(tmp_path / "part_a.nc")
    field[:18].to_netcdf(tmp_path / "part_b.nc")
    np.testing.assert_allclose(values(stage(tmp_path / "part_*.nc")), annual(field))
    field[:20].to_netcdf(tmp_path / "part_b.nc")
    np.testing.assert_allclose(values(stage(tmp_path / "part_*.nc")), annual(field))
    (field[:20] + 1).to_netcdf(tmp_path / "part_b.nc")
    with pytest.raises(InputError, match="two time steps fall at 1991-07"):
        stage(tmp_path / "part_*.nc")
    field[:18].assign_coords(lat=field.lat + 1).to_netcdf(tmp_path / "part_b.nc")
    with pytest.raises(InputError, match="grids differ"):
        stage(tmp_path / "part_*.nc")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["four.nc", "three.nc", "packed.nc.gz", "v3.zarr", "v2.zarr"])
@pytest.mark.parametrize("remote", [False, True])
def test_every_container_reads_alike_from_disk_and_the_web(stage, tmp_path, web, name, remote):
    field = synthetic.yearly_field(steps=4)
    if name.endswith("zarr"):
        field.to_dataset().to_zarr(tmp_path / name, zarr_format=int(name[1]))
    else:
        field.to_netcdf(
            tmp_path / name, format="NETCDF3_CLASSIC" if name == "three.nc" else "NETCDF4"
        )
    if name.endswith("gz"):
        (tmp_path / name).write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    np.testing.assert_array_equal(values(stage(f"{web if remote else tmp_path}/{name}")), field)


def test_a_curvilinear_grid_is_weighted_by_its_cells_areas(stage):
    field = synthetic.yearly_field(
        lat=np.arange(0.0, 70, 2), lon=np.arange(170.0, 200, 2), land=False
    )
    lat, lon = xr.broadcast(field.lat, field.lon)
    coords = {
        "time": field.time,
        "TLAT": (("j", "i"), lat.values),
        "TLONG": (("j", "i"), lon.values + lat.values / 4),
    }
    staged = stage(xr.DataArray(field.values, coords, ("time", "j", "i"), "SST"))
    area = np.cos(np.radians(lat.values.ravel()))
    np.testing.assert_allclose(staged.weights(), area / area.sum(), rtol=0.05)


def test_sea_ice_counts_as_freezing_and_gaps_leave_a_cell_out(stage):
    field = synthetic.yearly_field(land=False)
    field[3, 2, 2], field[5, 1, 1], field[6, 1, 2] = -1000, np.nan, 1e20
    staged = stage(field)
    assert values(staged)[3, 2, 2] == -1.8
    assert (~staged.valid).sum() == 2
    assert all(
        words in str(staged.notes.warnings) for words in ("2 cells", "sea ice", "fill values")
    )


def test_staged_data_is_reused_until_source_or_settings_change(stage, tmp_path, monkeypatch):
    field = synthetic.yearly_field()
    stage(field)
    first = stage.url
    with monkeypatch.context() as patch:
        patch.setattr(time_blocks.TimeBlock, "read", None)
        stage(tmp_path / "in.nc")
    assert stage.url == first
    stage(tmp_path / "in.nc", years=[1951, 1970])
    assert stage.url != first
    np.testing.assert_array_equal(values(stage(field + 1)), field + 1)


def test_interrupted_staging_is_done_again(stage, monkeypatch):
    field, write = synthetic.yearly_field(), zarr_io.write_chunks
    with monkeypatch.context() as patch:
        patch.setattr(zarr_io, "write_chunks", lambda *args: 1 / (args[2] == [0]) and write(*args))
        with pytest.raises(ZeroDivisionError):
            stage(field)
    np.testing.assert_array_equal(values(stage(field)), field)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_truncated_file_is_refused(stage, tmp_path, form):
    path = tmp_path / "cut.nc"
    synthetic.yearly_field().to_netcdf(path, format=form)
    path.write_bytes(path.read_bytes()[:-4000])
    with pytest.raises(InputError, match="damaged or incomplete"):
        stage(path)


def test_parts_of_chunks_cannot_be_written(tmp_path):
    zarr_io.create_array(str(tmp_path), "a", {"x": 10}, [4], float)
    zarr_io.write_chunks(str(tmp_path), "a", [8], np.ones(2))
    with pytest.raises(ValueError, match="not whole chunks"):
        zarr_io.write_chunks(str(tmp_path), "a", [2], np.ones(4))


def raw(data, name):
    return xr.open_dataset(data / "awkward" / name, decode_times=False)


def test_a_real_ocean_grid_keeps_its_own_areas(data, stage_real):
    source = raw(data, "FOSI.SST.eastern_pacific.nc")
    staged = stage_real("awkward/FOSI.SST.eastern_pacific.nc")
    assert staged.years[[0, -1]].tolist() == [1948, 2015]
    expected = source.SST.weighted(source.TAREA).mean(["nlat", "nlon"])
    np.testing.assert_allclose(staged.area_mean(), expected, rtol=1e-6)


def test_a_real_run_from_year_zero_has_its_northern_summer_in_july(data, stage_real):
    staged = stage_real(
        "awkward/b003_TS_200-299.nc", average="monthly", region={"lat": [40, 60], "lon": [60, 120]}
    )
    by_month = staged.data.value.mean(["lat", "lon"]).groupby("month").mean()
    assert (by_month.idxmax(), by_month.idxmin()) == (7, 1)
    assert staged.years[[0, -1]].tolist() == [16, 24]
    assert 10 < by_month.max() < 30


def test_real_years_since_1950_are_read(data, stage_real):
    staged = stage_real("awkward/example_climate_v1.3.0.nc", variable="BIO1")
    assert staged.years.tolist() == [-18050, -13050, -8050, -3050, 1950]
    expected = raw(data, "example_climate_v1.3.0.nc").BIO1.transpose("time", "lat", "lon")
    np.testing.assert_array_equal(staged.data.value, expected)


@pytest.mark.parametrize("model", ["CESM2", "KACE-1-0-G"])
def test_real_pressure_levels_must_be_chosen_from(data, stage_real, model):
    (path,) = data.glob(f"awkward/ta_Amon_{model}_*")
    with pytest.raises(InputError, match="2 values of 'plev'"):
        stage_real(path)
    staged = stage_real(path, select={"plev": 92500})
    source = xr.open_dataset(path, decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))
    assert staged.years[[0, -1]].tolist() == [1850, 2014]
    np.testing.assert_allclose(
        staged.data.value[-1], mean_by_days(source.ta[-12:, 1]) - 273.15, atol=1e-4
    )


@pytest.mark.parametrize("name", ["ice5g_21k_1deg.nc", "landmask_LGM_TraCE.nc"])
def test_real_single_maps_are_refused_for_having_no_time(stage_real, name):
    with pytest.raises(InputError, match="no time axis"):
        stage_real(f"awkward/{name}")


def test_a_control_is_cut_wider_than_the_region_and_subtracted_cell_by_cell(tmp_path):
    field = synthetic.yearly_field(land=False)
    field.to_netcdf(tmp_path / "run.nc")
    field[0].drop_vars("time").to_netcdf(tmp_path / "control.nc")
    region = {"lat": [-15, 25], "lon": [150, -130]}
    spec = FieldSpec(path=str(tmp_path / "run.nc"), region=region)
    run, control = (
        staging.stage("sst", each, str(tmp_path / "store"), Runner()).open("sst")
        for each in (spec, inputs.control_spec(spec, [str(tmp_path / "control.nc")]))
    )
    assert control[0].valid.size > run[0].valid.size
    (change,) = less_controls(run, control, False, Notes())
    expected = (field - field[0]).sel(lat=slice(-15, 25), lon=slice(150, 230))
    np.testing.assert_allclose(values(change), expected)
