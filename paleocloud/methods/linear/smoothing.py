"""The posterior of the slow bands, for any cells or area means. This runs on a worker."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.linear import knots
from paleocloud.methods.linear.error_model import ErrorModel
from paleocloud.methods.linear.patterns import Patterns, SlowRows


class Network(NamedTuple):
    """Some `records`, which are to tell only of rows with these `loadings` in some `steps`."""

    records: Bools
    loadings: Floats
    steps: range


@dataclass(frozen=True)
class Smoothed:
    """The patterns' coefficients less their reference: each realisation's `means`, (realisation, knot,
    pattern), and their mean `covariances`, as `Smoother` gives them. `splines`
    are the records' own slow parts in each realisation. Their `constants` are three: their offsets, their
    signal in the reference, and that of any constant band."""

    patterns: Patterns
    means: Floats
    covariances: Floats
    splines: list[Floats]
    constants: Floats

    @property
    def model(self) -> ErrorModel:
        return self.patterns.model

    @classmethod
    def of(cls, patterns: Patterns, row: int, network: Network | None) -> "Smoothed":
        """For one realisation, and all the records unless there is a `network`."""
        innovations, model = patterns.innovations, patterns.model
        means, reference = model.split.means(innovations, row), patterns.reference
        if network:
            smoother = patterns.smoother(means, innovations.uses[row] & network.records)
            before = model.windows.between_knots(network.steps)[0]
            around = range(before[0], before[-1] + 2)
            covariances = knots.covariances_for(smoother, reference, network.loadings, around)
        else:
            smoother = patterns.smoother(means, innovations.uses[row])
            covariances = knots.covariances_less(smoother, reference)
        at_reference = reference @ smoother.mean
        loadings, varying = patterns.records.loadings, len(patterns.autocorrelations)
        of_constant_band = loadings[:, varying:] @ smoother.mean[0, varying:]
        constants = np.array([smoother.offsets, loadings @ at_reference, of_constant_band])
        mean = smoother.mean - at_reference
        return cls(patterns, mean[None], covariances, [means.splines()], constants)

    def moments(self, rows: SlowRows, block: range) -> tuple[Floats, Floats, Floats]:
        """Each realisation's mean, (realisation, step, row); the variance within the kept EOFs; and
        the variance beyond them."""
        windows, reference = self.model.windows, self.patterns.reference
        variance = knots.variance_in_steps(self.covariances, rows.loadings, windows, block)
        in_time = np.transpose(
            [
                knots.ar1_variance_in_steps(band.autocorrelation, reference, windows, block)
                for band in self.model.slow
            ]
        )
        means = np.array(
            [windows.interpolation(block) @ mean @ rows.loadings.T for mean in self.means]
        )
        return means, variance + in_time @ rows.unresolved, in_time @ rows.truncated


def smoothed(patterns: Patterns, network: Network | None = None) -> Smoothed:
    """Over all the realisations."""
    first, *others = patterns.innovations.rows
    total = Smoothed.of(patterns, first, network)
    means, splines, constants, covariances = (
        [total.means],
        total.splines,
        total.constants,
        total.covariances,
    )
    for part in (Smoothed.of(patterns, row, network) for row in others):
        means.append(part.means)
        splines += part.splines
        constants += part.constants
        covariances += part.covariances
    return replace(
        total,
        means=np.concatenate(means),
        covariances=covariances / len(means),
        constants=constants / len(means),
    )
