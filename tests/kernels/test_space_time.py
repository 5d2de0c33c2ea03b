from dataclasses import replace

import numpy as np
import pytest

from paleocloud.kernels.convergence import rhat_and_ess
from paleocloud.kernels.space_time import initial, sampler
from paleocloud.kernels.space_time.density import Density
from paleocloud.kernels.space_time.model import Boundary, Model, Samples
from tests import calibration
from tests.textbook import space_time as textbook


def small_model(offsets=np.inf):
    """Four steps of 2 × 2 cells, with none of the samples in the second."""
    rng, lattice = np.random.default_rng(0), calibration.lattice((2, 2), 40.0)
    step, cell = np.repeat([0, 2, 3], 8), rng.integers(4, size=24)
    samples = Samples(
        cell,
        step,
        step - 2 + rng.normal(size=24),
        rng.uniform(0.5, 3, 24),
        cell,
        np.array([np.inf, np.inf, offsets, 2 * offsets]),
    )
    root = np.sqrt(lattice.spectrum(75, 27))
    start, end = (
        Boundary(mean + lattice.to_grid(root * rng.normal(size=(2, 8, 8))), sd)
        for mean, sd in ((-2, 1.0), (1, 0.7))
    )
    return Model(lattice, 4, start, end, samples)


@pytest.mark.parametrize("offsets", [np.inf, 0.5, 0.0])
def test_with_fixed_hyperparameters_the_field_is_that_of_dense_conditioning(offsets):
    model, rng = small_model(offsets), np.random.default_rng(1)
    theta = model.parameters.first() + 0.5 * rng.normal(size=len(model.parameters.first()))
    density = Density(model, np.array([0.3, 0, 0.1, 2]), rng.normal(size=model.shape))

    def at(white):
        slope = density(theta, white.reshape(model.shape))[2].ravel() - white
        return slope, model.lattice.at_cells(density.path.reshape(4, 8, 8)).ravel()

    slope, origin = at(np.zeros(256))
    slopes, fields = map(np.array, zip(*map(at, np.eye(256)), strict=True))
    spread, moves = np.linalg.inv(slope - slopes), fields - origin
    mean, covariance = textbook.conditioned(
        textbook.Problem(model), model.samples, model.parameters.values(theta)
    )
    np.testing.assert_allclose(origin + spread @ slope @ moves, mean, atol=1e-6)
    np.testing.assert_allclose(moves.T @ spread @ moves, covariance, atol=1e-6)


@pytest.mark.parametrize("with_auxiliary", [False, True])
def test_the_gradients_are_those_of_the_density_in_either_precision(with_auxiliary):
    model, rng = small_model(0.5), np.random.default_rng(2)
    theta, white = (
        model.parameters.first() + 0.3 * rng.normal(size=len(model.parameters.first())),
        rng.normal(size=model.shape),
    )
    density = Density(model, model.uniform_precision(), rng.normal(size=model.shape))
    density.set_auxiliary(rng.normal(size=64) if with_auxiliary else None)
    numeric = [
        (density(theta + step, white)[0] - density(theta - step, white)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(theta))
    ]
    way = 1e-6 * rng.normal(size=model.shape)
    along = (density(theta, white + way)[0] - density(theta, white - way)[0]) / 2
    value, grad_theta, grad_white = density(theta, white)
    assert density.value(theta, white) == pytest.approx(value, rel=1e-12)
    np.testing.assert_allclose(grad_theta, numeric, rtol=1e-5, atol=1e-5)
    assert np.vdot(grad_white, way) == pytest.approx(along, rel=1e-5)
    single = density.gradients(theta, white.astype(np.float32))
    np.testing.assert_allclose(single[0], grad_theta, atol=1e-3)
    np.testing.assert_allclose(single[1], grad_white, atol=1e-3)


def test_the_auxiliary_variable_adds_its_own_density_and_nothing_else():
    """The noise's own density and the Jacobian, which the variable leaves alone, complete the path's."""
    model, rng = small_model(0.0), np.random.default_rng(9)
    density = Density(model, model.uniform_precision(), rng.normal(size=model.shape))
    theta, path = model.parameters.first(), rng.normal(size=model.shape)

    def of_path(auxiliary):
        density.set_auxiliary(auxiliary)
        white = density.noise_of(theta, path)
        return density(theta, white)[0] - np.vdot(white, white) / 2

    auxiliary, total = rng.normal(size=64), density.d.sum()
    expected = -total * ((density.d @ path / total - auxiliary) ** 2).sum() / 2
    assert of_path(auxiliary) - of_path(None) == pytest.approx(expected)


