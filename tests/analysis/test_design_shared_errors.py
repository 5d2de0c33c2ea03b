"""Errors that are correlated between sites, against dense covariances. All inputs are synthetic."""

import itertools

import numpy as np
import pytest

import paleocloud
from paleocloud.kernels.design.assessment import Experiment, Split, pseudo_proxies
from paleocloud.kernels.design.problem import CorrelatedError
from paleocloud.kernels.sphere import unit_vectors
from tests import synthetic
from tests.methods.test_design_given import table
from tests.textbook.ensemble import draw_samples, haversine_km

FIELD = synthetic.yearly_field()
X, LAT, LON, AREA = synthetic.as_matrix(FIELD)
CELLS, ALL = np.array([3, 4, 15, 17, 30, 31, 41, 42, 60]), np.arange(len(X))
SITES = synthetic.sites_on(FIELD, CELLS)
KM = haversine_km(LAT[:, None], LON[:, None], LAT, LON)
KEYS = {"error": 0.8, "error_correlation": 0.6, "error_correlation_km": 5000, "count": 4}
WHOLE, MEAN = np.diag(AREA**0.5), AREA[None]


def errors(cells, km=5000):
    return 0.64 * (0.6 * np.exp(-KM[np.ix_(cells, cells)] / km) + 0.4 * np.eye(len(cells)))


def explained(p, rows, cells, km=5000):
    cross = rows @ p[:, cells]
    removed = cross @ np.linalg.solve(p[np.ix_(cells, cells)] + errors(cells, km), cross.T)
    return np.trace(removed) / np.trace(rows @ p @ rows.T)


def greedy(priors, rows, among, km=5000, existing=(), replicates=True):
    def mean(cells):
        return np.mean([explained(p, rows, cells, km) for p in priors])

    picks = list(existing)
    for _ in range(4):
        open_to = [cell for cell in among if replicates or cell not in picks]
        picks.append(max(open_to, key=lambda cell: mean([*picks, cell])))
    return picks[len(existing) :], [mean(picks[: len(existing) + k + 1]) for k in range(4)]


def assert_is(result, picks, fractions):
    np.testing.assert_allclose([result.site_lat, result.site_lon], [LAT[picks], LON[picks]])
    np.testing.assert_allclose(result.variance_explained, fractions, rtol=1e-6)


@pytest.mark.parametrize(
    ("form", "keys"),
    [
        ("site-space", {}),
        ("ensemble-space", {"candidates": "cells"}),
        ("localised", {"localisation_km": 1e9}),
    ],
)
@pytest.mark.parametrize("km", [5000, None])
def test_an_ensemble_design_is_the_textbooks(form, keys, km):
    keys = KEYS | keys | {"error_correlation_km": km}
    result = paleocloud.design_ensemble(FIELD, SITES, realisations=0, **keys)
    assert result.form == form
    assert_is(
        result, *greedy([np.cov(X)], WHOLE, ALL if "candidates" in keys else CELLS, km or np.inf)
    )


def test_short_records_share_errors_only_in_the_years_that_they_share():
    """Records of the same half of the years explain that half, as complete ones would."""
    halves = [half - half.mean("time") for half in (FIELD[:15], FIELD[15:])]
    field = FIELD.copy(data=25 + np.concatenate(halves))
    x, sites = synthetic.as_matrix(field)[0], SITES.assign(first_year=1966)
    result = paleocloud.design_ensemble(field, sites, realisations=0, **KEYS)
    cells = CELLS[[int(name[1:]) for name in result.site.values]]
    late, own = np.cov(x[:, 15:]) * 14 / 29, 0.64 * 0.4 * np.eye(4)
    noise = (errors(cells) - own) / 2 + own * 14 / 29
    removed = late[:, cells] @ np.linalg.solve(late[np.ix_(cells, cells)] + noise, late[cells])
    assert result.form == "short-records"
    assert result.variance_explained[-1] == pytest.approx(
        AREA @ np.diag(removed) / (AREA @ x.var(axis=1, ddof=1))
    )


def test_a_reduced_space_design_its_errors_worth_and_optimum_are_the_textbooks():
    sites, p, old = SITES.assign(existing=SITES.index < 2), np.cov(X), [3, 4]
    result = paleocloud.design_reduced_space(FIELD, sites, exact=2, **KEYS)
    picks, fractions = greedy([p], WHOLE, CELLS, existing=old)
    assert_is(result, picks, fractions)
    left = (1 - explained(p, MEAN, old + picks)) * AREA @ p @ AREA
    assert result.index_error[0, -1] == pytest.approx(np.sqrt(left))
    assert result.candidate_worth[0] == pytest.approx(
        explained(p, WHOLE, old) - explained(p, WHOLE, [4])
    )
    pairs = itertools.combinations_with_replacement(CELLS, 2)
    assert result.exact_variance_explained[0] == pytest.approx(
        max(explained(p, WHOLE, [*old, *pair]) for pair in pairs)
    )


@pytest.mark.parametrize("replicates", [True, False])
def test_stations_realisations_make_the_textbooks_own_picks(replicates):
    sites = SITES.assign(existing=SITES.index < 1)
    result = paleocloud.design_stations(
        FIELD, sites, realisations=5, replicates=replicates, explain=0.999, **KEYS
    )
    picks, fractions = zip(
        *(
            greedy([np.cov(X[:, sample])], MEAN, CELLS, existing=[3], replicates=replicates)
            for sample in draw_samples(0, 5, 30, 20)
        ),
        strict=True,
    )
    np.testing.assert_allclose(result.sst_explained_mean, np.mean(fractions, axis=0))
    np.testing.assert_allclose(
        result.sst_frequency, [np.mean([cell in own for own in picks]) for cell in CELLS]
    )


def test_a_design_on_a_reconstruction_is_the_textbooks():
    seen, p = [3, 17, 30], np.cov(X)
    given = paleocloud.reconstruct_kalman(FIELD, table(seen))
    p = p - p[:, seen] @ np.linalg.solve(p[np.ix_(seen, seen)] + 0.25 * np.eye(3), p[seen])
    assert_is(paleocloud.design_ensemble(given=given, **KEYS), *greedy([p], WHOLE, ALL))


def test_pseudo_proxies_errors_have_the_stated_covariance():
    places, nothing = unit_vectors(LAT, LON), Split(X, np.zeros((len(X), 2000)))
    shared = CorrelatedError(np.full(len(X), 0.8 * 0.6**0.5), places, 5000)
    noise, cells = np.full(len(X), 0.64 * 0.4), np.array([3, 3, 4, 60])
    experiment = Experiment(nothing, MEAN, nothing, noise, None, places, places, None, 0, shared)
    draws = np.hstack(pseudo_proxies(experiment, cells, range(20)))
    np.testing.assert_allclose(np.cov(draws), errors(cells), atol=0.015)


def test_held_out_skill_with_shared_errors_is_what_the_design_promised():
    result = paleocloud.design_stations(
        synthetic.yearly_field(steps=1500),
        SITES,
        realisations=0,
        validate={"random_networks": 1, "realisations": 5},
        **KEYS,
    )
    assert abs(result.held_out_variance_explained[-1] - result.variance_explained[-1]) < 0.07
    assert 0.93 < result.area_mean_coverage < 0.99


def test_a_length_without_a_correlation_is_refused():
    with pytest.raises(paleocloud.InputError, match="needs an error_correlation"):
        paleocloud.design_ensemble(FIELD, SITES, error=1, error_correlation_km=500)
