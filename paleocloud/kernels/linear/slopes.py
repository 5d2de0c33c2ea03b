"""Regressions of many records on the climate at their sites, shrunk so that noise gains nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, softmax

from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio

_LEAST_GROUP = 5  # records; fewer cannot tell their group's mean from its spread
_TYPICAL_CORRELATION = 0.5  # the prior sd, as Fisher's z, of a real response
_SPREADS = np.append(0, np.geomspace(0.01, 3, 40))  # the grid on which τ is integrated
_SHARES = np.linspace(0.005, 0.995, 100)  # and that for the share of real records


@dataclass(frozen=True)
class Correlations:
    """Each record's correlation, and the number of independent years that it rests on."""

    r: Floats
    years: Floats

    @property
    def z(self) -> Floats:
        return np.arctanh(np.clip(self.r, -1 + 1e-15, 1 - 1e-15))

    @property
    def variance(self) -> Floats:
        """The sampling variance of Fisher's z."""
        return 1 / np.maximum(self.years - 3, 1)

    def p_value(self, tries: Ints | int = 1) -> Floats:
        """Two-sided, for the best of `tries` seasons."""
        return np.minimum(tries * 2 * ndtr(-abs(self.z) / np.sqrt(self.variance)), 1)


Shrinkage = Callable[[Correlations], tuple[Floats, Floats]]
"""From the records' correlations to the posterior mean and variance of the true ones."""


@dataclass(frozen=True)
class Regressions:
    """value = mean + Σ slopes · (climate − centres), with an error of `variance` that includes the
    slopes' own. `slopes` and `centres` are (predictor, record)."""

    mean: Floats
    slopes: Floats
    centres: Floats
    variance: Floats
    correlations: list[Correlations]

    def signal(self, climate: Floats) -> Floats:
        """(year, record) about the mean, from (predictor, year, record)."""
        return (self.slopes[:, None] * (climate - self.centres[:, None])).sum(axis=0)


def regress(values: Floats, climate: Floats, shrinkages: Sequence[Shrinkage]) -> Regressions:
    """`values` is (year, record), NaN where absent, and `climate` (predictor, year, record).

    Each predictor is first made orthogonal to those before it, so each has a correlation to shrink.
    """
    present = ~np.isnan(values)
    count = present.sum(axis=0).astype(float)
    mean = ratio(np.nansum(values, axis=0), count)
    centres = ratio((climate * present).sum(axis=1), count)
    y, x = np.nan_to_num(values - mean), (climate - centres[:, None]) * present
    y[:, _constant(y, mean)] = 0
    mixing = np.eye(len(x))[..., None] * np.ones(len(count))
    slopes, unexplained, by_predictor = np.zeros(centres.shape), np.ones(len(count)), []
    for p, shrink in enumerate(shrinkages):
        for q in range(p):
            overlap = ratio(_dot(x[p], x[q]), _dot(x[q], x[q]))
            x[p] -= overlap * x[q]
            mixing[p] -= overlap * mixing[q]
        x[p][:, _constant(x[p], centres[p])] = 0
        sample = correlations(y, x[p], count)
        r, variance = shrink(sample)
        slopes += r * np.sqrt(ratio(_dot(y, y), _dot(x[p], x[p]))) * mixing[p]
        unexplained += (sample.r - r) ** 2 + variance - sample.r**2
        by_predictor.append(sample)
    total = _dot(y, y) / np.maximum(count - 1 - len(x), 1)
    return Regressions(mean, slopes, centres, total * np.maximum(unexplained, 1e-12), by_predictor)


def correlations(y: Floats, x: Floats, count: Floats) -> Correlations:
    """Of centred series that are zero where absent. Autocorrelation in both leaves fewer independent
    years: Bretherton et al. (1999), eq. 31."""
    autocorrelation = np.prod(
        [ratio(_dot(a[1:], a[:-1]), _dot(a, a)).clip(0, 0.99) for a in (x, y)], 0
    )
    scale = np.sqrt(_dot(x, x) * _dot(y, y))
    years = count * (scale > 0) * (1 - autocorrelation) / (1 + autocorrelation)
    return Correlations(ratio(_dot(x, y), scale), years)


def by_chance_of_being_real(sample: Correlations, tries: Ints | int = 1) -> tuple[Floats, Floats]:
    """Each correlation times the probability that the record is more than noise.

    The share of real records has a uniform prior, and is learnt from them all.
    """
    noise, real = sample.variance, sample.variance + _TYPICAL_CORRELATION**2
    evidence = sample.z**2 * (1 / noise - 1 / real) / 2 + np.log(noise / real) / 2 - np.log(tries)
    if_real = np.log(_SHARES[:, None]) + evidence
    either = np.logaddexp(if_real, np.log1p(-_SHARES[:, None]))
    chance = softmax(either.sum(axis=1)) @ np.exp(if_real - either)
    sampling = (1 - sample.r**2) / np.maximum(sample.years, 1)
    return chance * sample.r, chance * (sampling + (1 - chance) * sample.r**2)


def towards_their_groups(
    sample: Correlations, groups: Ints, direction: Ints
) -> tuple[Floats, Floats]:
    """Correlations, turned to their stated `direction` (or 0), pooled within groups.

    A small group borrows from all the records. None ends up against its stated direction.
    """
    sign, informed = np.where(direction < 0, -1, 1), sample.years > 0
    z, mean, variance = sign * sample.z, np.zeros(len(sign)), np.zeros(len(sign))
    for group in np.unique(groups):
        in_group = informed & (groups == group)
        peers = in_group if in_group.sum() >= _LEAST_GROUP else informed
        pooled = _hierarchical(z[peers], sample.variance[peers])
        mean[in_group], variance[in_group] = (moment[in_group[peers]] for moment in pooled)
    r = np.tanh(np.where(direction != 0, np.maximum(mean, 0), mean))
    return sign * r, variance * (1 - r**2) ** 2


def _hierarchical(z: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Posterior moments of θ, for z ~ N(θ, noise) and θ ~ N(μ, τ²). Gelman et al. (2013), §5.4.

    Half the prior is on pure noise, μ = τ = 0. In the rest μ is normal and τ half-Cauchy.
    """
    spread = _SPREADS[:, None] ** 2
    prior = np.append(0, _SPREADS[1:] / (1 + (_SPREADS[1:] / _TYPICAL_CORRELATION) ** 2))
    prior = np.append(1, prior[1:] / prior.sum())
    mu_variance = np.where(_SPREADS > 0, _TYPICAL_CORRELATION**2, 0)
    precision = 1 / (noise + spread)
    precision_ratio = 1 + mu_variance * precision.sum(axis=1)
    uncertainty = mu_variance / precision_ratio
    mu = uncertainty * (precision @ z)
    fit = (
        np.log(precision).sum(axis=1)
        - np.log(precision_ratio)
        - precision @ z**2
        + mu * (precision @ z)
    )
    weights, kept = softmax(np.log(prior) + fit / 2), spread * precision
    means = kept * z + (1 - kept) * mu[:, None]
    variances = kept * noise + (1 - kept) ** 2 * uncertainty[:, None]
    mean = weights @ means
    return mean, weights @ (variances + (means - mean) ** 2)


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("tr,tr->r", a, b)


def _constant(centred: Floats, mean: Floats) -> Bools:
    """Series whose anomalies are only rounding."""
    return abs(centred).max(axis=0, initial=0) <= 1e-12 * abs(mean)
