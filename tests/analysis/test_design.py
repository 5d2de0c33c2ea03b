"""Assessment, swaps, stability, worth, robustness across models, and the example studies."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import paleocloud
from paleocloud.kernels.bootstrap import generator
from paleocloud.report.design_summary import finding
from tests import synthetic
from tests.textbook import ensemble as textbook
from tests.textbook import kalman

FIELD = synthetic.yearly_field(steps=45)
X, LAT, LON, AREA = synthetic.as_matrix(FIELD)
CELLS = np.random.default_rng(4).choice(len(X), 12, replace=False)
SITES = synthetic.sites_on(FIELD, CELLS)
RHO = textbook.gaspari_cohn(
    textbook.haversine_km(LAT[:, None], LON[:, None], LAT[CELLS], LON[CELLS]), 4000
)
STUDIES = Path(__file__).parents[2] / "flows" / "studies"


def numbers(result):
    return [int(name[1:]) for name in result.site.values]


def realisations(count, tapers=None, x=X):
    samples = textbook.draw_samples(0, count, x.shape[1], round(2 * x.shape[1] / 3))
    area = AREA / (AREA @ x.var(axis=1, ddof=1))
    return [textbook.Realisation(x, area, x[CELLS], np.full(12, 0.25), s, tapers) for s in samples]


def explained(records, count=0, tapers=None):
    return textbook.design(realisations(count, tapers), 0, list(records))[1][0]


@pytest.mark.parametrize("localised", [False, True])
def test_held_out_skill_is_that_of_textbook_reconstructions(localised):
    sites = SITES.assign(existing=SITES.index < 2, first_year=[1958] + [np.nan] * 11)
    settings = {
        "error": 0.5,
        "count": 4,
        "realisations": 0,
        "localisation_km": 4000 if localised else None,
    }
    result = paleocloud.design_ensemble(
        FIELD, sites, validate={"realisations": 30, "random_networks": 3}, **settings
    )
    assert numbers(result) == numbers(paleocloud.design_ensemble(FIELD[15:], sites, **settings))
    records, truth, prior = np.array([0, 1, *numbers(result)]), X[:, :15], X[:, 15:]
    estimates = np.empty((30, *truth.shape))
    for i, year in itertools.product(range(30), range(15)):
        noisy = (
            truth[CELLS[records], year] + 0.5 * generator(0, 1, i).standard_normal((6, 15))[:, year]
        )
        has = (records != 0) | (year >= 7)
        used = records[has]
        tapers = (RHO[:, used], RHO[CELLS[used]][:, used]) if localised else (1, 1)
        estimates[i, :, year], _ = kalman.update(
            prior, prior[CELLS[used]], np.full(len(used), 0.25), noisy[has], tapers
        )
    squared = ((estimates - truth) ** 2).mean(axis=(0, 2))
    np.testing.assert_allclose(
        result.ce.stack(cell=["lat", "lon"]).dropna("cell"), 1 - squared / truth.var(axis=1)
    )
    assert result.held_out_rmse[-1] == pytest.approx(np.sqrt(AREA @ squared))
    before = ((truth - prior.mean(axis=1, keepdims=True)) ** 2).mean(axis=1)
    assert result.held_out_variance_explained[-1] == pytest.approx(
        1 - AREA @ squared / (AREA @ before)
    )


def moving_mean(prior, cells, rho):
    """The area mean's gain, and its error variance, with the dense prior of a mean state that moves."""
    p = np.cov(prior)
    b = p @ AREA / (AREA @ p @ AREA)
    modes = 3 * (AREA @ p @ AREA) * (1 + np.outer(b, b))
    tapered, noise = p[:, cells] * rho + modes[:, cells], 0.25 * np.eye(len(cells))
    gain = np.linalg.solve(tapered[cells] + noise, AREA @ tapered)
    miss = AREA - gain @ np.eye(len(p))[cells]
    return gain, miss, miss @ (p + modes) @ miss + 0.25 * gain @ gain


