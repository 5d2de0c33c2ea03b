"""Small Bayesian problems drawn from their own priors, for simulation-based calibration (Talts et al. 2018)."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time import model as evolution
from paleocloud.kernels.space_time import sampler as evolution_sampler
from paleocloud.kernels.space_time.errors import Calibration, ErrorModel, RandomEffects
from paleocloud.kernels.time_slice import covariances, glasso, small_scale
from paleocloud.kernels.time_slice.local_estimates import LocalEstimates
from paleocloud.kernels.time_slice.model import Prior
from paleocloud.kernels.time_slice.pitm import Presences, terms
from paleocloud.kernels.time_slice.taxa import approximated
from paleocloud.kernels.time_slice.values import ValueModel
from paleocloud.methods.time_slice import running

SHAPE = (2, 3)
SETS = [
    covariances.ShrinkageSet(0.2, [4, 9], [30, 60]),
    covariances.ShrinkageSet(0.7, [12, 5], [45, 20]),
]
KINDS = [
    (process, covariance)
    for process in ("gaussian", "regression", "kernel")
    for covariance in ("shrinkage", "glasso")
]
RESPONSES = np.array(
    [[1, 1.5, 0, 0.3, -0.8, -0.3], [0.5, -1, 1, 0, -0.2, -0.9], [-0.5, 0, -1.5, -0.2, 0.1, -0.4]]
)


def lattice(shape=SHAPE, size=2.0):
    lat, lon = (size * x.ravel() for x in np.indices(shape))
    return Lattice.around(lat, lon, size, size, False)


def slice_prior(process, covariance, variables, calibrate):
    members = (
        np.random.default_rng(5).normal(size=(3, 6, variables)) * 0.6
        + np.array([-0.5, 0, 0.6])[:, None, None]
    )
    root, sd = covariances.ensemble_root(members), covariances.spread(members)
    if covariance == "glasso":
        flat = root.reshape(3, -1)
        each = [
            covariances.Blocks(
                [
                    (part, glasso.glasso(flat[:, part], 0.3))
                    for part in glasso.components(flat, 0.3)
                ],
                sd.shape,
            )
        ]
    else:
        each = [
            covariances.Shrinkage(
                root,
                sd,
                lattice(),
                replace(s, ranges=s.ranges[:variables], angles=s.angles[:variables]),
            )
            for s in SETS
        ]
    return Prior(process, members, each, np.full(variables, 0.7) if calibrate else None)


def thesis_model(prior, cell, data):
    """Of taxa, or of values with no types."""
    if isinstance(data, Presences):
        return approximated(prior, cell, data)
    return ValueModel(
        prior, cell, data, data.variable, np.zeros(len(cell), bool), np.zeros(len(cell))
    )


def slice_draws(model, count, rng, warm_up=50):
    chain = running.chain_of(model, running.proposal_for(model), None, rng)
    chain.warm(warm_up)
    return {"theta": np.empty((count, 0))} | chain.run(count)


def rank(truth, draws, rng):
    """Uniform on (0, 1) if the truth is one more draw."""
    below, same = (draws < truth).sum(axis=0), (draws == truth).sum(axis=0)
    return (below + (same + 1) * rng.random(np.shape(truth))) / (len(draws) + 1)


def slice_ranks(process, covariance, taxa, rng):
    """The likelihood of taxa counts presences alone, so a truth is kept only if they all occur."""
    prior, cell = slice_prior(process, covariance, 2 if taxa else 1, False), np.array([0, 2, 2, 5])
    record, taxon = np.array([0, 0, 1, 2, 3]), np.array([0, 1, 1, 2, 0])
    while True:
        tau, weights = rng.integers(len(prior.covariances)), prior.draw_weights(rng, 1)[0]
        field = np.tensordot(weights, prior.members, 1) + prior.covariances[tau].draw(rng, 1)[0]
        seen = field[cell]
        if (
            not taxa
            or rng.random() < expit(np.vecdot(terms(seen[record]), RESPONSES[taxon])).prod()
        ):
            break
    theta = []
    if taxa:
        data = Presences(record, taxon, RESPONSES[None], np.zeros(2), np.ones(2))
    else:
        correlation, sd = rng.beta(0.5, 0.5), np.array([0.3, 0.6, 0.4, 0.5, 0.2])
        noise = np.sqrt(correlation) * rng.standard_normal(4)[record] + np.sqrt(
            1 - correlation
        ) * rng.standard_normal(5)
        data, theta = (
            LocalEstimates(record, seen[record, 0] + sd * noise, sd, np.zeros(4, int)),
            [logit(correlation)],
        )
    draws = slice_draws(thesis_model(prior, cell, data), 90, rng, 20)
    pairs = (
        (np.array(theta), draws["theta"]),
        (tau, draws["tau"]),
        (weights[0], draws["weights"][:, 0]),
        (field[[1, 2], 0], draws["field"][:, [1, 2], 0]),
    )
    return np.hstack([rank(truth, values[::6], rng) for truth, values in pairs])


# Of the first variable: two types, and one record with none. Of the second: one type.
VALUE_CELL, VALUE_VARIABLE = np.array([0, 2, 2, 5, 3, 2]), np.array([0, 0, 0, 0, 1, 1])
VALUE_KIND, VALUE_SD = np.array([0, 0, 1, 2, 3, 3]), np.array([0.6, 0.7, 0.8, 0.6, 0.9, 0.7])
SHARED_SD = np.array([0, 0, 0.4, 0, 0.3, 0.6])
LEVEL = np.array([[0.5, 0.3], [0.3, 0.4]])
VALUE_PATHS = {
    "calibrated": (True, False),
    "calibrated, Student-t": (True, True),
    "known shared errors": (False, False),
    "Student-t": (False, True),
}


def value_model(process, covariance, calibrate, heavy_tails, values):
    """The first record has two samples, and so `values` has seven."""
    prior = slice_prior(process, covariance, 2, calibrate)
    if calibrate:
        scale, (lat, lon) = np.array([0.5, 0.3]), 2.0 * np.indices(SHAPE).reshape(2, -1)
        small = (
            small_scale.on_lattice(lattice(), scale)
            if covariance == "shrinkage"
            else small_scale.on_sphere(lat, lon, scale)
        )
        prior = replace(prior, small_scale=small, global_offset=covariances.GlobalOffset(LEVEL, 6))
    record = np.append(0, np.arange(6))
    data = LocalEstimates(record, values, VALUE_SD[record], VALUE_VARIABLE)
    return ValueModel(prior, VALUE_CELL, data, VALUE_KIND, VALUE_KIND != 2, SHARED_SD, heavy_tails)


def value_truths(model, count, rng):
    """Draws from the prior; the records without their own errors; the variance of each record's
    mean; and that of the difference between the first's samples."""
    prior, on = model.prior, model.prior.error_scale is not None

    def noise(covariance):
        root = np.linalg.cholesky(covariance.block(np.arange(6)))
        return (rng.standard_normal((count, 12)) @ root.T).reshape(count, 6, 2)

    truth = {
        "tau": rng.integers(len(prior.covariances), size=count),
        "weights": prior.draw_weights(rng, count),
        "factor": rng.lognormal(0, on, (count, 2)),
        "error": abs(rng.normal(0, 0.7 * on, (count, 2))),
        "small_scale": abs(rng.normal(0, on * np.array([0.5, 0.3]), (count, 2))),
        "bias_spread": abs(rng.normal(0, on * np.array([0.35, 0]), (count, 2))),
        "correlation": rng.beta(0.5, 0.5, count).clip(0, 1 - 1e-9),
        "record_weights": rng.gamma(2, 0.5, (count, 6)) ** model.heavy_tails,
    }
    ensemble = np.choose(truth["tau"][:, None, None], list(map(noise, prior.covariances)))
    field = np.tensordot(truth["weights"], prior.members, 1) + truth["factor"][:, None] * ensemble
    if on:
        truth["blend"] = stats.binom.pmf(np.arange(3), 2, rng.random((count, 1)))
        for share, each in zip(truth["blend"].T, prior.small_scale.correlations, strict=True):
            field += (np.sqrt(share)[:, None] * truth["small_scale"])[:, None] * noise(each)
        field += rng.multivariate_normal([0, 0], LEVEL, (count, 1))
    inferred, known = rng.standard_normal((2, count, 4))[..., VALUE_KIND]
    bias = inferred * truth["bias_spread"][:, :1] * (VALUE_KIND < 2) + known * SHARED_SD
    stated = np.tile(VALUE_SD**2, (count, 1))
    stated[:, 0] *= (1 + truth["correlation"]) / 2
    return (
        truth | {"field": field, "bias": bias},
        field[:, VALUE_CELL, VALUE_VARIABLE] + bias,
        (stated + truth["error"][:, VALUE_VARIABLE] ** 2) / truth["record_weights"],
        2 * VALUE_SD[0] ** 2 * (1 - truth["correlation"]),
    )


