"""Synthetic files as models and archives write them, read through a study's keys."""

import numpy as np
import pytest
import xarray as xr

from paleocloud import InputError
from paleocloud.messages import Notes
from paleocloud.prepare.fields.arrays import field_from_array
from paleocloud.prepare.fields.climatology import climatology_of_array
from paleocloud.prepare.fields.ensembles import less_controls
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.rainfall import in_rate_of_records
from paleocloud.prepare.fields.sources import outline, sources
from paleocloud.study.inputs import ControlSpec, FieldSpec

LAT, LON = np.arange(2.5, 30, 5), np.arange(122.5, 150, 5)
DAYS = {"units": "days since 1950-01-01", "calendar": "360_day"}


def maps(steps=6, days=360, start=0.5, level=20.0, name="sst", units="degC", lat=LAT, lon=LON):
    values = level + np.random.default_rng(0).normal(size=(steps, len(lat), len(lon)))
    coords = {"time": ("time", days * (np.arange(steps) + start), DAYS), "lat": lat, "lon": lon}
    return xr.DataArray(values, coords, name=name, attrs={"units": units})


def marked(array, marker):
    return array.where(array.lon > LON[0], marker)


@pytest.fixture
def save(tmp_path):
    def save(array, name="f.nc"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        array.to_netcdf(tmp_path / name)
        return str(tmp_path / name)

    return save


def members(path, kind=FieldSpec, **keys):
    fields = []
    for plan in sources("f", kind(path=path, **keys)):
        data = outline(plan, whole=True)
        values = np.concatenate([block.read()[0] for block in plan.time_blocks()])
        fields.append(Field.of("f", data.assign(value=(("time", *data["area"].dims), values))))
    return fields


def read(path, **keys):
    (field,) = members(path, **keys)
    return field


@pytest.mark.parametrize(
    ("clean", "marker", "attrs"),
    [
        (maps(level=290, units="K"), 0, {}),
        (maps(), 0, {}),
        (maps().round(1), 0, {}),
        (maps(), -273.15, {}),
        (maps(), -50, {}),
        (maps(name="tas").astype("f4"), -99.99, {}),
        (maps(level=35, name="sos", units="1e-3"), 0, {}),
        (maps(level=35, name="sos", units="psu"), 500, {}),
        (maps(level=5, name="pr", units="mm/day"), -1, {}),
        (maps(level=0, name="d18o", units="permil"), -999.9, {}),
        (maps(level=0, name="z", units="m"), 9999, {}),
        (maps(name="z", units="m"), 7, {"valid_min": 10}),
        (maps(name="z", units="m"), 7, {"missing": "7.f"}),
    ],
)
def test_markers_are_missing_in_a_file_and_in_memory(save, clean, marker, attrs):
    array = marked(clean, marker).assign_attrs(attrs)
    expected = clean[:, :, 1:].mean("time") - 273.15 * (clean.units == "K")
    for field in (read(save(array)), *(field_from_array("f", a) for a in (array, array.chunk(2)))):
        np.testing.assert_allclose(
            field.series(np.flatnonzero(field.valid)).mean(1), expected.values.ravel(), atol=1e-5
        )
        assert "counted as missing" in str(field.notes.warnings)
    assert (array[..., 0] == np.array(marker, array.dtype)).all()


def test_real_values_that_look_like_markers_are_kept():
    polar = maps(level=3).round(1) + xr.DataArray(np.linspace(-3, 6, 6).round(), {"lat": LAT})
    polar[0, 0, :3] = 0
    rain = (300 * maps(level=3)).round().rename("pr").assign_attrs(units="mm/yr")
    rain[0, 0, :2] = [999, 99]
    dry = marked(maps(level=5, name="pr", units="mm/day"), 0)
    converted = maps().assign_attrs(valid_range=[270, 310])
    for array in (polar.assign_attrs(units="degC"), rain, dry, converted):
        assert field_from_array("f", array).valid.all()


def test_zeros_among_anomalies_are_warned_of_until_the_study_says(save):
    path = save(marked(maps(level=0), 0))
    assert read(path).valid.all()
    assert "missing = 0" in read(path).notes.warnings[0]
    assert read(path, missing=0).valid.sum() == 30


@pytest.mark.parametrize("limits", [np.int16([-9000, 9000]), np.float32([11, 29])])
def test_a_packed_range_may_be_given_packed_or_not(save, limits):
    packed = marked(((maps() - 20) * 1000).round(), 20_000).astype("i2")
    packed = packed.assign_attrs(units="m", scale_factor=1e-3, add_offset=20.0, valid_range=limits)
    for field in (read(save(packed)), field_from_array("f", packed)):
        assert field.valid.sum() == 30
        np.testing.assert_allclose(field.data.value[..., 1:], maps()[..., 1:], atol=1e-3)


def test_a_mask_applies_before_regridding(save):
    sea = save(marked(xr.ones_like(maps()[0]), -9999).drop_attrs(), "sea.nc")
    field = read(save(marked(0 * maps() + 10, 30)), grid=15, mask=sea)
    np.testing.assert_allclose(field.series(np.flatnonzero(field.valid)), np.full((4, 6), 10))


def test_an_area_file_weights_the_cells_in_whatever_order_it_has_them(save):
    area = abs(maps(level=0)[0]).rename("areacello").drop_vars("time")
    field = read(save(maps()), area=save(area[::-1], "area.nc"))
    np.testing.assert_allclose(field.area_mean(), maps().weighted(area).mean(["lat", "lon"]))
    with pytest.raises(InputError, match="`area` file of that grid"):
        read(save(maps()), area=save(area[1:], "area.nc"))


def test_monthly_totals_add_up_to_the_records_yearly_rain(save):
    rain = maps(24, level=90, name="precip", units="mm")
    rain = rain.assign_coords(time=xr.date_range("1950", periods=24, freq="MS"))
    fields = {"f": [read(save(rain))]}
    assert in_rate_of_records(fields, ["mm/month"], Notes())["f"][0].units == "mm/month"
    (field,) = in_rate_of_records(fields, ["mm/yr"], Notes())["f"]
    np.testing.assert_allclose(
        field.series(np.array([0]))[0], rain.groupby("time.year").sum()[:, 0, 0]
    )


@pytest.mark.parametrize("start", [-1 / 3, 1 / 6, 59.5 / 90])
def test_seasonal_means_make_seasons_and_years(save, start):
    """They are stamped on 1 December, 16 January or 30 February."""
    seasons = maps(8, 90, start)
    path = save(seasons)
    np.testing.assert_allclose(read(path, average="jja").data.value, seasons[2::4])
    assert read(path, average="djf").years.tolist() == [1949, 1950]
    years = read(path)
    assert years.years.tolist() == [1950, 1951]
    np.testing.assert_allclose(years.data.value, seasons.coarsen(time=4).mean())
    with pytest.raises(InputError, match="needs monthly values"):
        read(path, average="jul-aug")


def test_one_season_a_year_is_known_by_its_bounds_or_the_study(save):
    winters = maps(start=15 / 360).to_dataset()
    with pytest.raises(InputError, match='season = "dec-feb"'):
        read(save(winters), average="djf")
    assert read(save(winters), average="djf", season="djf").years[0] == 1949
    winters["time_bnds"] = ("time", "nv"), winters.time.values[:, None] + [-45, 45]
    assert read(save(winters), average="djf").years[0] == 1949


def test_the_study_says_which_of_two_overlapping_files_counts(save):
    paths = [save((maps()[2:] + 1).assign_attrs(maps().attrs), "a.nc"), save(maps()[:4], "b.nc")]
    with pytest.raises(InputError, match="overlap = "):
        read(paths)
    for overlap, raised in (("first", 2), ("last", 4)):
        change = read(paths, overlap=overlap).data.value[:, 0, 0] - maps().values[:, 0, 0]
        np.testing.assert_allclose(change, np.arange(6) >= 6 - raised)
    assert read(paths, years=[1954, 1955]).years.tolist() == [1954, 1955]


@pytest.mark.parametrize(
    ("form", "grouping", "attrs"),
    [
        ("tas_{run}_r1i1p1_{start}01-{end}12.nc", "files", False),
        ("{run}.cam.h0.{start}-01.nc", "files", False),
        ("{run}/tas.{start}.nc", "files", False),
        ("{start}{run}{end}x{start}y.nc", "files", True),
        ("{run}/{end}x{start}y.nc", "folders", False),
        ("{run}{end}x{start}y.nc", "paths", False),
    ],
)
def test_a_members_pieces_are_joined(save, tmp_path, form, grouping, attrs):
    for level, run in enumerate("ab"):
        whole = maps(level=10 * level).to_dataset()
        for i in (0, 3):
            piece = whole.isel(time=slice(i, i + 3)).assign_attrs(
                {"source_id": run} if attrs else {}
            )
            save(piece, form.format(run=run, start=1950 + i, end=1952 + i))
    path = [str(tmp_path / form.format(run=run, start="*", end="*")) for run in "ab"]
    fields = members(path, members=grouping)
    np.testing.assert_allclose([f.data.value for f in fields], [maps(level=0), maps(level=10)])
    if grouping == "paths":
        with pytest.raises(InputError, match='members = "paths"'):
            members(path, members="files")


def test_runs_of_the_same_years_stay_apart(save):
    paths = [save(maps() + i, f"run.{1001 + i}.nc") for i in range(3)]
    assert len(members(paths, members="files")) == 3


def test_a_control_of_one_map_on_a_finer_grid_is_subtracted(save):
    fine = maps(lat=np.arange(1.25, 30, 2.5), lon=np.arange(121.25, 150, 2.5))[0].drop_vars("time")
    control = read(
        save((0 * fine + fine.lon / 10).rename("sst").assign_attrs(units="degC"), "c.nc"),
        kind=ControlSpec,
    )
    (field,) = less_controls([read(save(maps()))], [control], False, Notes())
    np.testing.assert_allclose(field.series(np.arange(36)).T.reshape(6, 6, 6), maps() - LON / 10)


@pytest.mark.parametrize("months", ["dates", "numbers", "names"])
def test_a_climatology_is_put_in_order_from_january(months):
    usual = maps(12, 30)
    labels = {
        "dates": ("time", 30.0 * np.arange(9, 21) + 15, DAYS),
        "numbers": np.roll(np.arange(1, 13), 3),
        "names": np.roll(xr.date_range("2000", periods=12, freq="MS").month_name(), 3),
    }
    turned = usual.roll(time=3).assign_coords(time=labels[months])
    found = climatology_of_array(field_from_array("f", maps()), turned, Notes())
    np.testing.assert_allclose(found, usual.values.reshape(12, -1))


def test_real_glacial_oceans_are_all_sea(data):
    fields = members(str(data / "ensembles/lgm-absolute/*_tos*.nc"), members="files")
    assert len(fields) == 15
    for field in fields:
        assert -2.5 < field.flat("mean")[field.valid].min() < -1.5
        assert field.units == "degC"


def test_an_undeclared_marker_among_packed_values_is_missing(save):
    packed = marked(((maps() - 20) * 1000).round(), -32768).astype("i2")
    field = read(save(packed.assign_attrs(units="m", scale_factor=1e-3, add_offset=20.0)))
    assert field.valid.sum() == 30


def test_a_control_of_one_map_must_be_said_to_hold_the_season(save):
    path = save(maps()[0].drop_vars("time"))
    with pytest.raises(InputError, match='season = "jun-aug"'):
        read(path, kind=ControlSpec, average="jja")
    control = read(path, kind=ControlSpec, average="jja", season="jja")
    np.testing.assert_allclose(control.data["mean"], maps()[0])


def test_ring_widths_convert_no_rain_and_rain_converts_no_wind():
    rain, wind = maps(name="pr", units="mm/day"), maps(name="uas", units="m/s")
    fields = {str(a.name): [field_from_array("f", a)] for a in (rain, wind)}
    for records, expected in (("mm", ["mm/day", "m/s"]), ("mm/yr", ["mm/yr", "m/s"])):
        found = in_rate_of_records(fields, [records], Notes())
        assert [each[0].units for each in found.values()] == expected
