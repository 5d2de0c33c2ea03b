import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, log_expit, logit, softmax

from paleocloud.kernels.convergence import rhat_and_ess
from paleocloud.kernels.time_slice import (
    covariances,
    glasso,
    pitm,
    shrinkage_fit,
    taxa_predictions,
    value_predictions,
)
from paleocloud.kernels.time_slice.local_estimates import LocalEstimates
from tests import calibration
from tests.calibration import KINDS, RESPONSES, thesis_model
from tests.textbook import time_slice as textbook

CELL, RECORD, TAXON = np.array([0, 2, 2, 5]), np.array([0, 0, 1, 2, 3]), np.array([0, 1, 1, 2, 0])
VALUES, SD = np.array([0.9, 0.3, -0.2, 0.4, 1.1]), np.array([0.3, 0.6, 0.4, 0.5, 0.4])
DRAWS = 300_000


def from_the_prior(prior, rng):
    """Fields from full matrices, with the parameters that made them."""
    count = prior.members.shape[2]
    if isinstance(prior.covariances[0], covariances.Shrinkage):
        matrices = [
            textbook.shrinkage_covariance(
                prior.members, calibration.SHAPE, s.alpha, np.divide(s.ranges, 2), s.angles
            )
            for s in calibration.SETS
        ]
    else:
        matrices = [glasso.glasso(covariances.ensemble_root(prior.members).reshape(3, -1), 0.3)]
    tau = rng.integers(len(matrices), size=DRAWS)
    weights = {
        "gaussian": np.full((DRAWS, 3), 1 / 3),
        "regression": rng.dirichlet([0.5] * 3, DRAWS),
        "kernel": rng.multinomial(1, [1 / 3] * 3, DRAWS),
    }[prior.process]
    noise = np.choose(
        tau[:, None], [rng.multivariate_normal(np.zeros(6 * count), m, DRAWS) for m in matrices]
    ).reshape(DRAWS, 6, count)
    field = np.tensordot(weights, prior.members, 1) + noise
    return {"tau": tau, "weights": weights, "field": field, "theta": np.empty((DRAWS, 0))}, field[
        :, CELL
    ]


def sample_log_likelihoods(seen, correlation):
    """(draw, record); the first record has two samples."""
    z = (VALUES - seen[:, RECORD, 0]) / SD
    first = (z[:, 0] ** 2 + z[:, 1] ** 2 - 2 * correlation * z[:, 0] * z[:, 1]) / (
        1 - correlation**2
    ) + np.log(1 - correlation**2)
    return -np.column_stack([first, z[:, 2:] ** 2]) / 2


def assert_same_moments(draws, exact, weights):
    for key, values in exact.items():
        for power in (1, 2):
            ours, theirs = (
                x.reshape(len(x), -1).astype(float) ** power for x in (draws[key], values)
            )
            mean = weights @ theirs
            error = np.sqrt(
                weights**2 @ (theirs - mean) ** 2
                + ours.var(axis=0) / np.nan_to_num(rhat_and_ess(ours[None])[1], nan=1)
            )
            assert (abs(ours.mean(axis=0) - mean) <= 4.5 * error + 1e-9).all(), key


@pytest.mark.parametrize("taxa", [False, True])
@pytest.mark.parametrize(("process", "covariance"), KINDS)
def test_the_chain_matches_importance_sampling(process, covariance, taxa):
    rng, prior = (
        np.random.default_rng(0),
        calibration.slice_prior(process, covariance, 2 if taxa else 1, False),
    )
    exact, seen = from_the_prior(prior, rng)
    if taxa:
        data = pitm.Presences(RECORD, TAXON, RESPONSES[None], np.zeros(2), np.ones(2))
        log_weights = log_expit(np.vecdot(textbook.terms(seen[:, RECORD]), RESPONSES[TAXON])).sum(
            axis=1
        )
    else:
        data, correlation = (
            LocalEstimates(RECORD, VALUES, SD, np.zeros(4, int)),
            rng.beta(0.5, 0.5, DRAWS).clip(1e-12, 1 - 1e-12),
        )
        exact["theta"] = np.column_stack([exact["theta"], logit(correlation)])
        log_weights = sample_log_likelihoods(seen, correlation).sum(axis=1)
    draws = calibration.slice_draws(thesis_model(prior, CELL, data), 1500, rng)
    assert_same_moments(draws, exact, softmax(log_weights))


