"""The posterior of the slow bands, for any cells or area means. This runs on a worker."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import matmul_toeplitz

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.bootstrap import generator
from paleocloud.methods.linear.bands import FrequencyBand
from paleocloud.methods.linear.error_model import ErrorModel
from paleocloud.methods.linear.patterns import Patterns, SlowRows

_MEMBER_STREAM = 6


@dataclass(frozen=True)
class Smoothed:
    """The patterns' coefficients less their reference: each realisation's `means`, (realisation, knot,
    pattern), their mean `covariances`, as `Smoother` gives them, and each member's `errors`. `splines`
    are the records' own slow parts in each realisation. Their `constants` are three: their offsets, their
    signal in the reference, and that of any constant band."""

    patterns: Patterns
    means: Floats
    covariances: Floats
    errors: Floats
    splines: list[Floats]
    constants: Floats

    @property
    def model(self) -> ErrorModel:
        return self.patterns.model

    @classmethod
    def of(cls, patterns: Patterns, row: int, network: Bools | bool, members: int) -> "Smoothed":
        """For one realisation, and only the records of a `network`."""
        innovations, model = patterns.innovations, patterns.model
        means, reference = model.split.means(innovations, row), patterns.reference
        smoother = patterns.smoother(means, innovations.uses[row] & network)
        covariances, at_reference = smoother.covariances(), reference @ smoother.mean
        if reference.any():
            with_reference = smoother.times(np.multiply.outer(reference, np.eye(len(at_reference))))
            covariances += np.tensordot(reference, with_reference, 1) - with_reference
            covariances[0] -= with_reference.mT
            covariances[1, :-1] -= with_reference[1:].mT
        loadings, varying = patterns.records.loadings, len(patterns.autocorrelations)
        of_constant_band = loadings[:, varying:] @ smoother.mean[0, varying:]
        constants = np.array([smoother.offsets, loadings @ at_reference, of_constant_band])
        setup, mean = innovations.setup, smoother.mean - at_reference
        errors = smoother.draws(generator(setup.seed, _MEMBER_STREAM), members).transpose(2, 0, 1)
        return cls(patterns, mean[None], covariances, errors, [means.splines()], constants)

    def moments(self, rows: SlowRows, block: range) -> tuple[Floats, Floats, Floats]:
        """Each realisation's mean, (realisation, step, row); the variance within the kept EOFs; and
        the variance beyond them."""
        windows = self.model.windows
        before, share = windows.between_knots(block)
        first, last, share = before[0], before[-1] + 1, share[:, None]

        def of_rows(covariances: Floats) -> Floats:
            return np.array([np.vecdot(rows.loadings @ one, rows.loadings) for one in covariances])

        own, at = of_rows(self.covariances[0, first : last + 1]), before - first
        variance = (1 - share) ** 2 * own[at] + share**2 * own[at + 1]
        if share.any():
            variance += 2 * share * (1 - share) * of_rows(self.covariances[1, first:last])[at]
        in_time = np.transpose([self._prior_variance(band, block) for band in self.model.slow])
        means = np.array(
            [windows.interpolation(block) @ mean @ rows.loadings.T for mean in self.means]
        )
        return means, np.maximum(variance, 0) + in_time @ rows.unresolved, in_time @ rows.truncated

    def _prior_variance(self, band: FrequencyBand, block: range) -> Floats:
        """In each step, of a series of unit variance at the knots, less its reference."""
        windows, reference = self.model.windows, self.patterns.reference
        share = windows.between_knots(block)[1]
        with_reference = matmul_toeplitz(
            band.autocorrelation ** np.arange(windows.knots), reference
        )
        own = 1 - 2 * share * (1 - share) * (1 - band.autocorrelation)
        less = 2 * windows.interpolation(block) @ with_reference - reference @ with_reference
        return np.maximum(own - less, 0)


def smoothed(patterns: Patterns, network: Bools | bool = True) -> Smoothed:
    """Over all the realisations."""
    first, *others = patterns.innovations.rows
    total = Smoothed.of(patterns, first, network, patterns.innovations.setup.scheme.members)
    means, splines, constants, covariances = (
        [total.means],
        total.splines,
        total.constants,
        total.covariances,
    )
    for part in (Smoothed.of(patterns, row, network, 0) for row in others):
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
