"""The errors of steps that are updated one by one: all of them without `calibrate`, and else the fast band.

    e[t] = √s (F z[t] − K[t] (G z[t] + √R[t] ε[t])) + L ζ[t]        K[t] = C (D + R[t])⁻¹

This is Matheron's rule: a field F z is drawn from the prior, its records G z + √R ε are simulated, and
the error is what the update misses of it. z, ε and ζ are standard normal. C is the tapered covariance of
the estimated part with the records, and D the records' own. s is the factor that cross-validation found
for an area mean.

A cell's stated variance is that under the tapered prior, with its own correction from cross-validation.
What it has beyond the first term, on average over the steps, is its remainder L ζ. That is correlated
in space as the prior is, but has no part in the area mean, whose variance was found by itself.

In the fast band the errors of a window's steps sum to zero, since the slow bands hold their mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import blocks, spread_over
from paleocloud.kernels.joint.ensembles import Ensemble, Network
from paleocloud.kernels.joint.rows import Cells, GridCells, Means
from paleocloud.kernels.joint.samples import Samples
from paleocloud.kernels.kalman import error_variance, row_variance
from paleocloud.kernels.linear.error_inflation import VarianceCorrection
from paleocloud.kernels.linear.localisation import taper_between
from paleocloud.kernels.linear.windows import Windows

_VALUES_AT_ONCE = 2**23  # bounds the memory
_STEPS_FOR_REMAINDER = 6  # enough to follow a network that grows


class Term(NamedTuple):
    """One term's `means` in each realisation, along the first axis, and its `variance` within them."""

    means: Floats
    variance: Floats