@pytest.mark.parametrize("localised", [False, True])
def test_the_band_is_that_of_a_dense_prior_with_a_moving_mean_and_three_folds(localised):
    drift = (
        np.random.default_rng(1).normal(0, 1, FIELD.shape[1:]) * np.arange(45)[:, None, None] / 9
    )
    field = FIELD + drift
    x = synthetic.as_matrix(field)[0]
    result = paleocloud.design_ensemble(
        field,
        SITES.assign(a1=-2.0),
        proxy_model="linear",
        error=1.0,
        count=4,
        realisations=0,
        localisation_km=4000 if localised else None,
        validate={"realisations": 30, "random_networks": 1},
    )
    cells, rho = CELLS[numbers(result)], RHO[:, numbers(result)] if localised else 1
    truth, prior, ratios = x[:, :15] - x[:, 15:].mean(axis=1, keepdims=True), x[:, 15:], []
    for fold in np.split(np.arange(30), 3):
        rest = np.delete(prior, fold, axis=1)
        gain, miss, variance = moving_mean(rest, cells, rho)
        errors = miss @ (prior[:, fold] - rest.mean(axis=1, keepdims=True))
        ratios.append((np.mean(errors**2) + 0.25 * gain @ gain) / variance)
    gain, _, variance = moving_mean(prior, cells, rho)
    sd = np.sqrt(variance * max(np.mean(ratios), 1))
    noise = np.array([generator(0, 1, i).standard_normal((4, 15)) for i in range(30)])
    estimates = gain @ (truth[cells] - 0.5 * noise)
    np.testing.assert_allclose(result.area_mean_sd, sd)
    np.testing.assert_allclose(result.area_mean_estimate, estimates[0])
    assert result.area_mean_coverage == (abs(estimates - AREA @ truth) <= 1.959964 * sd).mean()


def test_the_band_holds_a_mean_state_that_the_design_never_saw():
    colder = FIELD - 3 * (AREA @ X).std() * (np.arange(45) < 15)[:, None, None]
    result = paleocloud.design_ensemble(
        colder, SITES, snr=0.5, count=8, realisations=0, validate={"random_networks": 1}
    )
    assert result.area_mean_coverage > 0.85


@pytest.mark.parametrize("localisation_km", [None, 4000])
def test_the_band_covers_95_percent_on_a_gaussian_field_with_a_large_prior(localisation_km):
    field = synthetic.yearly_field(steps=4500)
    result = paleocloud.design_ensemble(
        field,
        SITES,
        snr=1,
        count=8,
        realisations=0,
        localisation_km=localisation_km,
        validate={"random_networks": 1},
    )
    assert 0.93 <= result.area_mean_coverage <= 0.97
    assert abs(result.held_out_variance_explained[-1] - result.variance_explained[-1]) < 0.05


def test_on_hadcrut4_the_design_beats_the_median_random_network(data, run):
    design = {
        "snr": 0.5,
        "count": 25,
        "realisations": 100,
        "from_scratch": True,
        "record_lengths": False,
    }
    field = {"path": str(data / "fields/hadcrut4-infilled-annual.nc"), "region": "tropics"}
    study = {
        "name": "h",
        "fields": {"t": field},
        "sites": {"path": "builtin://comboul-2015"},
        "design": design,
        "validate": {},
    }
    result = run(study)
    assert json.loads(result.attrs["held_out_years"]) == [1850, 1904]
    assert result.held_out_rmse[-1] < result.held_out_rmse_random.median()


def test_swaps_end_where_no_single_exchange_explains_more():
    result = paleocloud.design_ensemble(
        FIELD, SITES, error=0.5, count=6, realisations=0, swaps=True
    )
    picks, final = numbers(result), float(result.variance_explained[-1])
    assert final > result.variance_explained_greedy + 1e-4
    assert final == pytest.approx(explained(picks))
    for k, other in itertools.product(range(6), range(12)):
        assert explained([*picks[:k], other, *picks[k + 1 :]]) <= final + 1e-9


def test_localised_swaps_report_what_their_order_explains():
    result = paleocloud.design_ensemble(
        FIELD, SITES, error=0.5, count=6, realisations=3, swaps=True, localisation_km=4000
    )
    assert result.variance_explained[-1] >= result.variance_explained_greedy
    assert result.variance_explained[-1] == pytest.approx(
        explained(numbers(result), 3, (RHO, RHO[CELLS]))
    )


@pytest.mark.parametrize("localised", [False, True])
def test_a_records_worth_is_what_is_lost_without_it(localised):
    sites, tapers = SITES.assign(existing=SITES.index < 4), (RHO, RHO[CELLS]) if localised else None
    result = paleocloud.design_ensemble(
        FIELD,
        sites,
        error=0.5,
        realisations=5,
        worth=True,
        localisation_km=4000 if localised else None,
    )
    lost = [
        explained(range(4), 5, tapers) - explained([s for s in range(4) if s != e], 5, tapers)
        for e in range(4)
    ]
    np.testing.assert_allclose(result.candidate_worth, lost + [np.nan] * 8)


def test_agreement_counts_the_realisations_that_share_a_pick():
    result = paleocloud.design_ensemble(FIELD, SITES, error=0.5, count=1, realisations=60)
    scores = np.array([r.scores() for r in realisations(60)])
    second, best = scores.mean(axis=0).argsort()[-2:]
    assert 0 < result.agreement[0] == (scores.argmax(axis=1) == best).mean() < 1
    assert result.runner_up.values[0] == f"S{second}"


