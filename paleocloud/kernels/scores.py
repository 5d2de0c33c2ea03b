"""Scores of predictions. Each leaves out missing values, along the first axis."""

import numpy as np
from scipy.special import ndtr

from paleocloud.kernels.arrays import Floats

BAND = 1.959964  # standard deviations either side of a 95% band
NINETY = 1.6448536269514722  # and of a 90% interval


def mean_present(values: Floats) -> Floats:
    count = (~np.isnan(values)).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(count > 0, count, np.nan)


def _centred(truth: Floats, estimate: Floats) -> tuple[Floats, Floats]:
    truth, estimate = truth + 0 * estimate, estimate + 0 * truth
    return truth - mean_present(truth), estimate - mean_present(estimate)


def positive(values: Floats) -> Floats:
    """NaN in place of a variance that is zero but for rounding."""
    return np.where(values > 1e-24, values, np.nan)


def correlation(truth: Floats, estimate: Floats) -> Floats:
    a, b = _centred(truth, estimate)
    return mean_present(a * b) / np.sqrt(
        positive(mean_present(a**2)) * positive(mean_present(b**2))
    )


def efficiency(truth: Floats, estimate: Floats) -> Floats:
    """The coefficient of efficiency: 0 for the truth's own mean, and 1 for the truth."""
    return 1 - mean_present((truth - estimate) ** 2) / positive(
        mean_present(_centred(truth, estimate)[0] ** 2)
    )


def mean_distance(mean: Floats, sd: Floats) -> Floats:
    """E|X| for a normal X."""
    z = mean / np.maximum(sd, 1e-150)
    return mean * (2 * ndtr(z) - 1) + sd * np.sqrt(2 / np.pi) * np.exp(-np.minimum(z**2, 1e3) / 2)


def normal_crps(truth: Floats, mean: Floats, sd: Floats) -> Floats:
    """The continuous ranked probability score of each normal forecast. Gneiting and Raftery (2007)."""
    return mean_distance(truth - mean, sd) - sd / np.sqrt(np.pi)


def sample_crps(truth: Floats, draws: Floats) -> Floats:
    """The same for forecasts given by `draws` along the first axis, without small-sample bias."""
    count, ordered = len(draws), np.sort(draws, axis=0)
    spread = np.tensordot(2 * np.arange(count) - count + 1, ordered, 1) / (
        count * max(count - 1, 1)
    )
    return abs(draws - truth).mean(axis=0) - spread


SKILL = ("rmse", "bias", "width_50", "width_90", "coverage_50", "coverage_90", "crps")


def skill(truth: Floats, draws: Floats, weights: Floats) -> Floats:
    """The weighted means that `SKILL` names, over all but the first axis of `draws`."""
    q05, q25, q75, q95 = np.quantile(draws, [0.05, 0.25, 0.75, 0.95], axis=0)
    error = draws.mean(axis=0) - truth
    inside = [(low <= truth) & (truth <= high) for low, high in ((q25, q75), (q05, q95))]
    by_value = (error**2, error, q75 - q25, q95 - q05, *inside, sample_crps(truth, draws))
    means = np.array(
        [np.average(values, weights=np.broadcast_to(weights, truth.shape)) for values in by_value]
    )
    return np.append(np.sqrt(means[0]), means[1:])
