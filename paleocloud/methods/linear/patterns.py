"""The slow bands in few enough patterns for a smoother. This runs on a worker.

Each band is reduced to the patterns that the records see best: the leading eigenvectors of its covariance
among them, over their errors. What those leave of a band is error in the records, and keeps its prior
variance in the field. With few records nothing is left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, ratio
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear.smoother import RecordErrors, Smoother
from paleocloud.kernels.linear.windows import WindowMeans
from paleocloud.methods.linear.bands import FrequencyBand
from paleocloud.methods.linear.error_model import ErrorModel
from paleocloud.methods.linear.innovations import Innovations

_MOST_PATTERNS = {
    "slow": 30,
    "long": 50,
    "constant": 100,
}  # the cost grows with the cube of the first two
_LEAST_EIGENVALUE = 1e-9  # of the largest; smaller ones are rounding


@dataclass(frozen=True)
class SlowRows:
    """Some rows' `loadings` on the patterns, (row, pattern). For each band, (band, row), the variance
    that is `unresolved` by them, and that which lies beyond the EOFs of a reduced prior."""

    loadings: Floats
    unresolved: Floats
    truncated: Floats

    @classmethod
    def of(cls, terms: Sequence[Floats]) -> "SlowRows":
        """From `Patterns.terms`, or from sums of them over cells."""
        unresolved, truncated = (np.array([*map(row_variance, terms[i::3])]) for i in (1, 2))
        return cls(np.hstack(terms[0::3]), unresolved, truncated)


class Patterns:
    """The patterns of each slow band, as `weights` on the records' signals, whose root is `observed`."""

    def __init__(self, innovations: Innovations, model: ErrorModel) -> None:
        self.innovations, self.model = innovations, model
        errors, means = model.errors, model.split.means(innovations)
        noise = model.split.slow_noise(innovations, means) * errors.white + errors.red
        by_window = np.nan_to_num(1 / (noise * _variance_inflation(model, noise)))
        kept, beyond = self._within_modes(innovations.signal)
        self.observed, self.weights, terms = [], [], []
        for band in model.slow:
            information = by_window.sum(axis=0)
            if band.name == "constant":
                information = 1 / (errors.offsets + 1 / (information + 1e-300))
            root = band.observed(innovations, kept)
            covariance = self._covariance(band, root, innovations.places, root)
            self.observed.append(root)
            self.weights.append(_leading(covariance, information, _MOST_PATTERNS[band.name]))
            loadings = covariance @ self.weights[-1]
            truncated = band.slope_scaling[:, None] * _prior_root(band, beyond)
            terms += [loadings, root - loadings @ (self.weights[-1].T @ root), truncated]
        self.records = SlowRows.of(terms)

    @cached_property
    def autocorrelations(self) -> Floats:
        """Of the patterns that vary."""
        sizes = [weights.shape[1] for weights in self.weights[:2]]
        return np.repeat([band.autocorrelation for band in self.model.slow[:2]], sizes)

    @cached_property
    def reference(self) -> Floats:
        """The weights on the knots whose mean the result counts from; zero if there is none."""
        steps = self.innovations.reference_steps
        return self.model.windows.interpolation(steps).sum(axis=0) / max(len(steps), 1)

    def terms(self, anomalies: Floats, places: Floats | None, field: int) -> list[Floats]:
        """For each band, the rows' loadings, and the roots of what is unresolved and of what is truncated."""
        kept, beyond = self._within_modes(anomalies)
        terms = []
        for band, observed, weights in zip(
            self.model.slow, self.observed, self.weights, strict=True
        ):
            root, of_patterns = band.root(kept, places, field), weights.T @ observed
            if self.innovations.setup.scheme.localisation_km:
                loadings = self._covariance(band, root, places, observed) @ weights
            else:
                loadings = root @ of_patterns.T
            terms += [loadings, root - loadings @ of_patterns, _prior_root(band, beyond)]
        return terms

    def errors(self, means: WindowMeans, uses: Bools) -> RecordErrors:
        """What the patterns leave of the short band is white noise, of the long one red, and of any
        constant one part of the offset."""
        errors, (short, long, *constant) = (
            self.model.errors,
            self.records.unresolved + self.records.truncated,
        )
        white = self.model.split.slow_noise(self.innovations, means) * errors.white + short
        white[:, ~uses] = np.nan
        inflation = _variance_inflation(self.model, white)
        offsets = errors.offsets + sum(constant)
        return RecordErrors(white, errors.red + long, errors.autocorrelation, offsets, inflation)

    def smoother(self, means: WindowMeans, uses: Bools) -> Smoother:
        return Smoother(
            self.records.loadings, self.autocorrelations, means, self.errors(means, uses)
        )

    def _covariance(
        self, band: FrequencyBand, root: Floats, places: Floats | None, observed: Floats
    ) -> Floats:
        """Of some rows with the records. Localisation is for the prior's own covariances, and not for
        the added terms or the area mean's pattern."""
        half_width_km, columns = self.innovations.setup.scheme.localisation_km, band.filter.shape[1]
        covariance = root @ observed.T
        if half_width_km and places is not None and columns > 1:
            taper = sphere.taper(places, self.innovations.places, half_width_km)
            covariance -= root[:, :columns] @ observed[:, :columns].T * (1 - taper)
        return covariance

    def _within_modes(self, anomalies: Floats) -> tuple[Floats, Floats]:
        if not (modes := self.innovations.modes):
            return anomalies, anomalies[:, :0]
        kept = anomalies @ modes.amplitudes @ modes.amplitudes.T
        return kept, anomalies - kept


def _prior_root(band: FrequencyBand, anomalies: Floats) -> Floats:
    """Without the added terms. Rows without time steps have no columns."""
    return replace(band, matern=None, kinds=0).root(anomalies) if anomalies.shape[1] else anomalies


def _variance_inflation(model: ErrorModel, noise: Floats) -> Floats:
    return np.maximum(~np.isnan(noise) @ model.errors.correlation, 1)


def _leading(covariance: Floats, information: Floats, most: int) -> Floats:
    """Weights, (record, pattern), that give independent coefficients of unit variance."""
    scale, count = np.sqrt(information), len(covariance)
    values, vectors = eigh(
        covariance * np.outer(scale, scale), subset_by_index=[max(count - most, 0), count - 1]
    )
    kept = values > max(_LEAST_EIGENVALUE * values[-1], 0)
    kept[-1] = True  # so that a band which no record sees still has a column
    return ratio(scale[:, None] * vectors[:, kept], np.sqrt(np.maximum(values[kept], 0)))
