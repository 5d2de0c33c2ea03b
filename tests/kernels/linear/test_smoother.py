import numpy as np
import pytest

from paleocloud.kernels import sphere
from paleocloud.kernels.linear import smoother
from paleocloud.kernels.linear.contrasts import Contrasts
from paleocloud.kernels.linear.memory import MemoryModel
from paleocloud.kernels.linear.posteriors import Realisation
from paleocloud.kernels.linear.prior_inflation import Network
from paleocloud.kernels.linear.smoother import RecordErrors, Smoother, ar1_series
from paleocloud.kernels.linear.transient import RunningMean
from paleocloud.kernels.linear.windows import WindowMeans, Windows
from tests.textbook import smoother as textbook

AUTOCORRELATIONS, OFFSETS = np.array([0.2, 0.95, 0.6]), np.array([np.inf, 0, 2, np.inf, 0.5])


def both(count, length, red, white=1.0):
    """Five records with gaps and late starts: the smoother, and the textbook's mean and covariance."""
    rng, windows = np.random.default_rng(0), Windows(0, length, count)
    noise = white * rng.uniform(0.5, 2, (count * length, 5))
    if white == 1:
        noise[rng.random(noise.shape) < 0.3] = np.nan
    noise[: count * length // 2, 1] = np.nan
    means = WindowMeans.of(Realisation(rng.normal(3, 2, noise.shape), noise), windows)
    shares = np.nan_to_num(1 / noise / means.noise.repeat(length, 0) ** -1).T.reshape(
        5, count, length
    )
    steps = windows.interpolation(range(count * length)).toarray().reshape(count, length, -1)
    operator, loadings = np.einsum("rws,wsk->rwk", shares, steps), rng.normal(size=(5, 5))
    errors = RecordErrors(
        means.noise, red * np.arange(1, 6), 0.8, OFFSETS, np.ones(means.noise.shape)
    )
    exact = textbook.posterior(
        loadings,
        [*AUTOCORRELATIONS, 1, 1],
        means.values,
        operator,
        errors.white,
        errors.red,
        0.8,
        np.minimum(OFFSETS, 1e7),
    )
    return Smoother(loadings, AUTOCORRELATIONS, means, errors), *exact


@pytest.mark.parametrize(
    "case",
    [(smoother.ORDER + 1, 5, 0.3), (1, 1, 0.3), (30, 1, 0), (30, 3, 0), (30, 1, 0.3, 1e-7)],
    ids=["within the order", "one step", "white", "white in windows", "red"],
)
def test_the_smoother_is_the_dense_posterior(case):
    found, mean, covariance = both(*case)
    knots = np.arange(len(mean))
    np.testing.assert_allclose(found.mean, mean, atol=1e-4)
    own, with_next = found.covariances()
    np.testing.assert_allclose(own, covariance[knots, :, knots], atol=1e-4)
    np.testing.assert_allclose(with_next[:-1], covariance[knots[:-1], :, knots[1:]], atol=1e-4)
    weights = np.random.default_rng(1).normal(size=(*mean.shape, 2))
    np.testing.assert_allclose(found.times(weights), np.tensordot(covariance, weights), atol=1e-3)


def test_white_and_red_noise_together_are_close_to_it():
    found, mean, covariance = both(60, 3, 0.3)
    knots = np.arange(len(mean))
    sd = np.sqrt(covariance[knots, :, knots].diagonal(axis1=1, axis2=2))
    assert abs((found.mean - mean) / sd).max() < 0.1
    np.testing.assert_allclose(found.covariances()[0].diagonal(axis1=1, axis2=2), sd**2, rtol=0.03)


def test_draws_have_the_posteriors_covariance():
    found, mean, covariance = both(7, 3, 0.3)
    draws = found.draws(np.random.default_rng(0), 40_000).reshape(mean.size, -1)
    np.testing.assert_allclose(np.cov(draws), covariance.reshape(mean.size, -1), atol=0.03)


def test_a_records_spline_has_its_mean_in_every_window():
    windows, rng = Windows.covering(range(-3, 52), 11), np.random.default_rng(0)
    values, noise = rng.normal(size=(55, 2)), np.ones((55, 2))
    noise[11:22, 1] = np.nan
    means = WindowMeans.of(Realisation(values, noise), windows)
    fast = values - windows.interpolation(range(-3, 52)) @ means.splines()
    assert np.nanmax(abs(WindowMeans.of(Realisation(fast, noise), windows).values)) < 0.01


def test_contrasts_have_the_variances_that_are_stated():
    series = ar1_series(np.random.default_rng(0).normal(size=(45, 20_000)), np.full(44, 0.7))
    contrasts = Contrasts.of(series + 9, np.ones(series.shape), np.ones(20_000))
    assert contrasts.scales == [1, 2, 5, 11, 22]
    found = [data.values.var() for data in contrasts.data]
    np.testing.assert_allclose(found, contrasts.variances(0.7), rtol=0.03)
    np.testing.assert_allclose([d.noise.mean() for d in contrasts.data], contrasts.variances(0))


def test_the_memory_of_climate_and_errors_is_recovered_and_a_noisy_record_found():
    rng, count, windows = np.random.default_rng(0), 40, 600
    places, root = (
        sphere.unit_vectors(*rng.uniform(-60, 60, (2, count))),
        rng.normal(size=(count, 6)),
    )

    def series(years, columns):
        return ar1_series(
            rng.normal(size=(windows, columns)), np.full(windows - 1, np.exp(-1 / years))
        )

    red_sd = np.where(np.arange(count) == 7, 5, 1)
    values = series(0.7, 6) @ root.T + 2 * series(20, 1) + red_sd * series(5, count)
    values += rng.normal(size=values.shape) + rng.normal(0, 9, count)
    alike, ones = np.zeros(count, int), np.ones(count)
    network = Network(root @ root.T, ones, places, 0 * np.eye(count), alike, alike, ones, 9000)
    contrasts = Contrasts.of(values, np.ones(values.shape), ones)
    memory = MemoryModel([network] * 2, contrasts, ones, np.ones(1)).fitted({}, ones > 0)
    short, long = memory.processes
    assert short.spread.factor == pytest.approx(1, rel=0.25)
    # Over a short time, an AR(1) series shows only its variance over its time scale.
    assert long.spread.uniform * -np.log(long.autocorrelation) == pytest.approx(4 / 20, rel=0.5)
    assert memory.error_autocorrelation == pytest.approx(np.exp(-1 / 5), abs=0.05)
    red = memory.red(ones, ones)
    assert [np.median(red), np.median(memory.white)] == pytest.approx([1, 1], rel=0.25)
    assert red[7] == pytest.approx(25, rel=0.5)


def test_a_running_mean_is_that_of_the_years_within_reach():
    years, series = np.arange(100, 0, -10), np.arange(10.0)[None]
    found = RunningMean(years, 40).at(series, np.array([50, 10, -500]))
    assert found[:, 0].tolist() == [5, 8, 8]
