"""The errors of the bands that have memory.

    e[t] = Σ over knots k of (w[t, k] − r[k]) (A c[k] + Σ over bands b of U[b] u[b, k])

w interpolates between the knots, and r is their weight in what the result counts from. `c` is the error
of the patterns' coefficients, whose posterior is the smoother's, and A their loadings. What the patterns
leave of a band, U, keeps its prior: each u is AR(1), with unit variance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.joint.independent_steps import Term
from paleocloud.kernels.joint.normals import Normals, combinations, given
from paleocloud.kernels.joint.rows import GridCells, Rows
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear import knots
from paleocloud.kernels.linear.smoother import RecordErrors, Smoother, ar1_series
from paleocloud.kernels.linear.windows import WindowMeans, Windows

_SERIES_STREAM, _CONSTANT_STREAM, _LEADING_STREAM, _OTHER_STREAM, _SCALING_STREAM = range(23, 28)
_DRAWS_AT_ONCE = 200  # bounds the memory


@dataclass(frozen=True)
class SlowBands:
    """The short, the long and any constant band.

    Each has its `autocorrelations`, a number of `patterns`, and `columns` in a cell's root: the first,
    the one after those that come from the prior ensemble, and the one after all. `observed` is the
    records' root, `weights` make the patterns of it, and `loadings` are the records' own on those. A
    `reduced` prior has a part beyond its EOFs.

    `means`, (realisation, knot, pattern), are the coefficients less their `reference`. A few
    realisations have their records' errors and `knot_weights`, and stand for all in the variance.
    """

    windows: Windows
    reference: Floats
    autocorrelations: Floats
    patterns: Ints
    columns: Ints
    observed: Floats
    weights: Floats
    loadings: Floats
    places: Floats
    localisation_km: float
    reduced: bool
    scaling_error: float
    means: Floats
    errors: list[RecordErrors]
    knot_weights: Floats
    _known: dict[tuple[str, bytes], Floats] = field(default_factory=dict, compare=False)

    def rows(self, cells: GridCells, weights: Floats | None) -> dict[str, Floats]:
        """This term's arrays of `Rows`, for the cells or for their sums with `weights`, (mean, cell)."""

        def summed(values: Floats) -> Floats:
            return values if weights is None else weights @ values

        root, kept, loadings, unresolved = summed(cells.root), summed(cells.kept), [], []
        for (first, of_ensemble, end), patterns in zip(
            self.columns, _slices(self.patterns), strict=True
        ):
            of_patterns = self.weights[:, patterns].T @ self.observed[:, first:end]
            loadings.append(kept[:, first:end] @ of_patterns.T)
            if self.localisation_km and of_ensemble - first > 1:  # as `Patterns` localises
                cross = cells.kept[:, first:of_ensemble] @ self.observed[:, first:of_ensemble].T
                cross *= 1 - sphere.taper(cells.places, self.places, self.localisation_km)
                loadings[-1] -= summed(cross) @ self.weights[:, patterns]
            unresolved.append(kept[:, first:end] - loadings[-1] @ of_patterns)
            if self.reduced:
                unresolved.append(root[:, first:of_ensemble] - kept[:, first:of_ensemble])
        return {"loadings": np.hstack(loadings), "unresolved": np.hstack(unresolved)}

    @property
    def within_modes(self) -> Bools:
        """Which columns of what is unresolved lie within the kept EOFs."""
        first, of_ensemble, end = self.columns.T
        widths = np.transpose([end - first, self.reduced * (of_ensemble - first)]).ravel()
        return np.repeat(np.resize([True, False], len(widths)), widths)

    def on_knots(self, weights: Floats) -> Floats:
        """The weights on the knots that give a weighted sum of the steps, as the result counts them."""
        on_knots = weights @ self.windows.interpolation(range(len(weights)))
        return on_knots - weights.sum() * self.reference

    def summed(self, rows: Rows, weights: Floats) -> Term:
        """(row,), for a sum over the steps with these `weights`."""
        on_knots = self.on_knots(weights)
        if len(rows) < len(self.weights.T) / 2:  # a few means need no more than their own solves
            weighted = np.multiply.outer(on_knots, rows.loadings.T)
            solved = np.mean([one.times(weighted) for one in self._smoothers], axis=0)
            variance = (weighted * solved).sum(axis=(0, 1))
        else:
            if (key := ("sum", on_knots.tobytes())) not in self._known:
                by_smoother = [knots.with_weighted_sum(one, on_knots) for one in self._smoothers]
                self._remember(key, np.tensordot(on_knots, np.mean(by_smoother, axis=0), 1))
            variance = np.vecdot(rows.loadings @ self._known[key], rows.loadings)
        for autocorrelation, root in self._unresolved(rows):
            in_time = on_knots @ knots.ar1_with_weighted_sum(autocorrelation, on_knots)
            variance += in_time * row_variance(root)
        return Term(on_knots @ self.means @ rows.loadings.T, variance)

    def in_steps(self, rows: Rows, steps: range, less: Floats | None) -> Term:
        """(step, row), as the result counts them, or `less` their mean with these weights."""
        reference = self.reference if less is None else self.on_knots(less) + self.reference
        if (key := ("steps", reference.tobytes())) not in self._known:
            total = sum(knots.covariances_less(one, reference) for one in self._smoothers)
            self._remember(key, np.divide(total, len(self._smoothers)))
        variance = knots.variance_in_steps(self._known[key], rows.loadings, self.windows, steps)
        for autocorrelation, root in self._unresolved(rows):
            in_time = knots.ar1_variance_in_steps(autocorrelation, reference, self.windows, steps)
            variance += np.outer(in_time, row_variance(root))
        means = _in_steps(self.windows, steps, self.means) - (reference @ self.means)[:, None]
        return Term(means @ rows.loadings.T, variance)

    def draws(self, normals: Normals, realisations: Ints, stored: Rows, whole: bool) -> "SlowDraws":
        """Unless they are `whole`, they serve only the `stored` means."""
        count, varying = self.windows.knots, self.patterns[:2].sum()
        of_series = normals.at((_SERIES_STREAM,), count, varying).transpose(1, 2, 0)
        of_constants = normals.at((_CONSTANT_STREAM,), sum(self.loadings.shape)).T

        def needed(coefficients: Floats) -> Floats:
            return coefficients if whole else coefficients @ stored.loadings.T

        means = needed(self.means)
        mean = means.mean(axis=0)
        coefficients = means[realisations] - mean
        coefficients += self.scaling_error * normals.at((_SCALING_STREAM,), 1, 1) * mean
        for number, smoother in enumerate(self._smoothers):
            taking = np.flatnonzero(realisations % len(self._smoothers) == number)
            for some in (taking[block] for block in blocks(len(taking), _DRAWS_AT_ONCE)):
                errors = smoother.errors(of_series[..., some], of_constants[:, some])
                coefficients[some] += needed(errors.transpose(0, 2, 1)).swapaxes(0, 1)
        series, of_stored = [coefficients], [np.eye(len(stored))]
        for band, (autocorrelation, root) in enumerate(self._unresolved(stored)):
            basis = combinations(root)
            numbers = normals.at((_LEADING_STREAM, band), count, basis.shape[1])
            if whole:
                numbers = given(
                    normals.at((_OTHER_STREAM, band), count, len(basis)), basis, numbers
                )
            in_time = ar1_series(numbers.swapaxes(0, 1), np.full(count - 1, autocorrelation))
            series.append(in_time.swapaxes(0, 1))
            of_stored.append(root @ basis)
        at_knots = np.concatenate(series, axis=2)
        at_knots -= (self.reference @ at_knots)[:, None]
        return SlowDraws(self.windows, at_knots, None if whole else np.hstack(of_stored))

    def _unresolved(self, rows: Rows) -> Iterator[tuple[float, Floats]]:
        first, of_ensemble, end = self.columns.T
        widths = end - first + self.reduced * (of_ensemble - first)
        for autocorrelation, columns in zip(self.autocorrelations, _slices(widths), strict=True):
            yield autocorrelation, rows.unresolved[:, columns]

    def _remember(self, key: tuple[str, bytes], value: Floats) -> None:
        """Only the latest of each kind, which a map's next cells will ask for."""
        for earlier in [known for known in self._known if known[0] == key[0]]:
            self._known.pop(earlier, None)
        self._known[key] = value

    @cached_property
    def _smoothers(self) -> list[Smoother]:
        """Their covariances do not depend on the records' values."""
        autocorrelations = np.repeat(self.autocorrelations[:2], self.patterns[:2])
        smoothers = []
        for errors, weights in zip(self.errors, self.knot_weights, strict=True):
            data = WindowMeans(0 * errors.white, errors.white, 0 * errors.white, weights)
            smoothers.append(Smoother(self.loadings, autocorrelations, data, errors))
        return smoothers


@dataclass(frozen=True)
class SlowDraws:
    """Each draw's c and u, (draw, knot, coefficient). If they are only those that the stored means
    depend on, `of_stored` has those means' loadings on them."""

    windows: Windows
    at_knots: Floats
    of_stored: Floats | None

    def of(self, rows: Rows, steps: range) -> Floats:
        """(draw, step, row)."""
        loadings = self.of_stored
        if loadings is None:
            loadings = np.hstack([rows.loadings, rows.unresolved])
        before, share = self.windows.between_knots(steps)
        needed = self.at_knots[:, before[0] : before[-1] + 2]
        at_knots, at, share = (
            np.tensordot(needed, loadings, (2, 1)),
            before - before[0],
            share[:, None],
        )
        return (1 - share) * at_knots[:, at] + share * at_knots[:, at + 1]


def _in_steps(windows: Windows, steps: range, at_knots: Floats) -> Floats:
    return np.array([windows.interpolation(steps) @ one for one in at_knots])


def _slices(widths: Ints) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.append(0, np.cumsum(widths)))]