def value_draws(model, count, rng, warm_up=50):
    draws = slice_draws(model, count, rng, warm_up)
    return draws | model.unpack(draws["theta"])._asdict()


def value_ranks(process, covariance, calibrate, heavy_tails, rng):
    case = (process, covariance, calibrate, heavy_tails)
    truth, signal, variance, apart = value_truths(value_model(*case, np.zeros(7)), 1, rng)
    means, half = rng.normal(signal[0], variance[0] ** 0.5), rng.normal(0, apart[0] ** 0.5) / 2
    values = np.array([means[0] - half, means[0] + half, *means[1:]])
    draws = value_draws(value_model(*case, values), 120, rng, 30)
    return np.hstack([np.ravel(rank(truth[key][0], draws[key][::8], rng)) for key in truth])


def evolution_ranks(rng, steps=4, errors=None):
    """The last end is a factor on the last field, so its one member is simulated as an observation of it."""
    grid = lattice((2, 2), 30.0)
    while (
        True
    ):  # a variance outside what floating point can sample is drawn again, and so is its data
        alpha, beta = rng.gamma(0.5, 2, 2)
        variance = beta / np.maximum(rng.gamma(alpha, size=steps - 1), 1e-300)
        gamma, eta = rng.normal(0, 4, 2), 2 / rng.gamma(4, size=2)
        shifts, rho, nu = (
            rng.normal(gamma, np.sqrt(eta), (steps - 1, 2)),
            3.75 * (rng.gamma(2, 12.5) if errors and errors[0] else rng.gamma(25)),
            rng.uniform(0, 90),
        )
        members, weights = (
            np.array([-2.0, 2.0])[:, None, None] * np.ones(grid.shape),
            rng.dirichlet([0.5, 0.5]),
        )
        ends = grid.to_grid(np.sqrt(grid.spectrum(75, 27)) * rng.standard_normal((2, *grid.shape)))
        local = grid.to_grid(
            np.sqrt(variance[:, None, None] * grid.spectrum(rho, nu))
            * rng.standard_normal((steps - 1, *grid.shape))
        )
        north = ((np.arange(8) - 3.0)[:, None] * np.ones(8))[None]
        changes = local + shifts[:, :1, None] * north + shifts[:, 1:, None] * (1 - north)
        field = np.cumsum([np.tensordot(weights, members, 1) + 2 * ends[0], *changes], axis=0)
        end = field[-1] + ends[1]
        if abs(end).max() < 150:  # selecting on the data leaves the ranks uniform
            break
    cell, step = np.tile(np.arange(3), 2 * steps), np.repeat(np.arange(steps), 6)
    truth, offsets = field[:, grid.rows, grid.columns], rng.standard_normal(3) * [0, 0, 1]
    actual, uncertain = step.copy(), (step == 1) & (cell == 0)
    actual[uncertain] += rng.random(uncertain.sum()) < 0.4
    odds = np.where(uncertain[:, None], np.log([0.6, 0.4]), [0, -np.inf])
    values = truth[actual, cell] + offsets[cell] + rng.standard_normal(len(cell))
    samples = evolution.Samples(
        cell,
        step,
        values,
        np.ones(len(cell)),
        cell,
        np.array([np.inf, np.inf, 1]),
        np.column_stack([step, np.minimum(step + 1, steps - 1)]),
        odds,
    )
    model = evolution.Model(
        grid, steps, evolution.Boundary(members, 2), evolution.Boundary(end[None], 1), samples
    )
    of_errors = {"offset": np.array([np.nan, np.nan, offsets[2]])}
    if errors:
        model, of_errors = with_unknown_errors(model, truth, *errors, rng)
    draws, fields = evolution_sampler.lone_chain(model, 40, 60, rng)
    known = {
        "range_deg": rho,
        "angle_deg": nu,
        "alpha": alpha,
        "beta": beta,
        "gamma": gamma,
        "eta": eta,
        "step_sd": np.sqrt(variance),
        "shift": shifts,
    }
    pairs = [
        *((value, draws[key]) for key, value in known.items()),
        (weights[0], draws["member_weight"][:, 0]),
        *(
            (value[~np.isnan(value)], draws[key][:, ~np.isnan(value)])
            for key, value in of_errors.items()
        ),
        (truth[2], fields[:, 2]),
    ]
    return np.hstack([np.ravel(rank(value, values[::5], rng)) for value, values in pairs])


