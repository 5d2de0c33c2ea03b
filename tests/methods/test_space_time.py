import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import paleocloud
from tests import synthetic

LAT, LON, AGES = np.arange(35.0, 76, 10), np.arange(-10.0, 101, 10), np.arange(17000, 10999, -500)
PLACES = [x.ravel() for x in np.meshgrid(LAT, LON, indexing="ij")]
TRUTH = xr.DataArray(
    synthetic.deglaciation(AGES, *PLACES).reshape(-1, 5, 12),
    {"age": AGES, "lat": LAT, "lon": LON},
    name="t",
)
QUICK = {"field": "t", "chains": 2, "draws": 100, "warmup": 50}


def ends(seed=0):
    noise = synthetic.smooth_noise(np.random.default_rng(seed), 8, 5, 12, 2).reshape(2, 4, 5, 12)
    return [
        TRUTH[i].drop_vars("age") + xr.DataArray(noise[i], dims=("member", "lat", "lon"))
        for i in (0, -1)
    ]


def records(age_sd=0, error=0.5, seed=0):
    rng = np.random.default_rng(seed)
    cell, ages = np.repeat(rng.choice(60, 35, replace=False), 15), rng.choice(AGES, 35 * 15)
    values = synthetic.deglaciation(ages, *PLACES)[np.arange(len(cell)), cell] + error * rng.normal(
        size=len(cell)
    )
    given = ages + age_sd * rng.normal(size=len(cell))
    return pd.DataFrame(
        {
            "name": cell,
            "lat": PLACES[0][cell],
            "lon": PLACES[1][cell],
            "age": given,
            "age_sd": age_sd,
            "value": values,
            "sd": error,
        }
    )


def reconstruct(rows, **settings):
    return paleocloud.reconstruct_space_time(*ends(), rows, ages=[17000, 11000], **QUICK | settings)


def coverage(result):
    return float(((result["t_quantile"][0] <= TRUTH) & (result["t_quantile"][-1] >= TRUTH)).mean())


def test_a_jump_is_found_and_the_summaries_are_those_of_the_draws():
    result = reconstruct(records())
    assert result["t_rate"].sel(quantile=0.5).idxmax() == 14500
    assert 0.85 <= coverage(result) <= 0.97
    draws = result["posterior_fields"]["t"]
    xr.testing.assert_allclose(draws.mean(["chain", "draw"]), result["t_mean"])
    xr.testing.assert_allclose(draws.std(["chain", "draw"], ddof=1), result["t_sd"])
    xr.testing.assert_allclose(
        draws.weighted(np.cos(np.radians(draws.lat))).mean(["lat", "lon"]),
        result["posterior"]["t_area_mean"],
    )


@pytest.mark.slow
def test_modelling_age_errors_covers_better_than_ignoring_them():
    rows = records(age_sd=600)
    assert abs(coverage(reconstruct(rows)) - 0.9) < abs(
        coverage(reconstruct(rows, age_uncertainty=False)) - 0.9
    )


def test_offsets_take_up_whatever_is_added_to_a_record():
    rows = records()
    with pytest.raises(paleocloud.InputError, match="offsets = true"):
        reconstruct(rows.assign(value=rows["value"] + 20))
    result = reconstruct(rows.assign(value=rows["value"] + rows["name"]), offsets=True)
    assert (result["record_offset"] - result["record"].astype(int)).std() < 1
    assert result["t_rate"].sel(quantile=0.5).idxmax() == 14500


def test_empty_steps_work_and_samples_outside_are_counted():
    rows = records()
    rows = rows[~rows["age"].isin([13500, 13000])]
    outside = pd.concat([rows[:3].assign(age=30000), rows[:2].assign(name="far", lat=-60)])
    result = reconstruct(pd.concat([rows, outside]))
    assert result["sample_count"].sel(age=[13500, 13000]).sum() == 0
    assert result["t_area_mean_sd"].sel(age=13000) > result["t_area_mean_sd"].sel(age=12000)
    said = " ".join(json.loads(result.attrs["warnings"]))
    assert all(
        words in said
        for words in (
            "3 of ",
            "outside the period",
            "2 samples in the period lie outside the domain",
        )
    )


@pytest.mark.slow
def test_a_time_slice_serves_as_an_end_with_a_changing_mask_and_experiments(
    run, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for name, end in zip(("start", "end"), ends(), strict=True):
        end.rename("t").to_netcdf(f"{name}.nc")
    TRUTH.age.attrs["units"] = "yr BP"
    TRUTH.to_netcdf("truth.nc")
    (xr.zeros_like(TRUTH) + ((TRUTH.lat > 70) & (TRUTH.age > 14000))).rename("ice").to_netcdf(
        "ice.nc"
    )
    records().to_csv("p.csv", index=False)
    shared = {"proxies": {"path": "p.csv"}}
    early = {
        "method": "time-slice",
        "ages": [17100, 16900],
        "draws": 50,
        "shrinkage": {"alpha": 0.3, "range_deg": 40},
    }
    first = run(
        shared
        | {
            "name": "early",
            "fields": {"t": {"path": "start.nc", "members": "member"}},
            "reconstruct": early,
        }
    )
    settings = {
        "method": "space-time",
        "start": "early",
        "end": "late",
        "mask": {"path": "ice.nc", "invert": True},
    } | QUICK
    fields = {"late": {"path": "end.nc", "members": "member"}, "truth": {"path": "truth.nc"}}
    checks = {"field": "truth", "steps": [1000, 400], "noise": 1, "samples": [10, 30], "draws": 40}
    result = run(
        shared | {"name": "all", "fields": fields, "reconstruct": settings, "validate": checks},
        report=True,
    )
    assert abs(result.t_mean[0] - first.t_mean).mean() < first.t_sd.mean()
    assert result.t_mean.sel(lat=75).isnull().all("lon").values.tolist() == (AGES > 14000).tolist()
    assert (result.experiment_skill.sel(statistic="rmse") < 1).all()
    assert result.experiment_skill.shape == (2, 1, 7)
    area, skill = np.cos(np.radians(result.lat)), result.experiment_skill.isel(repeat=0)
    for key, power in (("rmse", 2), ("bias", 1), ("crps", 1), ("coverage_90", 1)):
        by_cell = result["experiment_" + key.removesuffix("_90")] ** power
        np.testing.assert_allclose(
            by_cell.weighted(area).mean(["lat", "lon"]),
            skill.sel(statistic=key) ** power,
            atol=1e-5,
        )
