from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from paleocloud.kernels.time_slice import (
    covariances,
    shrinkage_fit,
    small_scale,
    value_predictions,
    value_sampler,
)
from paleocloud.kernels.time_slice.proposal import Proposal
from tests import calibration
from tests.calibration import SHARED_SD, VALUE_CELL, VALUE_KIND, VALUE_PATHS, VALUE_VARIABLE
from tests.kernels.test_time_slice import assert_same_moments

VALUES = np.array([0.9, 0.3, -0.2, 2.6, 1.1, -0.8, 0.4])
BLOCKS = np.array([0, 1, 1, 2, 0, 1])


def dense(model, theta, tau):
    """The covariance of the records' signals, and that of all samples."""
    given, v, everywhere = model.unpack(theta), VALUE_VARIABLE, np.arange(6)
    at = np.ix_(2 * VALUE_CELL + v, 2 * VALUE_CELL + v)
    signal = np.outer(given.factor[v], given.factor[v])
    signal *= model.prior.covariances[tau].block(everywhere)[at]
    for share, each in zip(given.blend, model.prior.small_scale.correlations, strict=True):
        signal += share * np.outer(*[given.small_scale[v]] * 2) * each.block(everywhere)[at]
    signal += calibration.LEVEL[np.ix_(v, v)]
    signal += (VALUE_KIND[:, None] == VALUE_KIND) * (
        given.bias_spread[0] ** 2 * (VALUE_KIND < 2) + np.outer(SHARED_SD, SHARED_SD)
    )
    record, sd = model.data.of_record, model.data.sd
    own = given.correlation * (record[:, None] == record) + (1 - given.correlation) * np.eye(7)
    whole = (signal + np.diag(given.error[v] ** 2))[np.ix_(record, record)]
    return signal, whole + np.outer(sd, sd) * own


def test_the_density_and_withheld_blocks_are_those_of_the_full_covariance():
    model = calibration.value_model("regression", "shrinkage", True, False, VALUES)
    model = replace(model, data=replace(model.data, sd=np.linspace(0.3, 0.9, 7)))
    rng, record = np.random.default_rng(0), model.data.of_record
    for tau in (0, 1):
        theta, weights = rng.normal(size=model.size), rng.dirichlet([1, 1, 1])
        (signal, whole), mean = dense(model, theta, tau), model.members @ weights
        expected = stats.multivariate_normal(mean[record], whole).logpdf(VALUES)
        ours = model.marginal(theta, tau).log_density(weights) - model.log_prior(theta)
        constant = np.log(model.data.sd * np.sqrt(2 * np.pi)).sum()
        assert ours - constant == pytest.approx(expected)
        draw = {"theta": [theta], "tau": [tau], "weights": [weights]}
        parts = value_predictions.cavities(model, draw, BLOCKS[None])
        for r in range(6):
            seen = BLOCKS[record] != BLOCKS[r]
            gain = np.linalg.solve(whole[np.ix_(seen, seen)], cross := signal[r, record[seen]])
            np.testing.assert_allclose(
                [parts["mean"][0, 0, r], parts["variance"][0, 0, r]],
                [mean[r] + gain @ (VALUES - mean[record])[seen], signal[r, r] - gain @ cross],
            )


def weighed_by_record(model, rng):
    """Draws from the prior, and each record's log likelihood under each."""
    truth, signal, variance, apart = calibration.value_truths(model, 150_000, rng)
    each = stats.norm.logpdf(np.append(VALUES[:2].mean(), VALUES[2:]), signal, variance**0.5)
    each[:, 0] += stats.norm.logpdf(VALUES[0] - VALUES[1], 0, apart**0.5)
    return truth, signal, variance, each


@pytest.mark.parametrize(
    ("process", "covariance", "path"),
    [
        ("regression", "shrinkage", "calibrated, Student-t"),
        pytest.param("kernel", "glasso", "calibrated", marks=pytest.mark.slow),
        pytest.param("gaussian", "shrinkage", "known shared errors", marks=pytest.mark.slow),
        pytest.param("kernel", "shrinkage", "Student-t", marks=pytest.mark.slow),
    ],
)
def test_the_chain_and_its_withheld_blocks_match_importance_sampling(process, covariance, path):
    model = calibration.value_model(process, covariance, *VALUE_PATHS[path], VALUES)
    rng = np.random.default_rng(0)
    truth, signal, variance, each = weighed_by_record(model, rng)
    draws = calibration.value_draws(model, 1000, rng)
    assert_same_moments(draws, truth, softmax(each.sum(axis=1)))
    few = {key: values[::3] for key, values in draws.items()}
    parts = value_predictions.cavities(model, few, BLOCKS[None])
    predicted, levels = value_predictions.sample_predictions(model, parts, 0, rng), [0.2, 0.5, 0.8]
    for r in range(1, 6):
        expected = np.quantile(
            rng.normal(signal[:, r], variance[:, r] ** 0.5),
            levels,
            weights=softmax(each[:, BLOCKS[r] != BLOCKS].sum(axis=1)),
            method="inverted_cdf",
        )
        np.testing.assert_allclose(
            (predicted[:, [r + 1]] < expected).mean(axis=0), levels, atol=0.06
        )


