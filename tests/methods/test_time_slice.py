import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from paleocloud_flows.demos import ready_to_run, studies_of

import paleocloud
from paleocloud.methods.time_slice import models
from tests import real_studies, synthetic
from tests.textbook import time_slice as textbook

GRID = {"lat": np.arange(40.0, 50, 2), "lon": np.arange(0.0, 14, 2)}
ENSEMBLE = (
    (synthetic.yearly_field(steps=5, land=False, **GRID) - 25)
    .rename(time="member")
    .assign_coords(member=list("abcde"))
)
CELLS = np.array([3, 8, 8, 20, 31])
ROWS = synthetic.sites_on(ENSEMBLE.rename(member="time"), CELLS).assign(
    value=[1, -0.5, 0, 2, 0.3], sd=[0.5, 0.3, 0.8, 1, 0.4]
)
FIXED = {"shrinkage": {"alpha": 0.3, "range_deg": 8, "angle_deg": 27}, "calibrate": False}


def warnings(result):
    return " ".join(json.loads(result.attrs["warnings"]))


@pytest.mark.parametrize("joint", [False, True])
def test_the_gaussian_model_is_dense_conditioning(joint):
    fields = {"a": ENSEMBLE, "b": ENSEMBLE**2} if joint else {"a": ENSEMBLE}
    variable = np.array([0, 0, 1, 1, 0]) * joint
    result = paleocloud.reconstruct_time_slice(
        fields,
        ROWS.assign(field=np.array(["a", "b"])[variable]),
        field=list(fields),
        process="gaussian",
        **FIXED,
    )
    members = np.stack([field.values.reshape(5, -1) for field in fields.values()], axis=-1)
    prior, seen = (
        textbook.shrinkage_covariance(members, (5, 7), 0.3, [4, 4], [27, 27]),
        CELLS * len(fields) + variable,
    )
    gain, mean = (
        prior[:, seen] @ np.linalg.inv(prior[np.ix_(seen, seen)] + np.diag(ROWS["sd"] ** 2)),
        members.mean(axis=0).ravel(),
    )
    mean, sd = (
        mean + gain @ (ROWS["value"] - mean[seen]),
        np.sqrt(np.diag(prior - gain @ prior[seen])),
    )
    ours, spread = (
        np.stack([result[f"{name}_{key}"].values.ravel() for name in fields], axis=-1).ravel()
        for key in ("mean", "sd")
    )
    assert (abs(ours - mean) < 4.5 * sd / np.sqrt(4000)).all()
    np.testing.assert_allclose(spread, sd, rtol=0.055)
    np.testing.assert_allclose(
        result["a_uncertainty_reduction"].values.ravel(),
        (1 - sd / np.sqrt(np.diag(prior)))[:: len(fields)],
        atol=0.08,
    )
    assert result.attrs["converged"] == "yes"
    assert result["posterior"]["a"].dims == ("chain", "draw", "lat", "lon")


def test_a_short_run_says_that_it_has_not_converged(study, cli, scheduler):
    ENSEMBLE.to_netcdf("sst.nc")
    ROWS.to_csv("p.csv", index=False)
    study.write_text(
        'name = "s"\n[fields.t]\npath = "sst.nc"\nmembers = "member"\n[proxies]\npath = "p.csv"\n[reconstruct]\nmethod = "time-slice"\ndraws = 12\n'
    )
    code, out, errors = cli("run", study, "--no-prefect", "--scheduler", scheduler)
    assert (code, "NOT CONVERGED" in out, "NOT converged" in errors) == (0, True, True)
    assert (
        "NOT CONVERGED" in next(study.parent.glob("paleocloud-store/results/s/*.html")).read_text()
    )
    stored = xr.open_datatree(
        next(study.parent.glob("paleocloud-store/results/s/*.zarr")), engine="zarr"
    )
    assert stored.attrs["converged"] == "no"
    xr.testing.assert_allclose(
        stored["posterior"]["t"],
        paleocloud.reconstruct_time_slice({"t": ENSEMBLE}, ROWS, draws=12)["posterior"]["t"],
        atol=1e-3,
    )
    assert cli("export", "s", "all.nc")[0] == 0
    assert xr.load_dataset("all.nc", group="posterior").sizes["draw"] == 12


def test_zero_errors_and_cells_without_spread_are_handled_and_reported():
    flat = ENSEMBLE.copy()
    flat[:, 0, 3] = 0.25
    result = paleocloud.reconstruct_time_slice(
        flat, ROWS.assign(sd=[0, 0.3, 0.8, 1, 0.4]), draws=100
    )
    assert all(
        words in warnings(result) for words in ("1 error of zero", "do not differ at 1 cell")
    )
    assert (result["sst_sd"] > 0).all()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (ENSEMBLE[:1], "one member has no spread"),
        (ENSEMBLE[:2], "needs three members"),
        (ENSEMBLE[[0, 0, 0]], "do not differ anywhere"),
    ],
)
def test_too_poor_an_ensemble_is_refused(members, message):
    with pytest.raises(paleocloud.InputError, match=message):
        paleocloud.reconstruct_time_slice(members, ROWS)


