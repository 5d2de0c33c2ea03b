"""Pseudo-proxy experiments on verification years. Comboul et al. (2015), §3e.

    y = true proxies + error,    estimate = gain y,    gain = cov(x, Y) (cov(Y, Y) + R)⁻¹

Covariances of the field x and the proxies Y come from the design's years; R is the error covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.design.problem import CorrelatedError
from paleocloud.kernels.kalman import TaperedUpdate, row_variance

_NOISE_STREAM = 1  # keeps these draws independent of the seed's other uses


@dataclass(frozen=True)
class Split:
    """Rows over the design's steps, as a covariance root, and over the verification steps, as
    anomalies from the design's mean."""

    root: Floats
    truth: Floats

    @classmethod
    def of(cls, design: Floats, held_out: Floats) -> "Split":
        mean = design.mean(axis=1, keepdims=True)
        return cls((design - mean) / np.sqrt(design.shape[1] - 1), held_out - mean)


@dataclass(frozen=True)
class Experiment:
    """`means`, (mean, cell), are area means, which are scored as rows after the cells.

    The first is the one whose band is checked. `covered` is (site, verification step). With a
    `half_width_km`, the unit vectors `cell_places` and `site_places` localise the update.
    """

    cells: Split
    means: Floats
    proxies: Split
    noise: Floats
    covered: Bools
    cell_places: Floats
    site_places: Floats
    half_width_km: float | None
    seed: int
    correlated: CorrelatedError | None = None

    def with_means(self, rows: Floats) -> Floats:
        return np.concatenate([rows, self.means @ rows])

    def error_root(self, index: Ints) -> Floats:
        """A square root of the covariance of the errors of records at the sites `index`."""
        correlated = [self.correlated.at(index).root()] if self.correlated else []
        return np.hstack([np.diag(np.sqrt(self.noise[index])), *correlated])

    def covariances(self, cells: Floats, observed: Floats, index: Ints) -> tuple[Floats, Floats]:
        """The records' localised covariance with the cells and with each other, from their roots."""
        cross, covariance = cells @ observed.T, observed @ observed.T
        places = self.site_places[index]
        if self.half_width_km:
            cross *= sphere.taper(self.cell_places, places, self.half_width_km)
            covariance *= sphere.taper(places, places, self.half_width_km)
        return cross, covariance


def pseudo_proxies(experiment: Experiment, index: Ints, realisations: range) -> Floats:
    """The verification values of records at the sites `index`: (noise realisation, record, step)."""
    e, errors = experiment, experiment.error_root(index)
    shape = (errors.shape[1], e.proxies.truth.shape[1])
    draws = np.array(
        [generator(e.seed, _NOISE_STREAM, i).standard_normal(shape) for i in realisations]
    )
    return e.proxies.truth[index] + errors @ draws


def assess(experiment: Experiment, records: Sequence[int], realisations: range) -> Floats:
    """Each row's squared error, averaged over the verification steps and the noise in `records`."""
    e, index = experiment, np.array(records, dtype=int)
    observed, errors = e.proxies.root[index], e.error_root(index)
    truth = e.with_means(e.cells.truth)
    cross, covariance = e.covariances(e.cells.root, observed, index)
    cross, covariance = e.with_means(cross), covariance + errors @ errors.T
    values, squared = pseudo_proxies(e, index, realisations), row_variance(truth)
    for available, steps in patterns(e.covered[index]):
        gain = cross[:, available] @ solver(covariance, available).solve(np.eye(available.sum()))
        y = values[:, available][:, :, steps]
        # The mean of (gain·y − x)² over the noise needs only the first two moments of y.
        second = np.tensordot(y, y, ((0, 2), (0, 2))) / len(y)
        squared += np.einsum(
            "gs,gs->g", gain, gain @ second - 2 * truth[:, steps] @ y.mean(axis=0).T
        )
    return squared / truth.shape[1]


def solver(covariance: Floats, available: Bools) -> TaperedUpdate:
    return TaperedUpdate(covariance[np.ix_(available, available)], np.zeros(available.sum()))


def patterns(present: Bools) -> list[tuple[Bools, Bools]]:
    """Each distinct column of (record, step), with the steps that have it."""
    if not len(present):
        return [(np.zeros(0, bool), np.ones(present.shape[1], bool))]
    distinct, which = np.unique(present, axis=1, return_inverse=True)
    return [(column, which.ravel() == i) for i, column in enumerate(distinct.T)]