@pytest.mark.slow
@pytest.mark.parametrize("path", VALUE_PATHS)
def test_ranks_of_the_truth_are_uniform(path):
    """A short run over all six models; `make bench-calibration` is the long one, model by model."""
    rng, options = np.random.default_rng(2), VALUE_PATHS[path]
    ranks = [calibration.value_ranks(*kind, *options, rng) for kind in calibration.KINDS * 12]
    assert calibration.least_p_value(ranks) > 0.01


def test_a_misleading_proposal_costs_time_but_leaves_the_posterior():
    model = calibration.value_model("regression", "shrinkage", True, False, VALUES)
    rng, proposal = np.random.default_rng(1), value_sampler.tuned(model)
    proposal = replace(proposal, modes=proposal.modes + 0.4, roots=1.2 * proposal.roots)
    state = value_sampler.first_state(model, proposal, rng)
    draws = value_sampler.ValueChain(model, proposal, state, rng).run(3000)
    truth, _, _, each = weighed_by_record(model, rng)
    draws |= model.unpack(draws["theta"])._asdict()
    assert_same_moments(draws, truth, softmax(each.sum(axis=1)))


def test_the_small_scale_is_matern_of_smoothness_one_on_any_grid():
    """At its range that correlation is √8·K₁(√8) = 0.14."""
    small = small_scale.on_sphere(np.zeros(13), np.arange(13.0), np.ones(1))
    np.testing.assert_allclose(small.ranges, [2, 8**0.5, 4], rtol=1e-3)
    assert small.correlations[0].block(np.array([0, 2]))[0] == pytest.approx([1, 0.14], abs=1e-3)


def test_shrinkage_is_fitted_on_a_variables_own_cells():
    lattice, rng = calibration.lattice((4, 5)), np.random.default_rng(3)
    members, valid = rng.normal(size=(5, 20, 2)), np.ones((20, 2), bool)
    valid[::3, 1] = False
    sea = valid[:, 1]
    log_det, products = shrinkage_fit.whitened_products(8, members * valid, valid, lattice)
    own = replace(lattice, rows=lattice.rows[sea], columns=lattice.columns[sea])
    alone = shrinkage_fit.whitened_products(8, members[:, sea, 1:], valid[sea, 1:], own)
    np.testing.assert_allclose(log_det[:, 1:], alone[0])
    np.testing.assert_allclose(products[:, :, :, 1:], alone[1])


def test_the_global_offset_has_the_covariance_of_the_members_area_means():
    rng = np.random.default_rng(0)
    members, area = rng.normal(size=(5, 6, 2)), rng.dirichlet(np.ones(6), 2).T
    means = [[np.average(own[:, v], weights=area[:, v]) for v in (0, 1)] for own in members]
    level, cells = covariances.GlobalOffset.of_members(members, area), np.array([1, 4])
    whole = np.kron(np.ones((6, 6)), np.cov(np.transpose(means)))
    np.testing.assert_allclose(level.block(np.arange(6)), whole)
    weights = rng.normal(size=(3, 2, 2))
    np.testing.assert_allclose(
        level.times(weights, cells).reshape(3, -1), weights.reshape(3, -1) @ whole[[2, 3, 8, 9]]
    )
    drawn = level.draw(rng, 20_000).reshape(-1, 12)
    np.testing.assert_allclose(np.cov(drawn.T), whole, atol=0.04 * whole.max())


def test_the_proposal_has_the_density_of_its_own_draws():
    """Its draws, weighted by a normal density over its own, must have that normal's moments."""
    roots = np.array([[[1, 0], [0.5, 2]], [[0.7, 0.2], [0, 1]]])
    proposal, rng = Proposal(np.eye(2), roots, np.array([0.8, 0.2])), np.random.default_rng(0)
    theta, tau = map(np.array, zip(*(proposal.draw(rng) for _ in range(10_000)), strict=True))
    own = np.array(list(map(proposal.log_density, theta, tau)))
    weights = softmax(stats.norm.logpdf(theta).sum(axis=1) - own)
    np.testing.assert_allclose(weights @ theta, 0, atol=0.07)
    np.testing.assert_allclose(weights @ theta**2, 1, atol=0.1)
    assert weights @ tau == pytest.approx(0.5, abs=0.04)