def differences_from_the_thesis(count, thesis_count):
    """Each quantity's difference in mean and in mean square, in Monte Carlo standard errors."""
    model, rng = small_model(), np.random.default_rng(3)
    # Where the local changes can be near zero, the thesis's sampler sticks, and is no reference.
    local = 3 * rng.normal(size=(4, 4))[model.samples.step, model.samples.cell]
    model = replace(
        model,
        samples=replace(
            model.samples, value=model.samples.value + local, precision=3 * model.samples.precision
        ),
    )
    ours, fields = sampler.lone_chain(model, 100, count, rng)
    problem = textbook.Problem(model)
    named, theirs = zip(
        *textbook.gibbs(
            problem,
            model.parameters.values(model.parameters.first()),
            np.zeros((4, 64)),
            1000,
            thesis_count,
            rng,
        ),
        strict=True,
    )
    pairs = {key: (ours[key], np.array([draw[key] for draw in named])) for key in named[0]} | {
        "field": (fields, np.array(theirs))
    }
    z_scores = {}
    for key, pair in pairs.items():
        pair = [np.log(x) if key in ("step_sd", "alpha", "beta", "eta") else x for x in pair]
        pair = [np.stack([x, (x - pair[0].mean(axis=0)) ** 2], axis=1) for x in pair]
        error = np.sqrt(sum(x.var(axis=0) / rhat_and_ess(x[None])[1] for x in pair))
        z_scores[key] = float(np.max(abs(pair[0].mean(axis=0) - pair[1].mean(axis=0)) / error))
    return z_scores


@pytest.mark.slow
def test_with_free_hyperparameters_the_chain_agrees_with_the_thesis_sampler():
    assert max(differences_from_the_thesis(1000, 15_000).values()) < 4.5


@pytest.mark.slow
def test_ranks_of_the_truth_are_uniform():
    """A short run, with an uncertain age and an offset; `make bench-calibration` is the long one."""
    rng = np.random.default_rng(4)
    assert calibration.least_p_value([calibration.evolution_ranks(rng) for _ in range(25)]) > 0.01


def test_a_chain_continues_from_its_state_as_if_it_had_not_stopped():
    model, rng = small_model(), np.random.default_rng(5)
    centre = sampler.fitted_surrogate(model)
    chain = sampler.Chain(replace(model), centre, sampler.first_state(model, centre, rng), rng)
    for _ in range(12):
        chain.tune()
    resumed, chain.rng = (
        sampler.Chain(model, centre, chain.state, np.random.default_rng(6)),
        np.random.default_rng(6),
    )
    np.testing.assert_equal(resumed.advance(), chain.advance())


def test_the_noise_of_a_path_is_the_noise_that_made_it():
    model, rng = small_model(), np.random.default_rng(7)
    density, white = (
        Density(model, model.uniform_precision(), rng.normal(size=model.shape)),
        rng.normal(size=model.shape),
    )
    theta = model.parameters.first() + 0.5 * rng.normal(size=len(model.parameters.first()))
    density(theta, white)
    np.testing.assert_allclose(density.noise_of(theta, density.path.copy()), white, atol=1e-7)


def test_with_free_offsets_the_common_mode_is_drawn_from_its_conditional():
    model, rng = small_model(), np.random.default_rng(8)
    model = replace(model, samples=replace(model.samples, offset_precision=np.zeros(4)))
    density, theta = Density(model, np.zeros(4), np.zeros(model.shape)), model.parameters.first()
    density(theta, initial.likeliest_noise(density, theta, 1e-9, 500))
    fields = []
    for _ in range(4000):
        density.redraw_common_mode(rng)
        fields.append(model.lattice.at_cells(density.path.reshape(4, 8, 8)).ravel())
    mean, _ = textbook.conditioned(
        textbook.Problem(model), model.samples, model.parameters.values(theta)
    )
    np.testing.assert_allclose(np.mean(fields, axis=0), mean, atol=0.04)
    np.testing.assert_allclose(np.std(fields, axis=0), (1 / 1.0**2 + 1 / 0.7**2) ** -0.5, rtol=0.15)