@pytest.mark.parametrize("kind", KINDS)
def test_with_no_free_scale_or_correlation_the_chain_matches_importance_sampling(kind):
    rng, prior = np.random.default_rng(0), calibration.slice_prior(*kind, 2, False)
    exact, seen = from_the_prior(prior, rng)
    record, variable = np.arange(4), np.array([0, 0, 1, 1])
    data = LocalEstimates(record, VALUES[1:], SD[1:], variable)
    draws = calibration.slice_draws(thesis_model(prior, CELL, data), 4000, rng)
    assert draws["theta"].shape == (4000, 0)
    weights = softmax(-(((VALUES[1:] - seen[:, record, variable]) / SD[1:]) ** 2).sum(axis=1) / 2)
    assert_same_moments(draws, exact, weights)


@pytest.mark.parametrize("process", ["regression", "kernel"])
def test_leaving_a_cell_out_matches_importance_sampling_without_it(process):
    rng, prior = np.random.default_rng(1), calibration.slice_prior(process, "shrinkage", 1, False)
    _, seen = from_the_prior(prior, rng)
    each = sample_log_likelihoods(seen, rng.beta(0.5, 0.5, DRAWS).clip(0, 1 - 1e-12))
    model = thesis_model(prior, CELL, LocalEstimates(RECORD, VALUES, SD, np.zeros(4, int)))
    cavities = value_predictions.cavities(
        model, calibration.slice_draws(model, 1200, rng), np.array([[0, 1, 1, 2]])
    )
    predicted = value_predictions.climate_predictions(model, cavities, 0, rng)[..., 0]
    for record in range(4):
        weights = softmax(each[:, CELL[record] != CELL].sum(axis=1))
        expected = np.quantile(
            seen[:, record, 0], [0.2, 0.5, 0.8], weights=weights, method="inverted_cdf"
        )
        np.testing.assert_allclose(
            (predicted[:, [record]] < expected).mean(axis=0), [0.2, 0.5, 0.8], atol=0.045
        )


@pytest.mark.parametrize("process", ["regression", "kernel"])
def test_withheld_blocks_of_taxa_match_importance_sampling_without_them(process):
    rng, prior = np.random.default_rng(1), calibration.slice_prior(process, "shrinkage", 2, False)
    _, seen = from_the_prior(prior, rng)
    by_taxon = log_expit(np.vecdot(textbook.terms(seen[:, RECORD]), RESPONSES[TAXON]))
    model = thesis_model(
        prior, CELL, pitm.Presences(RECORD, TAXON, RESPONSES[None], np.zeros(2), np.ones(2))
    )
    block, levels = np.array([0, 0, 0, 1]), [0.2, 0.5, 0.8]
    predicted = taxa_predictions.predictions(
        model, calibration.slice_draws(model, 1200, rng), block, rng
    )
    for record, variable in np.ndindex(4, 2):
        weights = softmax(by_taxon[:, block[RECORD] != block[record]].sum(axis=1))
        expected = np.quantile(
            seen[:, record, variable], levels, weights=weights, method="inverted_cdf"
        )
        below = (predicted[:, record, [variable]] < expected).mean(axis=0)
        np.testing.assert_allclose(below, levels, atol=0.05)


@pytest.mark.parametrize("taxa", [pytest.param(False, marks=pytest.mark.slow), True])
def test_ranks_of_the_truth_are_uniform(taxa):
    """A short run over all six models; `make bench-calibration` is the long one, model by model."""
    rng = np.random.default_rng(2)
    assert (
        calibration.least_p_value(
            [calibration.slice_ranks(*kind, taxa, rng) for kind in KINDS * (10 if taxa else 20)]
        )
        > 0.01
    )


def test_the_quadratic_has_a_top_where_the_likelihood_of_taxa_is_convex():
    absences = TAXON + len(RESPONSES)
    data = pitm.Presences(RECORD, absences, RESPONSES[None], np.zeros(2), np.ones(2))
    prior = calibration.slice_prior("gaussian", "shrinkage", 2, False)
    fit = thesis_model(prior, CELL, data).approximation
    assert abs(np.linalg.solve(fit.precision, fit.linear[..., None])).max() < 6