@pytest.mark.parametrize("members", ["files", "model"])
def test_a_robust_design_averages_the_score_over_models(study, run, members):
    other = 10 * synthetic.yearly_field(8, steps=45)
    FIELD.to_netcdf(study.with_name("run_a.nc"))
    other.to_netcdf(study.with_name("run_b.nc"))
    xr.concat([FIELD, other], "model").assign_coords(model=["run_a", "run_b"]).to_netcdf(
        study.with_name("both.nc")
    )
    SITES.to_csv(study.with_name("sites.csv"))
    path = "run_*.nc" if members == "files" else "both.nc"
    settings = (
        f"fields.sst.path={path}",
        f"fields.sst.members={members}",
        "design.error=0.5",
        "design.realisations=7",
        "seed=0",
    )
    result = run(
        study,
        *settings,
        "validate.random_networks=2",
        "validate.years=[1951, 1953]",
        report=members == "model",
    )
    models = realisations(7, x=X[:, 3:]) + realisations(7, x=synthetic.as_matrix(other)[0][:, 3:])
    picks, variance = textbook.design(models, 5)
    assert numbers(result) == picks
    np.testing.assert_allclose(result.variance_explained, variance[1:])
    assert result.member.values.tolist() == ["run_a", "run_b"]


@pytest.mark.parametrize("path", sorted(STUDIES.glob("q*.toml")), ids=lambda path: path.stem)
def test_the_study_for_each_of_combouls_questions_runs(path, run, tmp_path):
    if "salinity" in path.name:
        path = Path(shutil.copy(path, tmp_path))
        synthetic.monthly_field(0, years=15).to_netcdf(tmp_path / "tos_1.nc")
        synthetic.monthly_field(1, years=15).assign_attrs(units="psu").to_netcdf(
            tmp_path / "sos_1.nc"
        )
    result = run(path, "design.realisations=3", "design.count=4")
    assert (np.diff(result.variance_explained) > 0).all()


NOISE = synthetic.yearly_field(lat=np.arange(20.0), lon=np.arange(30.0)).copy(
    data=25 + np.random.default_rng(0).normal(size=(30, 20, 30))
)


@pytest.mark.parametrize(
    "design",
    [paleocloud.design_ensemble, paleocloud.design_reduced_space, paleocloud.design_stations],
)
def test_chance_accounts_for_what_is_explained_of_noise_and_leads_the_summary(design):
    keys = {"candidates": "cells", "error": 0.2, "count": 6, "realisations": 20}
    noise, real = design(NOISE, **keys), design(FIELD, **keys)
    chance = float(noise.variance_explained_chance[-1])
    assert chance == pytest.approx(float(noise.variance_explained[-1]), abs=0.1)
    assert real.variance_explained[-1] > real.variance_explained_chance[-1] + 0.25
    assert (
        f"By chance alone, a design of this size would seem to explain {chance:.0%}"
        in finding(noise)[0]
    )


def test_a_validated_summary_leads_with_the_held_out_figure():
    result = paleocloud.design_stations(
        NOISE, error=0.2, count=12, realisations=30, validate={"random_networks": 2}
    )
    held_out = float(result.held_out_variance_explained[-1])
    assert held_out < 0.3 < 0.95 < result.variance_explained[-1]
    assert finding(result)[0].startswith(
        f"On verification years this design explains {held_out:.0%}"
    )
    chance = float(result.sst_explained_chance[result.picks_counted - 1])
    assert chance > 0.9
    assert f"By chance alone they would explain {chance:.1%}" in result.attrs["notes"]


def test_sites_of_a_bundled_list_beyond_the_field_are_noted_and_not_warned_of():
    result = paleocloud.design_reduced_space(FIELD, "builtin://evans-1998", error=0.3, count=1)
    assert result.attrs["warnings"] == "[]"
    assert "too far from any valid cell: " in result.attrs["notes"]
    assert "AQA" in result.attrs["notes"]
    assert "km away" in result.candidate_reason.sel(candidate="AQA").item()


def test_sensitivity_is_what_one_more_record_would_explain():
    sites = SITES.assign(existing=SITES.index < 2, cost=1.0 + SITES.index)
    target = {"field": "sst", "weight": 3}
    result = paleocloud.design_ensemble(
        FIELD, sites, target=target, error=0.5, count=1, realisations=0
    )
    gains = [explained([0, 1, site]) - explained([0, 1]) for site in range(12)]
    np.testing.assert_allclose(result.candidate_sensitivity, gains)


def test_a_design_from_scratch_maps_the_skill_of_the_network_that_it_set_aside():
    sites = SITES.assign(existing=SITES.index < 3)
    keys = {"error": 0.5, "count": 3, "realisations": 0, "validate": {"random_networks": 1}}
    anew = paleocloud.design_ensemble(FIELD, sites, from_scratch=True, **keys)
    added = paleocloud.design_ensemble(FIELD, sites, **keys)
    np.testing.assert_allclose(anew.ce_present, added.ce - added.ce_gained)
    assert "ce_present" not in added
