"""Why hundreds of calibrated records know less than they claim, measured on the calibration years.

Their errors are autocorrelated and shared with neighbours, they answer slow changes with another
slope than fast ones, and the prior's covariances are themselves a sample.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.linear.frequency_bands import running_mean
from paleocloud.kernels.scores import mean_present

_RANGES_KM = (125, 250, 500, 1000, 2000, 4000)  # of shared errors: from one site to a continent
_PRIOR_YEARS = 25  # years of overlap that a correlation between errors needs to be half believed
_PRIOR_WINDOWS = 5  # the weight, in windows of years, on the area mean's own error being right


def parts(series: Floats, window: int) -> tuple[Floats, Floats]:
    """The slow part of each record, about its mean, and the fast part; NaN where it is absent."""
    slow = running_mean(series, window) + 0 * series
    return slow - mean_present(slow), series - slow


def slope_scalings(
    values: Floats, signal: Floats, independent: Floats, window: int
) -> tuple[Floats, Floats]:
    """The factor on all slopes for the slow and the fast part, and their standard deviations.

    `signal` has taken up some of the noise of `values`, so each part's regression has an instrumental
    variable: that part of a signal whose slopes are `independent` of it. The error is a jackknife's
    over windows, and the prior is 1 ± 1.
    """
    measured, fitted = (
        np.nan_to_num(parts(series + 0 * values, window)) for series in (values, signal)
    )
    instruments = np.nan_to_num(
        [parts(s + 0 * values, window)[i] for i, s in enumerate(independent)]
    )
    products = np.array([measured * instruments, fitted * instruments]).sum(axis=-1)
    by_window = np.array(
        [products[..., b].sum(axis=-1) for b in blocks(len(values), max(window, 2))]
    )
    total = by_window.sum(axis=0)
    without = ratio(total[0] - by_window[:, 0], total[1] - by_window[:, 1])
    variance = (len(by_window) - 1) * without.var(axis=0)
    reliability = (total[1] > 0) / (1 + variance) * (len(by_window) > 2)
    return np.maximum(1 + reliability * (ratio(total[0], total[1]) - 1), 0), np.sqrt(
        1 - reliability
    )


def red_noise_factors(residuals: Floats, groups: Ints, window: int) -> Floats:
    """How much more variance the slow and the fast part of standardised `residuals` have than white
    noise would: (2, record). A record's own figure is averaged with its group's."""
    slow, fast = (mean_present(part**2) for part in parts(residuals, window))
    windows = (~np.isnan(residuals)).sum(axis=0) / window
    # The record's own mean took up one window's worth of error, and is itself that uncertain.
    slow = slow * window * (windows + 1) / np.maximum(windows - 1, 1)
    factors = np.nan_to_num([slow, fast * window / max(window - 1, 1)], nan=1)
    usual = np.array([np.bincount(groups, f) / np.maximum(np.bincount(groups), 1) for f in factors])
    return np.maximum((factors + usual[:, groups]) / 2, 1e-3)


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
