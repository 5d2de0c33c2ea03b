"""A block of steps under `calibrate = true`: the slow bands' posterior plus the fast band's."""

from dataclasses import replace

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear.merging import Merger
from paleocloud.kernels.linear.posteriors import Localised, Moments, Realisation
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.patterns import SlowRows
from paleocloud.methods.linear.rows import Rows
from paleocloud.methods.linear.smoothing import Smoothed


class FastRecords:
    """The records as the fast band's update takes them, with those that see the same thing merged."""

    def __init__(self, innovations: Innovations, smoothed: Smoothed) -> None:
        assert smoothed.model.fast
        self._innovations, self._smoothed, self._fast = innovations, smoothed, smoothed.model.fast
        self._merger = Merger.of(self._fast.band.observed(innovations), innovations.records["cell"])
        self.observed, self.places = self._merger.observed, innovations.places[self._merger.first]

    def binned(self, block: range, realisation: int) -> Realisation:
        innovations, splines = self._innovations, self._smoothed.splines[realisation]
        stated = self._smoothed.model.split.fast(
            innovations, splines, block, innovations.rows[realisation]
        )
        return self._merger.merged(self._fast.inflated(self._fast.with_errors(innovations, stated)))


class CalibratedUpdate:
    """Its terms are the fast band's: the rows' root and their covariance with the records; and with
    modes, the same again for the part that those hold."""

    def __init__(self, innovations: Innovations, smoothed: Smoothed, block: range) -> None:
        self._innovations, self._smoothed, self._block = innovations, smoothed, block
        self._fast, self._solvers = smoothed.model.fast, list[Localised]()
        self._half_width_km = innovations.setup.scheme.localisation_km
        if not (fast := self._fast):
            return
        records = FastRecords(innovations, smoothed)
        self._places = records.places
        taper = fast.band.taper(self._places, self._places, self._half_width_km)
        for realisation in range(len(innovations.rows)):
            data = records.binned(block, realisation)
            self._solvers.append(Localised(records.observed, [data], taper))

    def prepared(self, cells: Rows) -> Rows:
        if cells.slow is None:
            slow = self._smoothed.patterns.terms(cells.anomalies, cells.places, cells.field or 0)
            cells = replace(cells, slow=SlowRows.of(slow))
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
        return Moments(mean, variance, between, in_modes + fast[1] + between)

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
