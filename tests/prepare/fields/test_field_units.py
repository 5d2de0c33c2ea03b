"""Fields and records whose units alone do not say what their values are. All are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import paleocloud
from paleocloud import InputError
from paleocloud.first_study.writing import drafted
from paleocloud.messages import Notes
from paleocloud.observations.records import Records
from paleocloud.observations.units import in_celsius
from paleocloud.prepare.fields.arrays import arrays_of, field_from_array
from paleocloud.prepare.fields.climatology import read_climatology
from paleocloud.prepare.fields.rainfall import in_rate_of_records
from paleocloud.study.inputs import FieldSpec
from tests.prepare.fields.test_awkward_files import LAT, LON, maps, read


@pytest.fixture(params=["file", "memory"])
def field_of(request, tmp_path):
    def from_file(array):
        array.to_netcdf(tmp_path / "a.nc")
        return read(str(tmp_path / "a.nc"))

    return from_file if request.param == "file" else lambda array: field_from_array("f", array)


@pytest.mark.parametrize(
    ("level", "name", "units", "zero", "warned"),
    [
        (50, "tas", "degF", 32, False),
        (10, "tas", "degF", 32, True),
        (-10, "tas", "°F", 32, True),
        (0, "tas", "degF", 0, True),
        (-10, "tas_anomaly", "degF", 0, False),
        (-20, "tas", "degF anomaly", 0, False),
        (0, "tas", "degF absolute", 32, False),
    ],
)
def test_fahrenheit_counts_from_its_own_zero(field_of, level, name, units, zero, warned):
    array = maps(level=level, name=name, units=units)
    field = field_of(array)
    np.testing.assert_allclose(field.data["value"], (array - zero) / 1.8)
    assert (field.units, bool(field.notes.warnings)) == ("degC", warned)


def test_a_winters_file_in_fahrenheit_follows_the_summers(tmp_path):
    halves = [maps(6, 30, start, level, "tas", "degF") for start, level in ((0.5, 1), (6.5, 40))]
    for i, half in enumerate(halves):
        half.to_netcdf(tmp_path / f"{i}.nc")
    field, mean = read(str(tmp_path / "*.nc")), xr.concat(halves, "time").mean("time")
    np.testing.assert_allclose(field.data["value"][0], (mean - 32) / 1.8)


def test_records_in_fahrenheit_are_converted_by_their_stated_baselines():
    columns = {"units": ["degF"] * 2, "baseline": ["absolute", "anomaly"]}
    samples = {"value": [5.0, 9], "sd": [1.8, 1.8], "of_record": [0, 1]}
    data = {key: ("record", np.array(values, object)) for key, values in columns.items()}
    data |= {key: ("sample", values) for key, values in samples.items()}
    np.testing.assert_allclose(in_celsius(Records(xr.Dataset(data)), Notes())["value"], [-15, 5])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (maps(level=-258), "kelvin once too often"),
        (maps(level=-258, name="tas", units="K"), "kelvin once too often"),
        (maps(level=561, name="tas", units="K"), "temperature in K"),
        (maps(level=68), "in °F"),
        ((10 * maps(level=28)).round().assign_attrs(units="degC"), "kelvin, or in tenths"),
        (maps(level=1500, name="tmax"), "be in hundredths"),
        (maps(level=5, name="pr", units="kg m-2 s-1"), "precipitation in kg m-2 s-1"),
    ],
)
def test_impossible_values_are_refused_with_their_likely_cause(field_of, array, cause):
    with pytest.raises(InputError, match=f"impossible.*{cause}"):
        field_of(array)


@pytest.mark.parametrize(
    ("array", "warned"),
    [
        (maps(level=-70, name="tas"), False),
        (maps(level=-15), False),
        (maps(level=500, name="gdd5"), False),
        (maps(level=500, name="q"), True),
        (maps(level=200, name="tmax", units=""), True),
    ],
)
def test_extremes_and_what_may_be_no_temperature_are_kept(field_of, array, warned):
    field = field_of(array)
    np.testing.assert_allclose(field.data["value"], array)
    assert ("impossible" in str(field.notes.warnings)) == warned


def rain(level, name, units):
    return (level * maps(level=100, name=name) / 100).assign_attrs(
        units=units, long_name="Precipitation"
    )


@pytest.mark.parametrize(
    ("array", "factor"),
    [
        (rain(0.003, "tp", "m"), 365_250),
        (rain(0.09, "tp", "m/month"), 12_000),
        (rain(0.09, "tp", "m"), 1),
        (rain(0.003, "pr", "m"), 1),
    ],
)
def test_rain_in_metres_is_converted_only_if_its_period_is_known(field_of, array, factor):
    (field,) = in_rate_of_records({"f": [field_of(array)]}, ["mm/yr"], notes := Notes())["f"]
    np.testing.assert_allclose(field.flat("mean"), factor * array.mean("time").values.ravel())
    assert ("ECMWF" in str(notes.warnings)) == (factor == 365_250)


def test_rain_in_metres_of_an_unknown_period_is_refused_for_its_units():
    record = {"name": "A", "lat": 10, "lon": 130, "value": [1100], "sd": 50, "units": "mm/yr"}
    runs = rain(1.1, "pr", "m").rename(time="model").drop_vars("model")
    with pytest.raises(InputError, match=r'in mm/yr, but pr .* is in m\..*"m/yr"'):
        paleocloud.reconstruct_time_slice(runs, pd.DataFrame(record))


def with_climatology(name, months):
    normals = 20.0 + np.arange(months)[:, None, None] + np.zeros((len(LAT), len(LON)))
    normals = xr.DataArray(normals, dims=("month_number", "lat", "lon"), attrs={"units": "degC"})
    return xr.Dataset({name: normals.squeeze(), "sst": maps(24, level=0)})


@pytest.mark.parametrize("variable", [None, "sst"])
@pytest.mark.parametrize(("name", "months"), [("climatology", 12), ("usual", 12), ("sst_ltm", 1)])
def test_a_file_may_hold_its_own_climatology(tmp_path, variable, name, months):
    both, path = with_climatology(name, months), str(tmp_path / "a.nc")
    both.to_netcdf(path)
    field = read(path, variable=variable)
    np.testing.assert_allclose(field.data["value"], both["sst"])
    spec = FieldSpec(path=path, variable=variable, climatology=path)
    np.testing.assert_allclose(read_climatology(spec, field, Notes())[:, 0], 20 + np.arange(months))
    assert list(arrays_of(both)) == ["sst"]


def test_of_two_climatologies_the_fields_own_is_taken(tmp_path):
    both, path = with_climatology("sst_clim", 12), str(tmp_path / "a.nc")
    both.assign(air_clim=both["sst_clim"] - 5).to_netcdf(path)
    spec = FieldSpec(path=path, variable="sst", climatology=path)
    assert read_climatology(spec, read(path), Notes())[0, 0] == pytest.approx(20)


def test_init_finds_the_climatology_in_the_fields_file(tmp_path):
    with_climatology("climatology", 12).to_netcdf(path := str(tmp_path / "a.nc"))
    (tmp_path / "a.csv").write_text("name,lat,lon,year,SST (°C),sd\nA,10,130,1700,24,0.5")
    keys = drafted([path, str(tmp_path / "a.csv")])[0].sections["fields.sst"]
    assert {key: value for key, (value, _) in keys.items()} == {"path": path, "climatology": path}
