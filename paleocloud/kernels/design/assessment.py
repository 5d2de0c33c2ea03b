"""Pseudo-proxy experiments on held-out time steps. Comboul et al. (2015), §3e."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.kalman import TaperedUpdate, error_variance, row_variance

_NOISE_STREAM = 1


@dataclass(frozen=True)
class Split:
    """Rows over the design's steps, as a covariance root, and over the held-out steps, as
    departures from the design's mean."""

    root: Floats
    truth: Floats

    @classmethod
    def of(cls, design: Floats, held_out: Floats) -> "Split":
        mean = design.mean(axis=1, keepdims=True)
        return cls((design - mean) / np.sqrt(design.shape[1] - 1), held_out - mean)


@dataclass(frozen=True)
class Experiment:
    """`means`, (mean, cell), are area means, which are scored as rows after the cells.

    The first is the one whose band is checked. `covered` is (site, held-out step). With a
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

    def with_means(self, rows: Floats) -> Floats:
        return np.concatenate([rows, self.means @ rows])


@dataclass(frozen=True)
class Errors:
    """Each row's squared error, averaged over steps and noise; and the first area mean's estimates,
    (noise realisation, step), with the standard deviation claimed for them, (step,)."""

    squared: Floats
    estimates: Floats
    sd: Floats


def assess(experiment: Experiment, records: Sequence[int], realisations: range) -> Errors:
    """Reconstruct the held-out steps from noisy `records`, once for each noise realisation."""
    e, index = experiment, np.array(records, dtype=int)
    observed, noise, truth = e.proxies.root[index], e.noise[index], e.with_means(e.cells.truth)
    cross, covariance = e.cells.root @ observed.T, observed @ observed.T
    if e.half_width_km:
        cross *= sphere.taper(e.cell_places, e.site_places[index], e.half_width_km)
        covariance *= sphere.taper(e.site_places[index], e.site_places[index], e.half_width_km)
    cross, mean_row, mean_root = e.with_means(cross), len(cross), e.means[:1] @ e.cells.root
    shape = (len(index), truth.shape[1])
    draws = np.array(
        [generator(e.seed, _NOISE_STREAM, i).standard_normal(shape) for i in realisations]
    )
    values = e.proxies.truth[index] + np.sqrt(noise)[:, None] * draws
    squared, estimates, sd = (
        row_variance(truth),
        np.zeros((len(draws), shape[1])),
        np.empty(shape[1]),
    )
    for has, steps in patterns(e.covered[index]):
        update = TaperedUpdate(covariance[np.ix_(has, has)], noise[has])
        gain, seen = cross[:, has] @ update.solve(np.eye(has.sum())), values[:, has][:, :, steps]
        # The mean of (gain·y − x)² over the noise needs only the first two moments of y.
        second = np.tensordot(seen, seen, ((0, 2), (0, 2))) / len(seen)
        squared += np.einsum(
            "gs,gs->g", gain, gain @ second - 2 * truth[:, steps] @ seen.mean(axis=0).T
        )
        estimates[:, steps] = gain[mean_row] @ seen
        sd[steps] = np.sqrt(error_variance(gain[[mean_row]], mean_root, observed[has], noise[has]))
    return Errors(squared / shape[1], estimates, sd)


def patterns(present: Bools) -> list[tuple[Bools, Bools]]:
    """Each distinct column of (record, step), with the steps that have it."""
    if not len(present):
        return [(np.zeros(0, bool), np.ones(present.shape[1], bool))]
    distinct, which = np.unique(present, axis=1, return_inverse=True)
    return [(column, which.ravel() == i) for i, column in enumerate(distinct.T)]