@dataclass(frozen=True)
class IndependentSteps:
    """`observed` is G, at the records' `places`, and `columns` says where F lies in a cell's root.

    A transient prior's members have `prior_years`, and each step takes those within half a
    `prior_window` of its own `years`. All slopes share a relative `scaling_error`.
    """

    samples: Samples
    observed: Floats
    places: Floats
    columns: Ints
    windows: Windows
    years: Ints
    taper_share: float = 0
    localisation_km: float = 0
    correction: VarianceCorrection = VarianceCorrection()  # noqa: RUF009  (it is frozen)
    scaling_error: float = 0
    prior_years: Ints | None = None
    prior_window: float = 0

    @property
    def has_remainder(self) -> bool:
        plain = VarianceCorrection(self.correction.of_means, of_means=self.correction.of_means)
        return bool(self.taper_share or self.localisation_km) or self.correction != plain

    def rows(
        self, cells: GridCells, weights: Floats | None
    ) -> tuple[dict[str, Floats], Floats | float]:
        """This term's arrays of `Rows`, and the cells' taper; or with `weights`, (mean, cell), those of
        their sums and the tapered roots of those."""
        root, kept = (whole[:, slice(*self.columns)] for whole in (cells.root, cells.kept))
        taper, terms = self._taper(cells.places), {"root": root, "kept": kept}
        if weights is None:
            return terms | {"cross": kept @ self.observed.T * taper}, taper
        terms = {key: weights @ values for key, values in terms.items()}
        if isinstance(taper, float):
            return terms | {"cross": terms["kept"] @ self.observed.T}, np.zeros(
                (len(weights), 0, 0)
            )
        tapered = np.array([(taper.T * of_mean) @ kept for of_mean in weights])
        varies = self.samples.sampled is not None or self.prior_window
        cross = np.vecdot(tapered, self.observed)
        return terms | {"cross": cross}, tapered if varies else tapered[:, :0, :0]

    def in_steps(self, rows: Cells | Means, steps: Ints, *, as_drawn: bool = False) -> Term:
        """(step, row), in rising `steps`. Cells have their stated variance, unless it is wanted
        `as_drawn`; that and the variance of means leave out the remainder."""
        count, stated = len(self.samples.uses), isinstance(rows, Cells) and not as_drawn
        means, variance = (
            np.zeros((count, len(steps), len(rows))),
            np.zeros((len(steps), len(rows))),
        )
        for positions, ensemble in self.ensembles(steps):
            root, cross = ensemble.narrowed(rows.root), ensemble.cross(rows)
            prior, shift, dropped = (
                row_variance(root),
                ensemble.shift(rows.root),
                self._dropped(rows),
            )
            for network in ensemble.networks():
                has, update, at = network.has, network.update, positions[network.at]
                with_present = cross[:, has]
                means[np.ix_(network.realisations, at)] = shift + network.solved() @ with_present.T
                if not stated:
                    gain = update.solve(with_present.T).T
                    within = error_variance(gain, root, ensemble.observed[has], network.noise)
                elif dropped is None:
                    within = prior - update.removed(with_present)
                else:
                    within = prior - update.removed(with_present + dropped[:, has])
                    within += update.removed(dropped[:, has])
                variance[at] += within * len(network.realisations) / count
        if isinstance(rows, Cells) and stated:
            return Term(means, self._corrected(variance, rows, 1))
        return Term(means, self.correction.of_means * variance)

    def summed(self, rows: Cells | Means, weights: Floats) -> Term:
        """(row,), for a sum over the steps with these `weights`."""
        shares, count = weights * self.correlated(weights), len(self.samples.uses)
        steps = np.flatnonzero(weights)
        means, variance = np.zeros((count, len(rows))), np.zeros(len(rows))
        if isinstance(rows, Means):
            for block in blocks(len(steps), max(_VALUES_AT_ONCE // means.size, 1)):
                term = self.in_steps(rows, steps[block])
                means += weights[steps[block]] @ term.means
                variance += shares[steps[block]] @ term.variance
            return Term(means, variance)
        for positions, ensemble in self.ensembles(
            steps
        ):  # for many cells, the solves are summed first
            of_steps, realisations = steps[positions], ensemble.realisations
            solved, precision = self._sums(ensemble.networks(), weights[of_steps], shares[of_steps])
            cross, dropped = ensemble.cross(rows), self._dropped(rows)
            means[realisations] += solved[realisations] @ cross.T
            means[realisations] += weights[of_steps].sum() * ensemble.shift(rows.root)
            share = shares[of_steps].sum() * len(realisations) / count
            variance += share * row_variance(ensemble.narrowed(rows.root))
            if dropped is not None:
                cross = cross + dropped
                variance += np.vecdot(dropped @ precision, dropped)
            variance -= np.vecdot(cross @ precision, cross)
        return Term(means, self._corrected(variance, rows, shares.sum()))

    def correlated(self, values: Floats, steps: range | None = None) -> Floats:
        """The errors' correlation in time, times `values`, (step, ...), in all steps or whole windows."""
        length = self.windows.length
        if length == 1:
            return values
        return (length * values - self.window_sums(values, steps)) / (length - 1)

    def window_sums(self, values: Floats, steps: range | None = None) -> Floats:
        """For each step, the sum of `values` over its window."""
        window = self.windows.of_steps(steps or range(len(values)))
        starts = np.flatnonzero(np.diff(window, prepend=window[0] - 1))
        return np.add.reduceat(values, starts)[window - window[0]]

    def whole_windows(self, steps: range) -> range:
        """The steps with the others of their windows, as far as those lie in the period."""
        first, last = self.windows.of_steps(np.array([steps[0], steps[-1]]))
        covered = self.windows.steps(range(first, last + 1))
        return range(max(covered.start, 0), min(covered.stop, len(self.years)))

    def remainder(self, cells: Cells) -> Floats:
        """The standard deviation of L ζ in each cell."""
        steps = spread_over(len(self.years), _STEPS_FOR_REMAINDER)
        stated, drawn = (
            self.in_steps(cells, steps, as_drawn=way).variance for way in (False, True)
        )
        return np.sqrt(np.maximum((stated - drawn).mean(axis=0), 0))

    def ensembles(self, steps: Ints) -> Iterator[tuple[Ints, Ensemble]]:
        """Each prior that the rising `steps` have, with the positions among them of those that have it."""
        samples = self.samples
        at_once = max(_VALUES_AT_ONCE // (len(samples.alike) * len(self.observed)), 1)
        for block in blocks(len(steps), at_once):
            positions = np.array(block)
            data = [(group, samples.binned(group[0], steps[block])) for group in samples.alike]
            records = self.observed, self._among_records
            if self.prior_years is not None:
                for i, year in enumerate(self.years[steps[block]]):
                    near = abs(self.prior_years - year) <= self.prior_window / 2
                    in_step = [(group, binned.at(slice(i, i + 1))) for group, binned in data]
                    yield positions[i : i + 1], Ensemble(near, *records, in_step, samples.biases)
            elif samples.sampled is not None:
                for group, binned in data:
                    of_group = [(group, binned)]
                    yield positions, Ensemble(binned.sampled, *records, of_group, samples.biases)
            else:
                yield positions, Ensemble(None, *records, data, samples.biases, self._covariance)

    def _sums(
        self, networks: Iterator[Network], weights: Floats, shares: Floats
    ) -> tuple[Floats, Floats]:
        """Over the steps: each realisation's solved innovations, and the mean of (D + R)⁻¹."""
        solved, precision = np.zeros(self.samples.uses.shape), np.zeros(self._covariance.shape)
        for network in networks:
            solved[np.ix_(network.realisations, network.has)] += (
                weights[network.at] @ network.solved()
            )
            if share := shares[network.at].sum() * len(network.realisations) / len(solved):
                precision[np.ix_(network.has, network.has)] += share * network.update.precision()
        return solved, precision

    def _dropped(self, rows: Cells | Means) -> Floats | None:
        """The covariance with the records of what lies beyond the kept EOFs, if anything does."""
        if np.array_equal(rows.root, rows.kept):
            return None
        return (rows.root - rows.kept) @ self.observed.T

    def _corrected(self, variance: Floats, cells: Cells, share: float) -> Floats:
        correction = self.correction
        added = correction.prior_share * row_variance(cells.root)
        return correction.factor * variance + share * (
            added + correction.constant * (cells.field == 0)
        )

    def _taper(self, places: Floats) -> Floats | float:
        return taper_between(places, self.places, self.taper_share, self.localisation_km)

    @cached_property
    def _among_records(self) -> Floats | float:
        return self._taper(self.places)

    @cached_property
    def _covariance(self) -> Floats:
        return self.observed @ self.observed.T * self._among_records
