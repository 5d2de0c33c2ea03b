import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import paleocloud
from paleocloud.analysis.job import Inputs
from paleocloud.methods.space_time import job
from tests.methods.test_space_time import TRUTH, ends, reconstruct, records

SHORT = {"chains": 1, "draws": 40, "warmup": 30}


def warned(result):
    return " ".join(json.loads(result.attrs["warnings"]))


def with_seasons(rows):
    """Summer cools by 3 K on the annual mean, in 15 cores of their own and in 10 that have both."""
    summer = rows.assign(season="summer", value=rows["value"] + 9 + (rows["age"] - 14000) / 2000)
    names = rows["name"].unique()
    annual = rows[~rows["name"].isin(names[:15])].assign(season="annual")
    return pd.concat([annual, summer[summer["name"].isin(names[:25])]])


@pytest.mark.slow
def test_a_gross_error_is_named_and_student_t_errors_keep_it_out_of_the_field():
    rows = records()
    bad = rows["name"] == rows["name"][0]
    rows.loc[bad, "value"] += 20
    at = {"lat": rows["lat"][0], "lon": rows["lon"][0]}
    plain, robust = (reconstruct(rows, errors=kind, **SHORT) for kind in ("gaussian", "student-t"))
    assert "Possible gross errors" in warned(plain)
    assert f"down-weighted 1 record to under 0.3 of the usual weight: {rows['name'][0]} " in warned(
        robust
    )
    assert (plain["t_mean"] - TRUTH).sel(at).mean() > 3
    assert abs((robust["t_mean"] - TRUTH).sel(at).mean()) < 0.7


def test_seasonal_records_are_not_read_as_annual():
    rows = with_seasons(records())
    result = reconstruct(rows, calibrate=True, **SHORT)
    change = (result["t_mean"] - TRUTH).mean(["lat", "lon"])
    assert abs(change[-1] - change[0]) < 0.6
    departure = result["season_departure"].sel(season="summer", season_lat=60)
    assert float(departure[0] - departure[-1]) == pytest.approx(3, abs=0.6)
    summer = result["record_season"] == "summer"
    assert float(result["record_offset"][summer].mean()) == pytest.approx(9, abs=0.7)


def test_a_run_that_needs_calibrating_says_so():
    tiny = {"chains": 1, "draws": 10, "warmup": 10}
    assert "calibrate = true" not in warned(reconstruct(records(), **tiny))
    assert "calibrate = true" in warned(reconstruct(records(error=2).assign(sd=0.5), **tiny))
    rows = with_seasons(records())
    assert "their seasons depart" in warned(reconstruct(rows, check_footing=False, **tiny))


@pytest.mark.slow
def test_a_bias_of_one_proxy_type_is_found():
    rows = records()
    warm = rows["name"] % 2 == 0
    rows = rows.assign(
        proxy_type=np.where(warm, "alkenone", "pollen"), value=rows["value"] + 2 * warm
    )
    bias = reconstruct(rows, calibrate=True, **SHORT)["type_bias"]
    assert float(bias.sel(kind="alkenone") - bias.sel(kind="pollen")) == pytest.approx(2, abs=0.5)


@pytest.mark.slow
def test_a_known_shared_error_does_not_average_away(monkeypatch):
    """With ends that say little, the level is as uncertain as the error that all records share."""
    original = job.set_up

    def shared(settings, inputs: Inputs, notes):
        proxies = inputs.proxies.assign(shared_sd=xr.full_like(inputs.proxies["lat"], 1.5))
        return original(settings, Inputs(inputs.fields, proxies=proxies), notes)

    monkeypatch.setattr(job, "set_up", shared)
    result = reconstruct(records(), start_sd=30, end_sd=30, **SHORT | {"draws": 80})
    assert float(result["t_area_mean_sd"].mean()) == pytest.approx(1.5, rel=0.25)


