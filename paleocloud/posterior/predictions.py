"""Withheld values beside their predictions, reduced on the workers to what scores are made of."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from paleocloud.kernels import scores
from paleocloud.kernels.arrays import Floats, Ints


class Targets(NamedTuple):
    """Some values of the records in use, with their errors and what the prior expects of them."""

    record: Ints
    value: Floats
    error_variance: Floats
    prior_mean: Floats
    prior_variance: Floats


class Predictions(NamedTuple):
    """The `Targets`, and for each the `mean` of its prediction, its CRPS and whether it lies `inside`
    the 90% interval. The `change_*` are the same once each record and its prediction are taken about
    their own means; they are `joint` if they allow for how a record's errors covary."""

    record: Ints
    value: Floats
    error_variance: Floats
    prior_mean: Floats
    prior_variance: Floats
    mean: Floats
    crps: Floats
    inside: Floats
    change_crps: Floats
    change_inside: Floats
    joint: Floats

    @classmethod
    def of_normal(cls, targets: Targets, mean: Floats, sd: Floats) -> "Predictions":
        error, scored = mean - targets.value, []
        for errors in (error, about_record_means(error, targets.record)):
            scored += [
                scores.normal_crps(errors, 0 * errors, sd),
                1.0 * (abs(errors) <= scores.NINETY * sd),
            ]
        return cls._make([*targets, mean, *scored, np.zeros(len(mean))])

    @classmethod
    def of_draws(cls, targets: Targets, draws: Floats) -> "Predictions":
        """From joint draws of the values, their errors included: (draw, value)."""
        error, scored = draws - targets.value, []
        for errors in (error, about_record_means(error, targets.record)):
            # With these quantiles a further draw lies inside 90% of the time, however few they are.
            low, high = np.quantile(errors, [0.05, 0.95], axis=0, method="weibull")
            scored += [scores.sample_crps(np.zeros(1), errors), 1.0 * ((low <= 0) & (high >= 0))]
        return cls._make([*targets, draws.mean(axis=0), *scored, np.ones(len(targets.value))])

    @classmethod
    def joined(cls, parts: Iterable["Predictions"]) -> "Predictions":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


class TaxaScores(NamedTuple):
    """The Brier score of the taxa of each record in use: from its prediction, and from the prior."""

    brier: Floats
    brier_prior: Floats


def about_record_means(values: Floats, record: Ints) -> Floats:
    """`values`, (..., value), each less the mean of its record."""
    _, group, counts = np.unique(record, return_inverse=True, return_counts=True)
    shape = (len(record), len(counts))
    averaging = sparse.csr_array((1 / counts[group], (np.arange(len(record)), group)), shape)
    return values - (values @ averaging)[..., group]
