import numpy as np
import pytest
from scipy import optimize, stats
from scipy.linalg import block_diag
from scipy.signal import lfilter

from paleocloud.kernels import sphere
from paleocloud.kernels.linear import error_inflation, frequency_bands, prior_inflation, slopes
from paleocloud.kernels.linear.merging import Merger
from paleocloud.kernels.linear.posteriors import Localised, Realisation

UNSHRUNK = [lambda found: (found.r, 0 * found.r)] * 2


def posterior(observed, root, data):
    solver = Localised(observed, [data], 1.0)
    moments = solver.moments(root, solver.crosses(root, 1.0))
    return np.array([moments.mean, moments.variance])


def test_without_shrinkage_two_predictors_give_least_squares():
    rng = np.random.default_rng(0)
    climate = rng.normal(size=(2, 50, 3)) + rng.normal(size=(50, 3))
    values = 4 + 2 * climate[0] - climate[1] + rng.normal(size=(50, 3))
    values[:11, 1] = np.nan
    fit = slopes.regress(values, climate, UNSHRUNK)
    design = np.column_stack([np.ones(39), *climate[:, 11:, 1]])
    beta, (squares,), *_ = np.linalg.lstsq(design, values[11:, 1])
    np.testing.assert_allclose(fit.slopes[:, 1], beta[1:])
    np.testing.assert_allclose(fit.mean[1] + fit.signal(climate)[11:, 1], design @ beta)
    assert fit.variance[1] == pytest.approx(squares / 36)


def test_pooling_approaches_the_posterior_of_the_true_hierarchy():
    rng = np.random.default_rng(0)
    direction, groups = rng.choice([-1, 1], 4000), np.arange(4000) % 2
    mean = np.array([0.5, 0.3])[groups]
    z = mean + rng.normal(0, 0.1, 4000) + rng.normal(0, 0.1, 4000)
    found = slopes.Correlations(direction * np.tanh(z), np.full(4000, 103.0))
    r, _ = slopes.towards_their_groups(found, groups, direction)
    np.testing.assert_allclose(np.arctanh(direction * r), (z + mean) / 2, atol=0.03)


def test_p_values_of_persistent_noise_are_uniform():
    series = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(2, 150, 3000)), axis=1)
    (found,) = slopes.regress(series[0], series[1:], UNSHRUNK[:1]).correlations
    assert (found.p_value() < 0.05).mean() == pytest.approx(0.05, abs=0.015)


def test_filters_give_the_variances_of_window_means_and_never_span_two_runs():
    series = np.random.default_rng(0).normal(size=(200, 600))
    slow, fast = frequency_bands.filters([range(300), range(300, 600)], 1, 11)
    assert [((series @ f) ** 2).sum(axis=1).mean() for f in (slow, fast)] == pytest.approx(
        [1 / 11, 10 / 11], rel=0.03
    )
    assert abs(np.repeat([1, -1], 300) @ fast).max() < 1e-12


def test_offsets_are_generalised_least_squares():
    rng = np.random.default_rng(0)
    root, values, noise = (
        rng.normal(size=(4, 3)),
        rng.normal(size=(6, 4)),
        rng.uniform(1, 2, (6, 4)),
    )
    noise[rng.random((6, 4)) < 0.3] = np.nan
    has = ~np.isnan(noise.ravel())
    covariance = (block_diag(*[root @ root.T] * 6) + np.diag(np.nan_to_num(noise.ravel())))[
        np.ix_(has, has)
    ]
    design = np.tile(np.eye(4)[:, [0, 2]], (6, 1))[has]
    uncertainty = np.linalg.inv(design.T @ np.linalg.solve(covariance, design))
    exact = uncertainty @ design.T @ np.linalg.solve(covariance, values.ravel()[has])
    biases = np.array([0, 0.7, 0, -0.2])
    terms = [(root @ root.T, Realisation(values + biases, noise))]
    (offsets,), covariance = frequency_bands.offsets(terms, np.array([0, 2]), biases[None])
    np.testing.assert_allclose(offsets, exact)
    np.testing.assert_allclose(covariance, uncertainty)


