"""The linear methods on records as they really are. All inputs but the last test's are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import paleocloud
from paleocloud import reconstruct_kalman, reconstruct_reduced_space
from paleocloud.kernels.scores import NINETY
from tests import real_studies, synthetic

PRIOR, TRUTH = (
    synthetic.yearly_field(0, 300)[part].copy() for part in (slice(150), slice(150, None))
)
TRUTH["time"] = PRIOR["time"]
X, LAT, LON, AREA = synthetic.as_matrix(TRUTH)
YEARS = TRUTH["time"].values
FIELDS, RECENT = (
    {"sst": PRIOR, "obs": TRUTH},
    {"calibration": "obs", "calibration_years": [2026, 2100]},
)


def table(cells, values, **columns):
    """From (record, year)."""
    sites = synthetic.sites_on(TRUTH, cells).merge(pd.DataFrame({"year": YEARS}), how="cross")
    return sites.assign(value=np.ravel(values), **columns)


def red_noise(count, seed=0):
    return lfilter([0.75**0.5], [1, -0.5], np.random.default_rng(seed).normal(size=(count, 150)))


def said(result, key="warnings"):
    return " ".join(json.loads(result.attrs[key]))


def coverage(result):
    error = result["sst_mean"].values - TRUTH.values
    return (abs(error) <= NINETY * result["sst_sd"].values)[~np.isnan(error)].mean()


@pytest.mark.parametrize("calibrate", [False, True])
def test_records_of_noise_add_nothing(calibrate):
    rows = table(np.arange(100) % 64, np.random.default_rng(0).normal(size=(100, 150)), units="mm")
    result = reconstruct_kalman(FIELDS, rows, calibrate=calibrate, **RECENT)
    prior_sd = (AREA @ synthetic.as_matrix(PRIOR)[0]).std(ddof=1)
    assert result["sst_area_mean_sd"].mean() > 0.9 * prior_sd
    assert result["sst_area_mean"].std() < 0.2 * prior_sd
    assert "of 100 calibrated records do better than chance" in said(result)


@pytest.mark.parametrize("function", [reconstruct_kalman, reconstruct_reduced_space])
def test_raw_records_with_shared_red_noise_give_intervals_that_hold(function):
    cells = np.arange(0, 64, 3).repeat(4)
    values = 5 - X[cells] - red_noise(22).repeat(4, axis=0) - 0.5 * red_noise(88, 1)
    rows = table(cells, values, units="permil", direction="negative")
    checks = {"field": "obs", "years": [1951, 2025]}
    result = function(FIELDS, rows, calibrate=True, validate=checks, **RECENT)
    assert 0.85 < result["instrumental_coverage"] < 0.95
    assert result["instrumental_field_re"] > 0.3
    assert (result["record_slope"] < 0).all()
    if function is reconstruct_kalman:
        assert "Set reconstruct.calibrate = true" in said(
            function(FIELDS, rows, validate=checks, **RECENT)
        )


def test_the_instruments_outside_the_calibration_years_change_nothing():
    rows = table([3, 17, 40], X[[3, 17, 40]] + red_noise(3), units="mm")
    other = TRUTH.where(TRUTH["time"] > 2025, TRUTH + 3)
    a, b = (
        reconstruct_kalman({"sst": PRIOR, "obs": obs}, rows, calibrate=True, **RECENT)
        for obs in (TRUTH, other)
    )
    xr.testing.assert_allclose(a[["sst_mean", "sst_sd"]], b[["sst_mean", "sst_sd"]])


def test_scores_show_a_bias_and_are_those_of_the_stored_mean_and_sd():
    rows = table([3, 17, 40], X[[3, 17, 40]] + red_noise(3), units="mm")
    colder = TRUTH.where(TRUTH["time"] > 2025, TRUTH - 1) - 25
    result = reconstruct_kalman(
        {"sst": PRIOR, "obs": colder},
        rows,
        validate={"field": "obs", "years": [1951, 2025]},
        **RECENT,
    )
    mean, sd = (
        synthetic.as_matrix(result[k].rename(year="time"))[0] for k in ("sst_mean", "sst_sd")
    )
    truth = synthetic.as_matrix(colder)[0]
    error = mean - truth - (mean - truth)[:, 75:].mean(axis=1, keepdims=True)
    assert result["instrumental_bias"] == pytest.approx(AREA @ error[:, :75].mean(axis=1))
    assert result["instrumental_bias"] > 0.8
    assert result["instrumental_coverage"] == pytest.approx(
        AREA @ (abs(error) <= NINETY * sd)[:, :75].mean(axis=1)
    )
    overlapping = reconstruct_kalman(FIELDS, rows, validate={"field": "obs"}, **RECENT)
    assert "overlap, from 2026 to 2100" in said(overlapping)


def test_offsets_and_a_far_warmer_period_are_fitted_from_the_records():
    cells, rng = np.arange(0, 64, 2), np.random.default_rng(0)
    offsets = rng.normal(0, 2, 32)
    rows = table(cells, X[cells] + 5 + offsets[:, None] + 0.5 * red_noise(32), sd=0.5, units="degC")
    result = reconstruct_kalman(PRIOR, rows, calibrate=True, members=60, validate={})
    constant = result.sel(time_scale="constant")
    local = np.hypot(constant["widening_itself"], constant["widening_matern"])
    assert float(local) == pytest.approx(offsets.std(), rel=0.2)
    assert (
        abs((result["sst_area_mean"] - 5 - AREA @ X).mean()) < 2 * result["sst_area_mean_sd"].mean()
    )
    assert np.corrcoef(result["record_offset"], offsets)[0, 1] > 0.99
    assert 0.8 < result["withheld_block_coverage_all"] < 0.98
    assert (result["sst_member"].std("member") / result["sst_sd"]).mean() == pytest.approx(
        1, abs=0.15
    )


def test_a_decadal_record_informs_its_decades_but_not_their_years():
    decades = X[17].reshape(15, 10).mean(axis=1)
    rows = pd.DataFrame(
        {
            "name": "lake",
            "lat": LAT[17],
            "lon": LON[17],
            "year": YEARS[5::10],
            "value": decades,
            "sd": 0.02,
            "units": "degC",
        }
    )
    result = reconstruct_kalman(PRIOR, rows, calibrate=True, step=1, years=[1951, 2100]).sel(
        lat=LAT[17], lon=LON[17]
    )
    assert (result["record_count"] == 1).all()
    assert np.corrcoef(result["sst_mean"].values.reshape(15, 10).mean(axis=1), decades)[0, 1] > 0.95
    assert result["sst_sd"].min() > 0.85 * X[17].std()


def test_short_records_keep_a_stated_calibration_or_are_listed():
    rows = table(
        [3, 17, 40], X[[3, 17, 40]] + red_noise(3), units=np.repeat(["mm", "degC", "mm"], 150)
    )
    result = reconstruct_kalman(
        FIELDS, rows[(rows["name"] == "S0") | (rows["year"] < 2000)], calibrate=True, **RECENT
    )
    assert result["record_model"].values[:2].tolist() == ["calibrated", "direct"]
    assert "years of overlap" in result["record_reason"].values[2]


@pytest.mark.parametrize("columns", [{}, {"sd": 0.2, "proxy": "ring width"}])
def test_a_record_without_units_is_not_taken_for_a_temperature(columns):
    rows = table([17], 1 + 0.1 * (X[17] - 25), **columns)
    assert reconstruct_kalman(TRUTH - 25, rows)["record_slope"][0] == pytest.approx(0.1)
    with pytest.raises(paleocloud.InputError, match=r"proxies\.(units|sd)"):
        reconstruct_reduced_space(TRUTH - 25, rows)


def test_the_default_step_is_the_median_records():
    rows = table([3, 17, 40], X[[3, 17, 40]], sd=1, units="degC")
    result = reconstruct_kalman(PRIOR, rows[(rows["name"] == "S0") | (rows["year"] % 20 == 0)])
    assert set(np.diff(result["year"])) == {20}
    assert "follows the typical record" in said(result, "notes")


def test_the_reduced_space_sd_holds_the_truth():
    cells = np.arange(0, 64, 2)
    rows = table(cells, X[cells] + 0.2 * red_noise(32), sd=0.2, units="degC")
    result = reconstruct_reduced_space(PRIOR, rows, modes=3)
    assert coverage(result.assign(sst_sd=result["sst_sd_modes"])) < 0.5
    assert 0.86 < coverage(result) < 0.93


def test_a_bilinear_model_finds_both_slopes_and_equals_a_function():
    wet = synthetic.yearly_field(5, 150).assign_attrs(units="mm")
    fields = {"sst": TRUTH, "pr": wet}
    rows = table(
        [17],
        1 + 2 * X[17] - 3 * synthetic.as_matrix(wet)[0][17] + 0.01 * red_noise(1),
        units="mm",
        sd=0.5,
    )
    fitted = reconstruct_kalman(fields, rows, proxy_model="bilinear", moisture="pr")
    assert [fitted["record_slope"][0], fitted["record_moisture_slope"][0]] == pytest.approx(
        [2, -3], abs=0.01
    )
    given = reconstruct_kalman(
        fields,
        rows,
        moisture="pr",
        linear={"S0": {"slope": 2, "moisture_slope": -3, "intercept": 1}},
    )
    called = reconstruct_kalman(
        fields, rows, field=["sst", "pr"], proxy_model=lambda at: 1 + 2 * at["sst"] - 3 * at["pr"]
    )
    xr.testing.assert_allclose(given[["sst_mean", "sst_sd"]], called[["sst_mean", "sst_sd"]])


def test_screening_lists_the_records_that_it_leaves_out():
    rows = table([3, 17], X[[3, 17]] * [[1], [0]] + red_noise(2), units="mm")
    result = reconstruct_kalman(FIELDS, rows, screen=0.01, **RECENT)
    assert result["record_reason"].values.tolist() == ["", "its p-value is above 0.01"]
    assert result["record_count"].max() == 1


def test_a_moving_prior_is_the_fixed_prior_of_each_window():
    rows, warming = (
        table([3, 17], X[[3, 17]], sd=0.5, units="degC"),
        PRIOR + 0.02 * (PRIOR["time"] - 2000),
    )
    moving = reconstruct_kalman(
        warming.rename("sst"), rows, prior_window=40, years=[1990, 2000], validate={}
    )
    fixed = reconstruct_kalman(
        warming.sel(time=slice(1975, 2015)).rename("sst"), rows, years=[1995, 1995]
    )
    keys = ["sst_mean", "sst_sd", "sst_area_mean", "sst_area_mean_sd"]
    xr.testing.assert_allclose(moving[keys].sel(year=[1995]), fixed[keys])
    with pytest.raises(paleocloud.InputError, match="around 1900 CE it holds 0"):
        reconstruct_kalman(PRIOR, rows, prior_window=40, years=[1900, 2000])


def test_centred_runs_lose_the_differences_between_their_means():
    rows = table([3, 17], X[[3, 17]], sd=0.5, units="degC")
    apart, same = (
        reconstruct_kalman({"sst": [PRIOR + shift, TRUTH - shift]}, rows, centre_members=True)
        for shift in (2, 0)
    )
    xr.testing.assert_allclose(apart[["sst_mean", "sst_sd"]], same[["sst_mean", "sst_sd"]])


def test_fields_records_and_results_can_be_anomalies(run, tmp_path):
    rows, period = table([3, 17], X[[3, 17]], sd=0.5, units="degC"), [1961, 1990]
    TRUTH.to_netcdf(tmp_path / "sst.nc")
    rows.assign(value=rows["value"] + rows["lat"] / 2).to_csv(tmp_path / "p.csv", index=False)
    stored = run(
        {
            "name": "anomalies",
            "fields": {"sst": {"path": tmp_path / "sst.nc", "reference_years": period}},
            "proxies": {"path": tmp_path / "p.csv", "reference_years": period},
            "reconstruct": {"method": "kalman"},
        }
    )
    absolute = reconstruct_kalman(TRUTH, rows)["sst_mean"]
    xr.testing.assert_allclose(
        stored["sst_mean"], absolute - TRUTH.sel(time=slice(*period)).mean("time"), atol=1e-9
    )
    relative = reconstruct_kalman(TRUTH, rows, reference_years=period)["sst_mean"]
    xr.testing.assert_allclose(
        relative, absolute - absolute.sel(year=slice(*period)).mean("year"), atol=1e-9
    )


def test_pages_2k_as_downloaded_has_skill_and_errors_that_hold(data, run):
    result = run(real_studies.common_era(data, years=(1850, 2000)))
    assert result["instrumental_area_mean_rmse"] <= 0.15
    assert 0.85 <= result["instrumental_area_mean_coverage"] <= 0.95
    assert result["instrumental_field_re"] >= 0.2


@pytest.mark.parametrize("level", [0, pytest.param(25, marks=pytest.mark.slow)])
def test_a_cold_prior_that_absolute_records_correct_is_not_scored_as_a_bias(level):
    cells = np.arange(0, 64, 2)
    rows = table(cells, X[cells] + 0.2 * red_noise(32), sd=0.2, units="degC")
    fields = {"sst": (PRIOR - 2).assign_attrs(PRIOR.attrs), "obs": TRUTH - level}
    result = reconstruct_kalman(fields, rows, calibrate=True, validate={"field": "obs"})
    error = float((result["sst_area_mean"] - AREA @ X).mean())
    assert result["instrumental_bias"] == pytest.approx(0 if level else error, abs=1e-6)
    assert ("hides any bias" in said(result)) == bool(level)


def test_what_a_field_in_memory_loses_is_said():
    spiked = PRIOR.copy()
    spiked[40, 3, 3] = 80
    warnings = said(reconstruct_kalman(spiked, table([3], X[[3]], sd=0.5, units="degC")))
    assert "1 values outside the valid or possible range" in warnings
    assert "left out 1 cell with a value in only some steps" in warnings
