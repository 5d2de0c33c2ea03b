"""Covariance inflation by empirical Bayes: a prior as wide as the records themselves show.

    cov(y) = factor H B Hᵀ + b bᵀ ∘ (uniform + matern M + nugget I + kind K) + errors R

B is the prior's covariance, b the records' slopes, M a Matérn-3/2 covariance, K is 1 between records
of one kind, and R holds the stated errors. The variances and the range have log-normal priors.
M's variance is partly uniform and partly in proportion to the prior's, at the odds `local_odds`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy
from scipy.linalg import eigh

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.kalman import TaperedUpdate
from paleocloud.kernels.linear.likelihood import Prior, posterior_mode
from paleocloud.kernels.linear.posteriors import Realisation

_USUAL_RANGE = 1 / 6  # of the typical distance in the field: between local and continental
_LEAST_EIGENVALUE = 5e-4  # of the largest; the smaller ones hold about 1% of a Matérn field
RANGE_SD = 0.7  # of its logarithm: a factor of two either way
ODDS_SD = 1.5  # of the logarithm of odds that are little known
_PRIOR_SD = np.array([2.0, 2, 2, 2, 2, 1])  # of the log variances; stated errors are trusted most


@dataclass(frozen=True)
class PriorInflation:
    factor: float = 1
    uniform: float = 0
    matern: float = 0
    nugget: float = 0
    kind: float = 0
    errors: float = 1
    range_km: float = 0
    local_odds: float = 0

    def local_sd(self, relative_variance: Floats) -> Floats:
        """The Matérn field's relative size where the prior has so many times its typical variance."""
        return np.sqrt((1 + self.local_odds * relative_variance) / (1 + self.local_odds))

    def times(self, variance: float) -> "PriorInflation":
        """With the climate's terms so much larger."""
        terms = {key: variance * getattr(self, key) for key in ("factor", "uniform", "matern")}
        return replace(self, **terms)


def matern(points: Floats, others: Floats, range_km: float) -> Floats:
    """The Matérn-3/2 correlation between unit vectors, by their chords."""
    x = (
        np.sqrt(3)
        * sphere.EARTH_RADIUS_KM
        / range_km
        * scipy.spatial.distance.cdist(points, others)
    )
    return (1 + x) * np.exp(-x)


class MaternRoot:
    """A root of that correlation for any points: close at the `nodes`, with unit variance everywhere."""

    def __init__(self, nodes: Floats, range_km: float) -> None:
        variances, vectors = eigh(matern(nodes, nodes, range_km))
        kept = variances > _LEAST_EIGENVALUE * variances[-1]
        self._nodes, self._range_km = nodes, range_km
        self._basis = vectors[:, kept] / np.sqrt(variances[kept])
        self.columns = int(kept.sum())

    def at(self, points: Floats) -> Floats:
        root = matern(points, self._nodes, self._range_km) @ self._basis
        return ratio(root, np.linalg.norm(root, axis=1, keepdims=True))


@dataclass(frozen=True)
class Network:
    """Some records: the covariance of their `signal` under the prior as given, their `slopes` on the
    field, and their `places`. `kinds` is 1 between records of one kind. Records that differ in their
    `field` share no added term, and `extent_km` is the typical distance within the field."""

    signal: Floats
    slopes: Floats
    places: Floats
    kinds: Floats
    field: Ints
    archive: Ints
    relative_variance: Floats
    extent_km: float

    def of(self, records: Ints) -> "Network":
        signal, kinds = (matrix[np.ix_(records, records)] for matrix in (self.signal, self.kinds))
        by_record = ("slopes", "places", "field", "archive", "relative_variance")
        chosen = {key: getattr(self, key)[records] for key in by_record}
        return replace(self, signal=signal, kinds=kinds, **chosen)

    @cached_property
    def distances_km(self) -> Floats:
        return sphere.distances_km(self.places, self.places)

    @cached_property
    def same_archive(self) -> Bools:
        return self.archive[:, None] == self.archive

    @cached_property
    def _matern(self) -> dict[float, Floats]:
        return {}

    @cached_property
    def _slope_products(self) -> Floats:
        return np.outer(self.slopes, self.slopes) * (self.field[:, None] == self.field)

    @property
    def usual_range_km(self) -> float:
        return _USUAL_RANGE * self.extent_km

    @property
    def prior_variance(self) -> float:
        """That of the field at the typical record."""
        sensitive = self.slopes != 0
        variances = self.signal.diagonal()[sensitive] / self.slopes[sensitive] ** 2
        return float(np.median(variances) if sensitive.any() else 0) or 1e-12

    def covariance(self, inflation: PriorInflation) -> Floats:
        """That of the records' signal."""
        if inflation.range_km not in self._matern:  # a fit asks for each range many times in a row
            self._matern.clear()
            self._matern[inflation.range_km] = matern(self.places, self.places, inflation.range_km)
        sd = inflation.local_sd(self.relative_variance)
        local = self._matern[inflation.range_km] * np.outer(sd, sd)
        added = inflation.uniform + inflation.matern * local + inflation.kind * self.kinds
        return inflation.factor * self.signal + self._slope_products * added


def fit(
    network: Network, data: Realisation, known: Floats | float = 0, range_km: float | None = None
) -> PriorInflation:
    """The posterior mode, from steps that are taken as independent. `known` is added to the
    covariance. Unless `range_km` is given, it is fitted too."""
    seen, slopes = ~np.isnan(data.noise) & (network.slopes != 0), network.slopes
    if not seen.any():
        return PriorInflation(range_km=range_km or network.usual_range_km)
    excess = ratio(data.values**2 - data.noise, slopes**2)[seen].mean()
    typical = max(excess, network.prior_variance) / 4
    medians = np.array([1, *[typical] * 4, 1, range_km or network.usual_range_km, 1])
    sd = np.append(_PRIOR_SD, [0 if range_km else RANGE_SD, ODDS_SD])

    def covariances(parameters: Floats) -> Floats:
        trial = PriorInflation(*parameters)
        signal = network.covariance(trial) + np.diag(trial.nugget * slopes**2) + known
        return np.array([signal, trial.errors * np.eye(len(slopes))])

    return PriorInflation(*posterior_mode(covariances, [data], Prior(medians, sd)).tolist())


def sampling_factor(observed: Floats, columns: int, samples: float, noise: Floats) -> float:
    """At most how much larger the error variance is than claimed, if the first `columns` of the records'
    root are an ensemble of so many independent `samples`.

    As in a regression with p parameters, the claim is too small by p/samples and the true error too
    large by as much. Here p is the number of the ensemble's directions that the records constrain.
    """
    ensemble = observed[:, :columns]
    constrained = np.vdot(ensemble, TaperedUpdate(observed @ observed.T, noise).solve(ensemble))
    return float(1 + 2 * constrained / samples)