def test_relative_precipitation_cannot_fall_below_nothing():
    result = paleocloud.reconstruct_time_slice(
        (30 * ENSEMBLE - 70).assign_attrs(units="%"),
        ROWS.assign(value=-90, sd=20),
        draws=50,
        **FIXED,
    )
    assert result["posterior"]["sst"].min() == -100


def test_the_six_models_are_compared_in_twins_and_on_the_records():
    result = paleocloud.reconstruct_time_slice(
        ENSEMBLE, ROWS, draws=50, validate={"compare": True, "twins": 1}, **FIXED
    )
    assert result["sst_compared_skill"].shape == (6, 7)
    xr.testing.assert_allclose(
        result["sst_compared_skill"].sel(model="regression shrinkage", drop=True),
        result["sst_twin_skill"][0],
    )
    assert result["compared_left_out"].sel(model="regression shrinkage") == pytest.approx(
        float(result["withheld_crps"].mean()), rel=0.1
    )


def test_the_roughness_of_a_plane_is_half_its_squared_slope():
    plane = (
        ENSEMBLE * 0 + 0.5 * ENSEMBLE.lat + ENSEMBLE.lon + xr.DataArray(np.arange(5), dims="member")
    )
    result = paleocloud.reconstruct_time_slice(
        plane.rename("t"), ROWS, draws=10, check_footing=False, **FIXED
    )
    np.testing.assert_allclose(result["t_roughness_member"], (1**2 + 2**2) / 2)


def test_only_fossil_samples_within_the_period_count(monkeypatch):
    monkeypatch.setattr(models, "RESPONSE_DRAWS", 10)
    modern = pd.DataFrame(
        np.random.default_rng(0).uniform(-9, 9, (80, 4)), columns=["a", "b", "Quercus", "Picea"]
    )
    modern[["Quercus", "Picea"]] = (modern[["Quercus", "Picea"]] > 0).astype(int)
    fossil = ROWS.loc[[0, 0, 0, 1], ["name", "lat", "lon"]].assign(
        age=[6000, 12000, np.nan, 9000], Quercus=[3, 0, 0, 5], Picea=[0, 4, 4, 5]
    )

    def reconstruct(table):
        return paleocloud.reconstruct_time_slice(
            {"a": ENSEMBLE, "b": -ENSEMBLE},
            table,
            field=["a", "b"],
            pollen={"modern": modern, "climate": ["a", "b"], "thin": 0},
            ages=[6500, 5500],
            check_footing=False,
            chains=2,
            draws=10,
            warmup=10,
            **FIXED,
        )

    result = reconstruct(fossil)
    assert result["taxon_fossil_count"].values.tolist() == [1, 0]
    assert result["record_used"].values.tolist() == [True, False]
    with pytest.raises(paleocloud.InputError, match="radiocarbon years"):
        reconstruct(fossil.rename(columns={"age": "14C age"}))


@pytest.mark.slow
def test_taxa_are_calibrated_once_and_unknown_ones_reported(run, tmp_path, monkeypatch):
    monkeypatch.setattr(models, "RESPONSE_DRAWS", 40)
    study = ready_to_run(*studies_of("pollen"), str(tmp_path))
    fossil = tmp_path / "demos/slice-pollen/synthetic-fossil.csv"
    pd.read_csv(fossil).assign(Wollemia=1).to_csv(fossil, index=False)
    quick = (
        "reconstruct.calibrate=false",
        "reconstruct.draws=60",
        "reconstruct.warmup=30",
        "reconstruct.chains=2",
        "reconstruct.shrinkage={alpha=0.3, range_deg=16}",
    )
    first = run(study, *quick, "validate.twins=1", report=True)
    assert "Wollemia" in warnings(first)
    assert first.withheld_brier_skill > 0
    monkeypatch.setattr(models, "_calibrate", None)
    second = run(study, *quick, "pollen.absences=true", "pollen.joint=true")
    xr.testing.assert_equal(first.taxon_response, second.taxon_response)
    assert (
        second.local_skill.sel(statistic="rmse") < first.local_skill.sel(statistic="rmse")
    ).all()


@pytest.mark.slow
def test_europe_at_6_ka_converges_and_calibration_makes_it_honest(data, run):
    result, thesis = (
        run(real_studies.europe(data)),
        run(real_studies.europe(data), "reconstruct.calibrate=false"),
    )
    assert result.attrs["max_r_hat"] < 1.01
    assert 0.85 <= result.withheld_coverage_all <= 0.95
    assert result.withheld_crps.mean() < min(
        thesis.withheld_crps.mean(), result.withheld_crps_prior.mean()
    )


@pytest.mark.slow
def test_siberian_twins_run_on_thirteen_grids(data, run):
    result = run(
        real_studies.siberia(data), "reconstruct.draws=50", "validate.twins=2", "fields.mtwa.grid=5"
    )
    assert result.mtwa_twin_skill.shape == (2, 7)
    assert (result.sizes["member"], result.mtwa_prior_mean.max() < 0) == (13, True)
