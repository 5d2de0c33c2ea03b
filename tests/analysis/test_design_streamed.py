"""Localised designs too large to keep, against the same designs kept whole in double precision."""

import numpy as np
import pytest
import xarray as xr

import paleocloud
from paleocloud.analysis.design.look_ahead import LookAhead
from paleocloud.kernels.design import algorithms
from paleocloud.kernels.design.greedy import NetworkScore, Rules, greedy
from paleocloud.kernels.design.problem import Localisation, Problem
from paleocloud.kernels.design.streamed import thinned
from tests import synthetic

# Five tiles, most of which a site does not reach; and rough, so that guesses are often wrong.
FIELD = synthetic.yearly_field(0, 24, np.arange(-58, 60, 4.0), np.arange(0, 360, 4.5))
SITES = synthetic.sites_on(FIELD, np.array([*range(40, 2400, 170), 380, 1230, 380]))


@pytest.mark.parametrize(
    "settings",
    [{"count": 22}, {"count": 3, "swaps": True, "worth": True, "error_correlation": 0.3}],
)
def test_every_variable_is_that_of_the_design_kept_whole(settings, monkeypatch):
    def design():
        sites = SITES.assign(existing=SITES.index.isin([1, 5]))
        return paleocloud.design_ensemble(
            FIELD, sites, snr=1, realisations=7, localisation_km=1500, **settings
        )

    whole = design()
    monkeypatch.setattr(algorithms, "KEPT_BYTES", 0)
    found = design()
    assert not found.variance_explained.equals(whole.variance_explained)  # another form ran
    # The search by chance takes one block of realisations, and blocks differ.
    found, whole = (each.drop_vars("variance_explained_chance") for each in (found, whole))
    xr.testing.assert_allclose(found, whole, rtol=1e-5, atol=1e-7)


def test_a_small_model_is_scored_beside_a_streamed_one(monkeypatch):
    def design():
        return paleocloud.design_ensemble(
            {"sst": [FIELD, FIELD[:, ::2, ::2]]}, SITES, snr=1, realisations=4, localisation_km=3000
        )

    whole = design()
    monkeypatch.setattr(algorithms, "KEPT_BYTES", 8 * 1000 * len(SITES) * 4)
    xr.testing.assert_allclose(design().variance_explained_member, whole.variance_explained_member)


def test_the_lattices_share_out_the_grid_and_all_keep_an_area_mean():
    on_grid = np.hstack([[[-1], [-1]], np.indices((9, 14)).reshape(2, -1)])
    target = np.random.default_rng(0).normal(size=(127, 5))
    local = Localisation(np.ones((1, 127)), np.ones((1, 1)), on_grid)
    parts = [thinned(Problem(target, target[:1], np.ones(1), local), 6, k).target for k in range(6)]
    np.testing.assert_allclose(np.mean([x.T @ x for x in parts], axis=0), target.T @ target)
    assert all((part[0] == target[0]).all() for part in parts)


@pytest.mark.parametrize(("bias", "expected"), [([1, 1, 1], 1), ([1, 3, 0.2], 2)])
def test_a_biased_guess_costs_one_more_pass_and_never_a_pick(bias, expected):
    def exact(picks):
        gains = np.array([1, 0.9, 0.8]) / 2.0 ** np.bincount(picks, minlength=3)
        return NetworkScore(gains, np.zeros(1), np.zeros(1))

    def guess(picks):
        return NetworkScore(exact(picks).gains * bias, np.zeros(1), np.zeros(1))

    def along(picks, first):
        passes.append(first)
        return [exact(picks[:k]) for k in range(first, len(picks) + 1)]

    passes, rules = [], Rules(np.ones(3), np.ones(3), count=12)
    *_, (picks, _) = greedy(LookAhead(guess, along, rules), rules)
    assert picks == (0, 1, 2) * 4
    assert len(passes) == expected


def test_workers_give_the_numbers_of_one_process(streamed, run, tmp_path):
    FIELD.to_netcdf(tmp_path / "sst.nc")
    SITES.to_csv(tmp_path / "sites.csv", index=False)
    settings = {"snr": 1, "count": 6, "realisations": 7, "localisation_km": 1500}
    study = {
        "name": "streamed",
        "fields": {"sst": {"path": str(tmp_path / "sst.nc")}},
        "sites": {"path": str(tmp_path / "sites.csv")},
        "design": settings,
    }
    here, there = paleocloud.design_ensemble(FIELD, SITES, **settings), run(study)
    for name in ("variance_explained", "agreement", "runner_up_score"):
        np.testing.assert_allclose(there[name], here[name], rtol=1e-6)
