"""A block of steps under `calibrate = true`: the slow bands' posterior plus the fast band's."""

from dataclasses import replace

import numpy as np

from paleocloud.kernels.arrays import Floats, ratio
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear.merging import Merger
from paleocloud.kernels.linear.posteriors import Localised, Moments
from paleocloud.methods.linear import members
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.patterns import SlowRows
from paleocloud.methods.linear.rows import Rows
from paleocloud.methods.linear.smoothing import Smoothed


class CalibratedUpdate:
    """Its terms are the fast band's: the rows' root and their covariance with the records; and with
    modes, the same again for the part that those hold."""

    def __init__(self, innovations: Innovations, smoothed: Smoothed, block: range) -> None:
        self._innovations, self._smoothed, self._block = innovations, smoothed, block
        self._fast, self._solvers = smoothed.model.fast, list[Localised]()
        self._half_width_km = innovations.setup.scheme.localisation_km
        if not (fast := self._fast):
            return
        merger = Merger.of(fast.band.observed(innovations), innovations.records["cell"])
        self._places = innovations.places[merger.first]
        taper = fast.band.taper(self._places, self._places, self._half_width_km)
        for row, splines in zip(innovations.rows, smoothed.splines, strict=True):
            stated = smoothed.model.split.fast(innovations, splines, block, row)
            data = merger.merged(fast.inflated(fast.with_errors(innovations, stated)))
            self._solvers.append(Localised(merger.observed, [data], taper))
        self._records = merger.observed, data.noise, taper

    def prepared(self, cells: Rows) -> Rows:
        if cells.slow is None:
            cells = replace(cells, slow=SlowRows.of(self._slow_terms(cells)))
        if not self._fast:
            return cells
        band, places, versions = self._fast.band, cells.places, [cells.anomalies]
        if modes := self._innovations.modes:
            versions.append(cells.anomalies @ modes.amplitudes @ modes.amplitudes.T)
        taper = 1.0 if places is None else band.taper(places, self._places, self._half_width_km)
        terms: list[Floats] = []
        for series in versions:
            root = band.root(series, places, cells.field or 0)
            terms += [root, next(self._solvers[0].crosses(root, taper))]
        return replace(cells, terms=tuple(terms))

    def moments(self, rows: Rows) -> Moments:
        assert rows.slow
        means, in_modes, truncated = self._smoothed.moments(rows.slow, self._block)
        slow_mean, scaling_error = means.mean(axis=0), self._smoothed.model.slow[0].scaling_error
        fast = np.zeros((2, *slow_mean.shape))
        for number, solver in enumerate(self._solvers):
            mean, *variances = self._of_fast_band(rows, solver)
            means[number] += mean
            fast += np.array(variances) / len(means)
        between = means.var(axis=0)
        variance = in_modes + truncated + (scaling_error * slow_mean) ** 2 + fast[0] + between
        mean = means.mean(axis=0) + self._innovations.prior_mean(rows.anomalies, self._block)
        drawn = np.zeros((0, *mean.shape))
        if len(self._smoothed.errors) and rows.places is not None:
            spread = (means - means.mean(axis=0))[
                np.arange(len(self._smoothed.errors)) % len(means)
            ]
            drawn = mean + spread + self._errors(rows, slow_mean, ratio(*fast))
        return Moments(mean, variance, between, drawn, in_modes + fast[1] + between)

    def _slow_terms(self, cells: Rows) -> list[Floats]:
        return self._smoothed.patterns.terms(cells.anomalies, cells.places, cells.field or 0)

    def _errors(self, cells: Rows, slow_mean: Floats, fast_correction: Floats) -> Floats:
        errors = members.of_slow_bands(
            self._smoothed, self._slow_terms(cells), slow_mean, self._block
        )
        if not self._fast:
            return errors
        (root, cross, *_), seed = cells.terms, self._innovations.setup.seed
        fast = members.of_fast_band(self._records, root, cross, self._block, len(errors), seed)
        return errors + np.sqrt(fast_correction) * fast

    def _of_fast_band(self, rows: Rows, solver: Localised) -> tuple[Floats, Floats, Floats]:
        """The mean, the whole variance, and the uncorrected variance within any modes."""
        assert self._fast
        (root, cross, *leading), of_means = rows.terms, rows.places is None
        posterior = solver.moments(root, [cross], of_means=of_means)
        variance, correction = posterior.variance, self._fast.correction
        if leading:  # the part of the estimate that truncation drops is error too
            rest = solver.moments(root - leading[0], [cross - leading[1]])
            variance = variance + row_variance(root - leading[0]) - rest.variance
            posterior = solver.moments(leading[0], [leading[1]])
        variance = variance + (self._fast.band.scaling_error * posterior.mean) ** 2
        if of_means:
            return posterior.mean, correction.of_means * variance, posterior.variance
        added = correction.prior_share * row_variance(root) + correction.constant * (
            rows.field == 0
        )
        return posterior.mean, correction.factor * variance + added, posterior.variance