def test_merging_the_records_of_a_cell_changes_nothing():
    rng = np.random.default_rng(0)
    root, cells = rng.normal(size=(4, 7)), np.array([0, 0, 0, 1, 1, 2])
    observed = np.array([2, -0.5, 0, 1, 3, 1])[:, None] * root[cells]
    observed[4] += root[3]  # another season of the same cell
    data = Realisation(rng.normal(size=(5, 6)), np.where(rng.random((5, 6)) < 0.3, np.nan, 0.7))
    merger = Merger.of(observed, cells)
    assert len(merger.first) == 5
    np.testing.assert_allclose(
        posterior(merger.observed, root, merger.merged(data)), posterior(observed, root, data)
    )


def test_the_priors_inflation_is_the_mode_of_the_literal_posterior():
    rng = np.random.default_rng(0)
    places, root = sphere.unit_vectors(*rng.uniform(-60, 60, (2, 12))), rng.normal(size=(12, 4))
    kinds, values = (
        np.eye(2)[np.arange(12) % 2],
        rng.normal(0, 3, (20, 12)) + rng.normal(0, 2, (20, 1)),
    )
    terms = [
        root @ root.T,
        np.ones((12, 12)),
        prior_inflation.matern(places, places, 2000),
        np.eye(12),
        kinds @ kinds.T,
        np.eye(12) / 2,
    ]
    typical = ((values**2).mean() - 0.5) / 4
    centre = np.log([1, typical, typical, typical, typical, 1])

    def cost(logs):
        covariance = np.tensordot(np.exp(logs), terms, 1)
        likelihood = stats.multivariate_normal(cov=covariance).logpdf(values).sum()
        return -likelihood - stats.norm(centre, [2, 2, 2, 2, 2, 1]).logpdf(logs).sum()

    alike, ones = np.zeros(12, int), np.ones(12)
    network = prior_inflation.Network(terms[0], ones, places, terms[4], alike, alike, ones, 1)
    found = prior_inflation.fit(network, Realisation(values, 0 * values + 0.5), range_km=2000)
    best = optimize.minimize(cost, centre).fun
    assert cost(centre) > best + 20
    assert cost(np.log(list(vars(found).values())[:6])) < best + 0.5  # one standard deviation


def test_the_sampling_factor_bounds_what_a_sampled_prior_really_loses():
    rng, ratios = np.random.default_rng(0), []
    true = np.linalg.cholesky(np.exp(-abs(np.arange(40) - np.arange(40)[:, None]) / 6))
    for _ in range(200):
        root = true @ rng.normal(size=(40, 80)) / 80**0.5
        gain = root @ root[::2].T @ np.linalg.inv(root[::2] @ root[::2].T + np.eye(20))
        claimed, real = (((r - gain @ r[::2]) ** 2).sum() + (gain**2).sum() for r in (root, true))
        ratios.append(
            [real / claimed, prior_inflation.sampling_factor(root[::2], 80, 80, np.ones(20))]
        )
    real, factor = np.mean(ratios, axis=0)
    assert (factor - 1) / 2 < real - 1 < factor - 1


def test_the_causes_of_inflation_are_recovered():
    rng = np.random.default_rng(0)
    places = sphere.unit_vectors(*rng.uniform(0, 30, (2, 150)))
    distance = sphere.distances_km(places, places)
    shared = np.linalg.cholesky(0.4 * np.exp(-distance / 500) + 0.6 * np.eye(150))
    errors = lfilter([0.75**0.5], [1, -0.5], rng.normal(size=(400, 150)) @ shared.T, axis=0)
    assert error_inflation.shared_errors(errors, distance, distance > -1) == pytest.approx(
        (0.4, 500), abs=0.03
    )
    of_mean = (0.5 ** abs(np.arange(11) - np.arange(11)[:, None])).sum() / 11**2
    with_centre = (0.5 ** abs(np.arange(11) - 5)).mean()
    factors = error_inflation.error_factors(errors, np.zeros(150, int), 11)
    assert factors.mean() == pytest.approx((1 - 2 * with_centre + of_mean) * 1.1, rel=0.03)
    slow = np.sin(np.arange(400)[:, None] / 30 + rng.uniform(0, 2, 150))
    fast = np.diff(rng.normal(size=(401, 150)), axis=0)
    values, signal = 3 * slow + fast / 2 + 0.2 * errors, slow + fast
    assert error_inflation.slope_scaling(values, signal, signal, 11)[0] == pytest.approx(
        0.5, abs=0.02
    )
    scaling, sd = error_inflation.composite_scaling(values, signal, np.ones(150), 11)
    assert scaling == pytest.approx(3, abs=0.1)
    assert sd < 0.05
