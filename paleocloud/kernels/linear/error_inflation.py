"""Why hundreds of calibrated records know less than they claim, measured on the calibration years.

Their errors are autocorrelated and shared with neighbours, they answer slow changes with another
slope than fast ones, and the prior's covariances are themselves a sample.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import softmax

from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.linear.frequency_bands import running_mean
from paleocloud.kernels.scores import mean_present

_RANGES_KM = (125, 250, 500, 1000, 2000, 4000)  # of shared errors: from one site to a continent
_PRIOR_YEARS = 25  # years of overlap that a correlation between errors needs to be half believed
_SCALING_SD = 0.7  # of the logarithm of a slope scaling: a factor of two either way
_PRIOR_WINDOWS = 5  # the weight, in windows of years, on the area mean's own error being right


def fast_part(series: Floats, window: int) -> Floats:
    """Each record less its running mean; NaN where it is absent."""
    return series - running_mean(series, window)


def slope_scaling(
    values: Floats, signal: Floats, independent: Floats, window: int
) -> tuple[float, float]:
    """The factor on all slopes in the fast band, and its standard deviation.

    `signal` has taken up some of the noise of `values`, so the regression has an instrumental
    variable: a signal whose slopes are `independent` of that noise. The error is a jackknife's over
    windows, and the prior is 1 ± 1.
    """
    measured, fitted, instrument = (
        np.nan_to_num(fast_part(series + 0 * values, window))
        for series in (values, signal, independent)
    )
    products = np.array([measured * instrument, fitted * instrument]).sum(axis=-1)
    by_window = np.array([products[:, b].sum(axis=-1) for b in blocks(len(values), window)])
    total = by_window.sum(axis=0)
    without = ratio(total[0] - by_window[:, 0], total[1] - by_window[:, 1])
    variance = (len(by_window) - 1) * without.var()
    reliability = (total[1] > 0) / (1 + variance) * (len(by_window) > 2)
    scaling = max(1 + reliability * (float(ratio(total[0], total[1])) - 1), 0)
    return scaling, float(np.sqrt(1 - reliability))


def composite_scaling(
    values: Floats, signal: Floats, weights: Floats, window: int
) -> tuple[float, float]:
    """The factor on some records' slopes in the slow band: the median and the log standard deviation
    of its posterior. The windows' means of their weighted composite are regressed on its `signal`'s."""
    runs = np.array_split(np.arange(len(values)), max(round(len(values) / window), 1))
    composites = (
        np.nansum((series - mean_present(series)) * weights, axis=1)
        for series in (values, signal + 0 * values)
    )
    measured, expected = (anomalies(np.array([c[run].mean() for run in runs])) for c in composites)
    logs = _SCALING_SD * np.linspace(-4, 4, 561)
    misfit = ((measured - np.exp(logs)[:, None] * expected) ** 2).sum(axis=1)
    # With the residual variance integrated out, the likelihood is a power of the misfit.
    likelihood = -(len(runs) - 1) / 2 * np.log(misfit + 1e-6 * misfit.max() + 1e-300)
    posterior = softmax(likelihood * (len(runs) > 2) - (logs / _SCALING_SD) ** 2 / 2)
    mean = posterior @ logs
    return float(np.exp(mean)), float(np.sqrt(posterior @ (logs - mean) ** 2))


def error_factors(residuals: Floats, groups: Ints, window: int) -> Floats:
    """The variance of the fast part of each record's standardised `residuals`, over that of white
    noise. A record's own figure is averaged with its group's."""
    variance = mean_present(fast_part(residuals, window) ** 2) * window / (window - 1)
    factors = np.nan_to_num(variance, nan=1)
    usual = np.bincount(groups, factors) / np.maximum(np.bincount(groups), 1)
    return np.maximum((factors + usual[groups]) / 2, 1e-3)


def shared_errors(residuals: Floats, distance_km: Floats, alike: Bools) -> tuple[float, float]:
    """The share and range of the best share · exp(−distance / range) for the correlation between
    the residuals of `alike` records."""
    present = 1.0 * ~np.isnan(residuals)
    scaled = ratio(np.nan_to_num(residuals), np.sqrt(mean_present(residuals**2)))
    pairs = np.triu(alike, 1)
    years, products = (present.T @ present)[pairs], (scaled.T @ scaled)[pairs]
    shapes = np.exp(-distance_km[pairs] / np.array(_RANGES_KM)[:, None])
    shares = np.maximum(shapes @ products, 0) / (shapes**2 @ years + _PRIOR_YEARS)
    best = int((shares * (shapes @ products)).argmax())
    return float(min(shares[best], 1)), _RANGES_KM[best]


def taper_share(prior: Floats, measured: Floats, taper: Floats) -> float:
    """How far to move the prior's covariance towards its tapered self.

    The share that brings its correlations closest to the instruments'. Both are given as roots.
    """
    ours, theirs = (
        ratio(root, np.linalg.norm(root, axis=1, keepdims=True)) for root in (prior, measured)
    )
    removed = ours @ ours.T * (1 - taper)
    excess = ours @ ours.T - theirs @ theirs.T
    return float(np.clip(ratio((excess * removed).sum(), (removed**2).sum()), 0, 1))


@dataclass(frozen=True)
class VarianceCorrection:
    """What cross-validated years show of the posterior's variance.

    A cell's is `factor` times as large, plus `prior_share` times its prior's, plus `constant`. An area
    mean's is `of_means` times as large.
    """

    factor: float = 1
    prior_share: float = 0
    constant: float = 0
    of_means: float = 1


def variance_correction(
    errors: Floats,
    variance: Floats,
    prior: Floats,
    weights: Floats,
    of_mean: Floats,
    windows: float,
) -> VarianceCorrection:
    """By maximum likelihood from cells' `errors` and claimed `variance`, (year, cell). `of_mean` is
    the area mean's errors over their claimed sd, which span so many independent `windows`."""
    typical = float(weights @ prior)
    terms = np.array(np.broadcast_arrays(variance, prior, typical))

    def cost(factors: Floats) -> tuple[float, Floats]:
        total = np.tensordot(factors, terms, 1) + 1e-9 * typical
        slope = ((total - errors**2) / total**2 * terms).mean(axis=1) @ weights
        return (np.log(total) + errors**2 / total).mean(axis=0) @ weights, slope

    bounds = [(0.25, None), (0, None), (0, None)]
    factor, prior_share, constant = scipy.optimize.minimize(
        cost, [1, 0.1, 0.1], jac=True, bounds=bounds
    ).x
    of_means = (windows * np.mean(of_mean**2) + _PRIOR_WINDOWS) / (windows + _PRIOR_WINDOWS)
    return VarianceCorrection(factor, prior_share, constant * typical, float(of_means))