def test_glasso_meets_its_optimality_conditions_with_the_diagonal_penalised():
    root = np.random.default_rng(0).normal(size=(5, 40)) * np.where(np.arange(40) < 30, 0.6, 0.01)
    parts = glasso.components(root, 0.3)
    w = covariances.Blocks(
        [(part, glasso.glasso(root[:, part], 0.3, 1e-9)) for part in parts], (40, 1)
    ).block(np.arange(40))
    inverse, slack = np.linalg.inv(w), w - root.T @ root
    linked = abs(inverse) > 1e-6
    assert len(parts) >= 11
    assert 40 < linked.sum() < 800
    np.testing.assert_allclose(slack[linked], 0.3 * np.sign(inverse[linked]), atol=1e-7)
    assert abs(slack).max() <= 0.3 + 1e-7


def test_a_members_shrinkage_set_is_the_likeliest_on_the_grid():
    lattice, rng = calibration.lattice((4, 5)), np.random.default_rng(3)
    members = lattice.at_cells(
        np.sqrt(lattice.spectrum(10, 30)) * rng.normal(size=(6, 1, *lattice.shape))
    ).mT
    ranges, valid = shrinkage_fit.ranges(lattice), np.ones((20, 1), bool)
    best = shrinkage_fit.best_sets(
        [shrinkage_fit.whitened_products(r, members, valid, lattice) for r in ranges],
        valid,
        lattice,
    )[2]
    others = np.delete(members, 2, axis=0)

    def fit(alpha, range_deg, angle):
        return stats.multivariate_normal(
            others.mean(axis=0)[:, 0],
            textbook.shrinkage_covariance(others, (4, 5), alpha, [range_deg / 2], [angle]),
        ).logpdf(members[2, :, 0])

    point = [best.alpha, best.ranges[0], best.angles[0]]
    for i, values in enumerate((shrinkage_fit.ALPHAS, ranges[:12], shrinkage_fit.ANGLES)):
        assert (
            max(fit(*point[:i], value, *point[i + 1 :]) for value in values) <= fit(*point) + 1e-9
        )


@pytest.mark.parametrize("joint", [False, True])
def test_responses_match_importance_sampling(joint):
    rng = np.random.default_rng(4)
    x = textbook.terms(rng.normal(size=(150, 2)))
    present, fossil = rng.random(150) < expit(x @ RESPONSES[0]), rng.normal(size=(30 * joint, 2))
    rows, signs = (
        np.vstack([x, textbook.terms(fossil)]),
        np.append(2 * present - 1, np.ones(len(fossil))),
    )
    mode, precision = pitm.most_probable(rows, signs > 0)
    proposal = stats.multivariate_t(mode, 1.5 * np.linalg.inv(precision), df=5, seed=rng)
    beta = proposal.rvs(60_000)
    weights = softmax(
        log_expit(signs * (beta @ rows.T)).sum(axis=1)
        - (beta**2).sum(axis=1) / 20
        - proposal.logpdf(beta)
    )
    if joint:
        data, draws = (
            pitm.Presences(
                np.arange(30),
                np.zeros(30, int),
                mode[None, None],
                np.zeros(2),
                np.ones(2),
                (x, present[:, None]),
            ),
            [mode[None]],
        )
        for _ in range(3000):
            draws.append(data.next_responses(draws[-1], fossil, rng))
    else:
        draws = pitm.calibrate(x, present, 3000, rng)
    assert_same_moments({"beta": np.array(draws)}, {"beta": beta}, weights)


def test_thinning_keeps_the_narrower_of_two_like_niches():
    climate = np.random.default_rng(0).normal(size=(4000, 2))
    present = np.column_stack(
        [(climate**2).sum(axis=1) < 4, (climate**2).sum(axis=1) < 1, climate[:, 0] > 1]
    )
    kept = pitm.thinned(
        np.array([[True, True, True], [True, False, True]]),
        *pitm.niche_distances(climate, present),
        0.3,
    )
    assert kept.tolist() == [[False, True, True], [True, False, True]]


def test_no_coldest_month_is_above_the_warmest():
    assert pitm.impossible_climates(np.array([[0.2, -3], [9, 2.9]])).tolist() == [
        [0.5, 1.5],
        [0.5, 2.5],
        [1.5, 2.5],
    ]