@pytest.mark.slow
def test_calibrating_holds_withheld_records_whose_errors_are_understated():
    rows, rng = records(), np.random.default_rng(1)
    level, trend = rng.normal(size=(2, 60))[:, rows["name"]]
    rows["value"] += 2 * level + trend * (rows["age"] - 14000) / 3000
    checks = {"validate": {"folds": 3, "draws": 60}} | SHORT | {"draws": 10, "warmup": 10}
    plain, fitted = (reconstruct(rows, calibrate=choice, **checks) for choice in (False, True))
    assert 0.82 < fitted["withheld_coverage_all"] < 0.97
    assert 0.82 < fitted["withheld_change_coverage_all"] < 0.97
    assert fitted["withheld_crps"].mean() < plain["withheld_crps"].mean()


@pytest.mark.slow
def test_withheld_records_are_predicted_and_a_free_offset_does_not_count():
    rows = records()
    rows["value"] += rows["name"]
    result = reconstruct(rows, offsets=True, validate={"folds": 2, "draws": 40}, **SHORT)
    assert 0.85 < result["withheld_coverage_all"] < 0.96
    # The best forecast of normal noise has a CRPS of its sd over the root of π.
    assert float(result["withheld_crps"].mean()) == pytest.approx(0.5 / np.pi**0.5, rel=0.25)
    assert result["withheld_crps_skill"] > 0.1


def test_records_in_one_cell_cannot_be_withheld():
    with pytest.raises(paleocloud.InputError, match="all records lie in one cell"):
        reconstruct(records().assign(lat=45, lon=10), validate={})


def test_a_site_is_compared_with_its_own_climate_and_not_its_large_cells(tmp_path, run):
    """Every record stands on a mountain, 12 K colder than the plain, that only the files resolve."""
    lat, lon, rng = np.arange(31.0, 70, 2), np.arange(1.0, 60, 2), np.random.default_rng(0)
    peaks = xr.DataArray(np.outer(lat % 10 == 5, lon % 10 == 5), {"lat": lat, "lon": lon})
    runs = 10 - 12.0 * peaks + xr.DataArray([-0.2, 0.2], {"member": [1, 2]})
    runs.rename("t").assign_attrs(units="degC").to_netcdf(tmp_path / "runs.nc")
    rows = xr.Dataset(coords={"lat": lat[2::5], "lon": lon[2::5], "age": [0, 500, 1000]})
    rows = rows.assign(sd=0.3, units="degC").to_dataframe().reset_index()
    rows = rows.assign(name=rows.index // 3, value=rng.normal(-2, 0.3, len(rows)))
    rows.to_csv(tmp_path / "records.csv", index=False)
    settings = {"start": "runs", "end": "runs", "field": "t", "ages": [1000, 0], "step": 500}
    study = {
        "name": "peaks",
        "fields": {"runs": {"path": tmp_path / "runs.nc", "members": "member", "grid": 10}},
        "proxies": {"path": tmp_path / "records.csv"},
        "reconstruct": {"method": "space-time", "calibrate": True} | settings | SHORT,
    }
    result = run(study)
    assert float(result["t_mean"].mean()) == pytest.approx(10 - 12 / 25, abs=0.4)
    assert float(result["record_offset"].mean()) == pytest.approx(-12 + 12 / 25, abs=0.4)


def test_a_bias_that_grows_in_cold_climates_is_not_taken_for_scatter():
    rows, north = records(), lambda lat: -0.8 * (lat - 55)
    sea = rows["name"] % 3 > 0
    bias = sea * np.maximum(-north(rows["lat"]), 0) / 2  # up to 8 K
    rows = rows.assign(
        proxy_type=np.where(sea, "alkenone", "pollen"),
        value=rows["value"] + north(rows["lat"]) + bias,
        sd=1,
    )
    sloping = [end + north(end["lat"]) for end in ends()]
    result = paleocloud.reconstruct_space_time(
        *sloping, rows, ages=[17000, 11000], field="t", calibrate=True, **SHORT
    )
    assert result["offset_spread"].sel(error_group="alkenone") < bias[sea].std() / 2


@pytest.mark.slow
def test_withheld_samples_get_the_scatter_that_their_steps_means_hide():
    """Each sample comes twice, 2 K above and below itself."""
    rows = records()
    rows = pd.concat([rows.assign(value=rows["value"] + side) for side in (-2, 2)])
    checks = {"validate": {"folds": 2, "draws": 60}} | SHORT | {"draws": 10, "warmup": 10}
    assert reconstruct(rows, calibrate=True, **checks)["withheld_change_coverage_all"] > 0.85
