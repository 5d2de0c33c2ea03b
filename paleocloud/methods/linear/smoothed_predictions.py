"""Joint draws of withheld records under `calibrate = true`. This runs on a worker.

Records in the field's units have their parameters fitted again without the withheld ones. In each draw
a withheld record takes the size of its errors from another record, since its own would tell of its values.
"""

from dataclasses import replace

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import generator, spread_over
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear.posteriors import withheld_predictions
from paleocloud.kernels.linear.smoother import ar1_series
from paleocloud.methods.linear.fit_on_records import fit_on_records
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.patterns import Patterns
from paleocloud.methods.linear.smoothing import Smoothed
from paleocloud.posterior.predictions import Predictions, Targets

_DRAWS = 200  # they give a 90% interval's ends to a tenth of a standard deviation
_MOST_VALUES, _FEWEST_STEPS = 70_000, 20  # steps × records that are scored, which bounds the cost
_STREAM = 8


def in_fast_band(folds: Ints, smoothed: Smoothed) -> list[Floats | None]:
    """`_fast_band` for each row of `folds`, if all folds share their parameters."""
    innovations = smoothed.patterns.innovations
    if not innovations.calibration:
        return [None] * len(folds)
    splines = smoothed.model.split.means(innovations).splines()
    return [_fast_band(smoothed.patterns, splines, fold_of) for fold_of in folds]


def withheld(fold: tuple[int, Bools], smoothed: Smoothed, fast: list[Floats | None]) -> Predictions:
    """A `fold` is the number of a way to withhold records, and the records that are hidden."""
    (way, hidden), patterns, innovations = fold, smoothed.patterns, smoothed.patterns.innovations
    if not innovations.calibration:
        patterns = Patterns(innovations, fit_on_records(innovations, ~hidden, smoothed.model))
    count, rng = len(innovations.setup.steps), generator(innovations.setup.seed, _STREAM)
    steps = _scored_steps(innovations)
    samples = replace(innovations, span=0 * innovations.span).binned(range(count)).at(steps)
    at, record = np.nonzero(~np.isnan(samples.noise) & hidden)
    stated, means = samples.noise[at, record], patterns.model.split.means(innovations)

    model, smoother = patterns.model, patterns.smoother(means, innovations.uses[0] & ~hidden)
    states = smoother.mean[..., None] + smoother.draws(rng, _DRAWS)
    if innovations.calibration:  # a record's intercept was fitted there
        states -= np.tensordot(
            model.windows.interpolation(innovations.calibration_steps).mean(0), states, 1
        )
    at_steps = model.windows.interpolation(steps) @ states.reshape(len(states), -1)
    draws = np.empty((len(record), _DRAWS))
    for i, state in enumerate(at_steps.reshape(len(steps), -1, _DRAWS)):
        draws[at == i] = patterns.records.loadings[record[at == i]] @ state
    slow_errors, white = _slow_errors(patterns, hidden, steps[at], record, rng)
    prior_variance = np.sum([row_variance(b.observed(innovations)) for b in model.bands], 0)[record]
    if (of_fast_band := fast[way]) is None:
        of_fast_band = _fast_band(patterns, means.splines(), np.where(hidden, 0, -1))
    mean, variance, noise = of_fast_band[:, at, record]
    # A record with a fast part has its window's white noise besides, and any other has its own.
    window_noise = means.noise[model.windows.of_steps(steps[at]), record]
    variance = variance + np.nan_to_num(noise)
    variance = variance[:, None] + white * np.where(np.isnan(noise), stated, window_noise)[:, None]
    draws += slow_errors + rng.normal(mean[:, None], np.sqrt(variance))
    targets = Targets(record, samples.values[at, record], stated, 0 * stated, prior_variance)
    return Predictions.of_draws(targets, draws.T)


def _scored_steps(innovations: Innovations) -> Ints:
    most = max(_MOST_VALUES // len(innovations.signal), _FEWEST_STEPS)
    return spread_over(len(innovations.setup.steps), most)


def _slow_errors(
    patterns: Patterns, hidden: Bools, step: Ints, record: Ints, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draws of what each value has beside the patterns, but for its white noise; and of the factor on
    the variance of that. A free offset is left out, since such a record is scored about its mean."""
    model, errors, own = patterns.model, patterns.model.errors, patterns.model.memory.factors
    others = np.flatnonzero(~hidden | hidden.all())
    factors = own[:, rng.choice(others, (len(hidden), _DRAWS))] / own[..., None]
    short, long, *constant = (patterns.records.unresolved + patterns.records.truncated)[..., None]
    offsets = np.where(np.isinf(errors.offsets), 0, errors.offsets)[:, None] + sum(constant)
    window, row = model.windows.of_steps(step), np.cumsum(hidden)[record] - 1
    calibrated = model.windows.of_steps(patterns.innovations.calibration_steps)
    windows = np.union1d(window, calibrated)
    window, shape = windows.searchsorted(window), (len(windows), hidden.sum(), _DRAWS)
    red = ar1_series(rng.standard_normal(shape), errors.autocorrelation ** np.diff(windows))
    if calibrated.size:
        red -= red[windows.searchsorted(calibrated)].mean(axis=0)
    total = np.sqrt(errors.red[:, None] * factors[1] + long)[record] * red[window, row]
    total += np.sqrt(short[record]) * rng.standard_normal(shape)[window, row]
    total += np.sqrt(offsets[record]) * rng.standard_normal(shape[1:])[row]
    return total, (errors.white[:, None] * factors[0])[record]


def _fast_band(patterns: Patterns, splines: Floats, fold_of: Ints) -> Floats:
    """The mean and variance of its signal, and its noise, which is NaN where a record has no fast
    part: (3, step, record)."""
    innovations, model = patterns.innovations, patterns.model
    steps = _scored_steps(innovations)
    result = np.zeros((3, len(steps), len(fold_of))) + np.array([0, 0, np.nan])[:, None, None]
    if not (fast := model.fast):
        return result
    stated = model.split.fast(innovations, splines, range(len(innovations.setup.steps))).at(steps)
    data, root = fast.with_errors(innovations, stated), fast.band.observed(innovations)
    places, half_width_km = innovations.places, innovations.setup.scheme.localisation_km
    covariance = root @ root.T * fast.band.taper(places, places, half_width_km)
    mean, variance = withheld_predictions(covariance, fast.inflated(data), fold_of)
    resolution = np.nan_to_num(innovations.records["resolution"]) / innovations.setup.steps.step
    unseen = covariance.diagonal() / np.clip(resolution, 1, innovations.sample_lengths)
    return np.array(
        [np.nan_to_num(mean), np.where(np.isnan(variance), unseen, variance), data.noise]
    )
