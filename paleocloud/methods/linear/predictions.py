"""A linear reconstruction's predictions of withheld records, at their given ages."""

from collections.abc import Iterator

import numpy as np

from paleocloud.cluster.runner import Runner
from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks, spread_over
from paleocloud.kernels.linear.posteriors import Realisation, withheld_predictions
from paleocloud.methods.linear.error_model import ErrorModel
from paleocloud.methods.linear.fit_on_records import fit_on_records
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.setup import Setup
from paleocloud.methods.linear.updates import priors_of
from paleocloud.posterior.predictions import Predictions, Targets

_MOST_VALUES = 70_000  # steps × records scored with `calibrate`, where few steps share a solve
_STEPS_A_TASK = 100


def predictions(
    setup: Setup, folds: Ints, innovations: Innovations, model: ErrorModel | None, runner: Runner
) -> Iterator[Predictions]:
    """For each row of `folds`, (way, record). The values are innovations, so their prior mean is 0."""
    if setup.settings.calibrate and not setup.instrumental:
        count = folds.max() + 1
        hidden = [fold_of == fold for fold_of in folds for fold in range(count)]
        by_fold = np.array(
            list(runner.map("Cross-validate", _refitted, hidden, innovations, model))
        )
        by_way = np.fmax.reduce(by_fold.reshape(len(folds), count, *by_fold.shape[1:]), axis=1)
    else:
        steps = blocks(len(setup.steps), _STEPS_A_TASK)
        by_block = runner.map("Cross-validate", _predict, steps, innovations, model, folds)
        by_way = np.concatenate(list(by_block), axis=2)
    for terms in by_way:
        step, record = np.nonzero(np.isfinite(terms[0]))
        value, mean, variance, prior_variance, noise = terms[:, step, record]
        targets = Targets(record, value, noise, np.zeros(len(value)), prior_variance)
        yield Predictions.of_normal(targets, mean, np.sqrt(variance + noise))


def _refitted(hidden: Bools, innovations: Innovations, model: ErrorModel) -> Floats:
    """The `hidden` records' part of what `_predict` gives, under a prior inflated without them."""
    model = fit_on_records(innovations, ~hidden, model)
    (terms,) = _predict(range(len(innovations.setup.steps)), innovations, model, 1 * hidden[None])
    return np.where(hidden, terms, np.nan)


def _predict(
    block: range, innovations: Innovations, model: ErrorModel | None, folds: Ints
) -> Floats:
    """For each way to make `folds`: the values, the mean and variance of their predicted signal,
    the prior's variance and the errors', each (step, record)."""
    setup, places = innovations.setup, innovations.places
    binned, half_width_km = innovations.binned(block), setup.scheme.localisation_km
    if model:
        scored = spread_over(len(setup.steps), max(_MOST_VALUES // len(places), 20))
        steps = np.flatnonzero(np.isin(block, scored))
        parts = [
            _by_folds(
                band.observed(innovations),
                band.taper(places, places, half_width_km),
                data.at(steps),
                model.inflated(data.at(steps)),
                folds,
            )
            for band, data in zip(
                model.bands, model.uninflated_data(innovations, block), strict=True
            )
        ]
        terms = np.nansum(parts, axis=0) + 0 * binned.noise[steps]
    else:
        taper = sphere.taper(places, places, half_width_km) if half_width_km else 1.0
        terms = np.concatenate(
            [
                _by_folds(root, taper, data, data, folds)
                for root, data in priors_of(innovations, block)
            ],
            axis=2,
        )
    return terms


def _by_folds(
    root: Floats, taper: Floats | float, stated: Realisation, taken: Realisation, folds: Ints
) -> Floats:
    """The update takes the errors of `taken`, while a withheld record has only its `stated`."""
    covariance, values = root @ root.T * taper, stated.values + 0 * stated.noise
    predictions = (withheld_predictions(covariance, taken, fold_of) for fold_of in folds)
    return np.array(
        [
            [values, mean, variance, np.diag(covariance) + 0 * stated.noise, stated.noise]
            for mean, variance in predictions
        ]
    )