def with_unknown_errors(model, truth, calibrate, heavy_tails, rng):
    """Six records in two groups, with all of the error model drawn from its prior; and those draws.

    Record 4 has a free offset, record 5 sees only an effect, and record 0 has an uncertain age.
    """
    steps, cell, group = model.steps, np.array([0, 0, 1, 2, 2, 1]), np.array([0, 0, 1, 1, 0, 1])
    loading = np.array([[0.5, 0.4, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0], [0, 0, 0, 0.6, 1, 1]]).T
    curves = np.array([np.ones(steps), np.linspace(-1, 1, steps)])
    shared = RandomEffects(loading, curves, np.array([0, 0, 1]), np.array([0, 1, 1]))
    effects = rng.standard_normal(3) / np.sqrt(np.append(1, rng.gamma(2, 0.5)))[shared.component]
    freedom = 1 + 3 * rng.lognormal(0, calibrate, (2, 1))
    weights = rng.gamma(freedom / 2, 2 / freedom, (2, 6)) if heavy_tails else np.ones((2, 6))
    fit = Calibration(group, np.full(6, 0.8), np.array([0.7, 0.5, 1.5]), 1.2)
    sizes, offset_sd = fit.medians * rng.lognormal(size=(2, 3)), 1.2 / rng.gamma(2, 0.5, 2) ** 0.5
    offsets = calibrate * rng.normal(0, offset_sd[group] / weights[1] ** 0.5)
    offsets[4:] = 7, -3
    lags, noise = abs(np.arange(steps)[:, None] - np.arange(steps)), []
    for (factor, share, memory), weight in zip(sizes[group], weights[0], strict=True):
        fitted = factor**2 * np.eye(steps) + (0.8 * share) ** 2 * np.exp(-lags / memory)
        covariance = (fitted if calibrate else np.eye(steps)) / weight
        noise.append(np.linalg.cholesky(covariance) @ rng.standard_normal(steps))
    record, step = (x.ravel() for x in np.indices((6, steps)))
    uncertain, direct = (record == 0) & (step == 1), np.arange(6) < 5
    later = uncertain * (0.4 if calibrate else rng.random() < 0.4)
    signal = (1 - later) * truth[step, cell[record]] + later * truth[step + uncertain, cell[record]]
    others = offsets[:, None] + loading * effects @ curves[shared.curve] + noise
    samples = evolution.Samples(
        cell[record],
        step,
        signal * direct[record] + others.ravel(),
        np.ones(len(step)),
        record,
        np.array([np.inf] * 4 + [0, 0]),
        np.column_stack([step, np.minimum(step + 1, steps - 1)]),
        np.where(uncertain[:, None], np.log([0.6, 0.4]), [0, -np.inf]),
    )
    unknown = ErrorModel(shared, direct, heavy_tails, fit if calibrate else None)
    drawn = {"effect": effects, "offset": offsets + loading[:, :2] @ effects[:2]}
    if calibrate:
        drawn |= {"sizes": sizes, "offset_sd": offset_sd}
        drawn |= {"freedom": freedom[:, 0]} if heavy_tails else {}
    return replace(model, samples=samples, error_model=unknown), drawn


def least_p_value(ranks):
    """Of uniformity, by Kolmogorov-Smirnov on the ranks and on their distance from the middle, times the number of tests."""
    both = np.hstack([ranks, abs(2 * np.array(ranks) - 1)])
    return min(stats.kstest(both, "uniform", axis=0).pvalue.min() * both.shape[1], 1)
