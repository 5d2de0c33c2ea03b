"""A linear reconstruction's predictions of withheld records, at their given ages."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from paleocloud.cluster.runner import Runner
from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.linear.posteriors import withheld_predictions
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.setup import Setup
from paleocloud.methods.linear.smoothed_predictions import in_fast_band, withheld
from paleocloud.methods.linear.smoothing import Smoothed
from paleocloud.methods.linear.updates import priors_of
from paleocloud.posterior.predictions import Predictions, Targets

_STEPS_A_TASK = 100


def predictions(
    setup: Setup, folds: Ints, innovations: Innovations, smoothed: Smoothed | None, runner: Runner
) -> Iterator[Predictions]:
    """For each row of `folds`, (way, record). The values are innovations, so their prior mean is 0."""
    if setup.settings.calibrate:
        by_way = [[fold_of == fold for fold in np.unique(fold_of)] for fold_of in folds]
        every = [(way, hidden) for way, each in enumerate(by_way) for hidden in each]
        fast = runner.hold("Cross-validate", in_fast_band, folds, smoothed)
        predicted = iter(list(runner.map("Cross-validate", withheld, every, smoothed, fast)))
        yield from (Predictions.joined(islice(predicted, len(way))) for way in by_way)
        return
    steps = blocks(len(setup.steps), _STEPS_A_TASK)
    by_block = runner.map("Cross-validate", _predict, steps, innovations, folds)
    for terms in np.concatenate(list(by_block), axis=2):
        step, record = np.nonzero(np.isfinite(terms[0]))
        value, mean, variance, prior_variance, noise = terms[:, step, record]
        targets = Targets(record, value, noise, np.zeros(len(value)), prior_variance)
        yield Predictions.of_normal(targets, mean, np.sqrt(variance + noise))


def _predict(block: range, innovations: Innovations, folds: Ints) -> Floats:
    """For each way to make `folds`: the values, the mean and variance of their predicted signal,
    the prior's variance and the errors', each (step, record)."""
    places, half_width_km = innovations.places, innovations.setup.scheme.localisation_km
    taper, parts = sphere.taper(places, places, half_width_km) if half_width_km else 1.0, []
    for root, data in priors_of(innovations, block):
        covariance, gaps = root @ root.T * taper, 0 * data.noise
        by_way = (withheld_predictions(covariance, data, fold_of) for fold_of in folds)
        prior_variance = np.diag(covariance) + gaps
        parts.append(
            [[data.values + gaps, *moments, prior_variance, data.noise] for moments in by_way]
        )
    return np.concatenate(parts, axis=2)
