import numpy as np
import pytest
from scipy import stats

from paleocloud.kernels.space_time import ar1, initial, sampler
from paleocloud.kernels.space_time.density import Density
from tests import calibration
from tests.kernels.test_space_time import small_model
from tests.textbook import space_time as textbook


def fitted(rng):
    """A model, a state of its errors, and their covariance written out."""
    model, _ = calibration.with_unknown_errors(small_model(), np.zeros((4, 4)), True, True, rng)
    state = {key: rng.uniform(0.5, 1.5, x.shape) for key, x in model.errors({}).state.items()}
    samples, effects, fit = model.samples, model.error_model.effects, model.error_model.calibration
    record, step, group = samples.record, samples.step, fit.group[samples.record]
    factor, share, memory = (fit.medians * np.exp(state["log_sizes"]))[group].T
    within_record = np.diag(factor**2) + (0.8 * share) ** 2 * np.exp(
        -abs(step[:, None] - step) / memory
    )
    offsets = 1.2**2 / state["group_weight"][group] / state["offset_weight"][record]
    design = effects.loading[record] * effects.curves[effects.curve].T[step]
    covariance = (record[:, None] == record) * (
        within_record / state["error_weight"][record] + np.where(record < 4, offsets, 1e7)
    ) + design / state["family_weight"][effects.component] @ design.T
    return model, state, covariance


def test_the_likelihood_is_that_of_the_covariance_written_out():
    rng = np.random.default_rng(0)
    model, state, covariance = fitted(rng)
    residuals = rng.normal(size=len(covariance))
    np.testing.assert_allclose(
        model.errors(state).solve(residuals), np.linalg.solve(covariance, residuals), atol=1e-6
    )


def test_the_filter_gives_the_normal_density_of_a_record_with_gaps():
    rng, steps = np.random.default_rng(1), np.array([0, 1, 4, 5, 9])
    values, white = rng.normal(size=5), rng.uniform(0.2, 2, 5)
    covariance = np.diag(white) + 1.7 * np.exp(-abs(steps[:, None] - steps) / 3)
    correlation = np.append(0, np.exp(-np.diff(steps) / 3))
    (squares,), (cross,), (ones,), (log_precision,) = ar1.quadratic_forms(
        values, white, np.full(5, 1.7), correlation, np.zeros(5, int), 1
    )
    log_density = (
        log_precision - squares + 2 * 0.3 * cross - 0.3**2 * ones - 5 * np.log(2 * np.pi)
    ) / 2
    assert log_density == pytest.approx(
        stats.multivariate_normal(np.full(5, 0.3), covariance).logpdf(values)
    )


def test_the_common_mode_is_drawn_from_its_conditional_given_boundaries_and_records():
    rng = np.random.default_rng(2)
    model, state, covariance = fitted(rng)
    density, problem = (
        Density(model, np.zeros(4), np.zeros(model.shape), state),
        textbook.Problem(model),
    )
    theta = model.parameters.first()
    density(theta, initial.likeliest_noise(density, theta, 1e-9, 500))
    mode, draws = model.lattice.at_cells(density.path[0].reshape(8, 8)), []
    for _ in range(1500):
        density.redraw_common_mode(rng)
        draws.append(model.lattice.at_cells(density.path[0].reshape(8, 8)))
    observed = np.eye(64)[problem.cells[model.samples.cell]] * (model.samples.record < 5)[:, None]
    precision = sum(problem.end_precisions).toarray() + observed.T @ np.linalg.solve(
        covariance, observed
    )
    sd = np.sqrt(np.diag(np.linalg.inv(precision)))[problem.cells]
    np.testing.assert_allclose((np.mean(draws, axis=0) - mode) / sd, 0, atol=0.1)
    np.testing.assert_allclose(np.std(draws, axis=0), sd, rtol=0.07)


def test_a_chain_with_unknown_errors_continues_from_its_state():
    rng = np.random.default_rng(3)
    model = fitted(rng)[0]
    chain = sampler.warmed(model, 5, rng)
    centre = {"d": chain.density.d, "b": chain.density.b}
    resumed = sampler.Chain(model, centre, chain.state, np.random.default_rng(6))
    chain.rng = np.random.default_rng(6)
    np.testing.assert_equal(resumed.advance(), chain.advance())


@pytest.mark.slow
@pytest.mark.parametrize("errors", calibration.VALUE_PATHS.values())
def test_ranks_of_the_truth_are_uniform_under_unknown_errors(errors):
    rng = np.random.default_rng(4)
    ranks = [calibration.evolution_ranks(rng, errors=errors) for _ in range(20)]
    assert calibration.least_p_value(ranks) > 0.01


@pytest.mark.slow
def test_given_the_field_the_ranks_of_the_errors_are_uniform():
    """Without the field's moves a simulation is cheap, so this can afford many."""
    rng, model, ranks = np.random.default_rng(5), small_model(), []
    for _ in range(150):
        case, truth = calibration.with_unknown_errors(model, np.zeros((4, 4)), True, True, rng)
        errors = case.errors({})
        draws = [errors.update(case.samples.value, rng, tune=i < 10)[1] for i in range(55)][15::4]
        by_key = [
            calibration.rank(truth[key], np.array([d[key] for d in draws]), rng) for key in truth
        ]
        ranks.append(np.hstack([np.ravel(one) for one in by_key]))
    assert calibration.least_p_value(ranks) > 0.01
