"""Covariance inflation by empirical Bayes: a prior as wide as the records themselves show.

    cov(y) = factor H B Hᵀ + b bᵀ ∘ (uniform + matern M + nugget I + kind K) + errors R

B is the prior's covariance, b the records' slopes, M a Matérn-3/2 correlation, K is 1 between records
of one kind, and R holds the stated errors. The six variances have log-normal priors.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import cho_factor, cho_solve, eigh

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats, Ints, ratio
from paleocloud.kernels.kalman import TaperedUpdate
from paleocloud.kernels.linear.posteriors import Realisation

_RANGES = (1 / 12, 1 / 6, 1 / 3)  # of the typical distance in the field: from local to regional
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
    """A root of that correlation for any points: exact at the `nodes`, with unit variance elsewhere."""

    def __init__(self, nodes: Floats, range_km: float) -> None:
        variances, vectors = eigh(matern(nodes, nodes, range_km))
        kept = variances > 1e-6 * variances[-1]
        self._nodes, self._range_km = nodes, range_km
        self._basis = vectors[:, kept] / np.sqrt(variances[kept])
        self.columns = int(kept.sum())

    def at(self, points: Floats) -> Floats:
        root = matern(points, self._nodes, self._range_km) @ self._basis
        return ratio(root, np.linalg.norm(root, axis=1, keepdims=True))


def fit(
    covariance: Floats,
    slopes: Floats,
    places: Floats,
    kinds: Floats,
    data: Realisation,
    extent_km: float,
    range_km: float | None = None,
    field: Ints | None = None,
) -> PriorInflation:
    """The posterior mode, under weak log-normal priors. Steps are taken as independent.

    `covariance` is that of the records' signal under the prior as given, and `slopes` are theirs on
    the field. `kinds`, (record, kind), is 1 where a record is of a kind. The added terms are
    independent between records that differ in their `field`.
    Unless `range_km` is given, it is the best of three shares of `extent_km`.
    """
    seen = ~np.isnan(data.noise) & (slopes != 0)
    if not seen.any():
        return PriorInflation(range_km=range_km or _RANGES[1] * extent_km)
    excess = ratio(data.values**2 - data.noise, slopes**2)[seen].mean()
    typical = max(excess, np.median(ratio(np.diag(covariance), slopes**2)), 1e-12) / 4
    centre, both = np.log(typical) * np.array([0, 1, 1, 1, 1, 0]), np.outer(slopes, slopes)
    if field is not None:
        both *= field[:, None] == field
    patterns = [
        (np.ix_(has, has), noise, data.values[np.ix_(at, has)])
        for has, noise, at in data.patterns()
        if has.any()
    ]

    def cost(logs: Floats, terms: Floats) -> tuple[float, Floats]:
        factors, standardised = np.exp(logs), (logs - centre) / _PRIOR_SD
        total, value = np.tensordot(factors[:-1], terms, 1), standardised @ standardised / 2
        by_entry, by_noise = np.zeros(total.shape), 0.0
        for block, noise, innovations in patterns:
            root = cho_factor(total[block] + np.diag(factors[-1] * noise), check_finite=False)
            inverse = cho_solve(root, np.eye(len(noise)), check_finite=False)
            solved = innovations @ inverse
            value += len(solved) * np.log(np.diag(root[0])).sum() + np.vdot(solved, innovations) / 2
            slope = (len(solved) * inverse - solved.T @ solved) / 2
            by_entry[block] += slope
            by_noise += np.diag(slope) @ noise
        return value, factors * np.append(
            np.tensordot(terms, by_entry), by_noise
        ) + standardised / _PRIOR_SD

    fits, start = [], centre
    for length in [range_km] if range_km else [share * extent_km for share in _RANGES]:
        terms = np.array(
            [
                covariance,
                both,
                both * matern(places, places, length),
                np.diag(slopes**2),
                both * (kinds @ kinds.T),
            ]
        )
        bounds = np.transpose([centre - 5 * _PRIOR_SD, centre + 5 * _PRIOR_SD])
        best = scipy.optimize.minimize(
            cost, start, (terms,), jac=True, bounds=bounds, options={"ftol": 1e-5}
        )
        fits.append((best.fun, (*np.exp(best.x).tolist(), length)))
        start = best.x
    return PriorInflation(*min(fits)[1])


def sampling_factor(observed: Floats, columns: int, samples: float, noise: Floats) -> float:
    """At most how much larger the error variance is than claimed, if the first `columns` of the records'
    root are an ensemble of so many independent `samples`.

    As in a regression with p parameters, the claim is too small by p/samples and the true error too
    large by as much. Here p is the number of the ensemble's directions that the records constrain.
    """
    ensemble = observed[:, :columns]
    constrained = np.vdot(ensemble, TaperedUpdate(observed @ observed.T, noise).solve(ensemble))
    return float(1 + 2 * constrained / samples)
