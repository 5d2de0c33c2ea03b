"""A block of steps' posteriors for any cells and area means, under each kind of prior."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats, ratio
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear.merging import Merger
from paleocloud.kernels.linear.posteriors import (
    Localised,
    Moments,
    Realisation,
    Unlocalised,
    mixture,
)
from paleocloud.methods.linear.error_model import ErrorModel
from paleocloud.methods.linear.innovations import Innovations

_MEMBER_STREAM = 6


@dataclass(frozen=True)
class Rows:
    """Cells' or area means' prior anomalies, (row, time).

    Cells have `places`, and all but the EOFs' amplitudes have a `field`. `terms` are what an update
    has worked out for the rows. Like the anomalies they are linear in them, with the rows on their
    second last axis, so area means can be summed up.
    """

    anomalies: Floats
    field: int | None
    places: Floats | None = None
    terms: tuple[Floats, ...] = ()


class Update(Protocol):
    def prepared(self, cells: Rows) -> Rows:
        """The cells with their terms."""

    def moments(self, rows: Rows) -> Moments:
        """With the whole error as the variance."""


def update_for(innovations: Innovations, model: ErrorModel | None, block: range) -> Update:
    scheme = innovations.setup.scheme
    if model:
        return _ByBand(innovations, model, block)
    data = [innovations.binned(block, row) for row in innovations.rows]
    if scheme.prior_window:
        return _Moving(innovations, data, block)
    # Among the records the work is less, unless there are more of them than columns or it is repeated.
    few = len(data) == 1 and len(innovations.signal) < 2 * innovations.signal.shape[1]
    if scheme.localisation_km or (few and not (scheme.modes or scheme.members)):
        return _AmongRecords(innovations, innovations.root, data)
    return _AmongColumns(innovations, data)


def around(
    innovations: Innovations, year: int, data: list[Realisation]
) -> tuple[Bools, Floats, list[Realisation]]:
    """A moving prior's time steps for one year, the records' root over them, and `data` about their mean."""
    setup = innovations.setup
    near = abs(setup.first_field.years - year) <= (setup.scheme.prior_window or 0) / 2
    signal = innovations.signal[:, near]
    moved = [
        replace(realisation, values=realisation.values - signal.mean(axis=1))
        for realisation in data
    ]
    return near, _root(anomalies(signal)), moved


def priors_of(innovations: Innovations, block: range) -> Iterator[tuple[Floats, Realisation]]:
    """The records' root and their data: for the whole block, or for each step if the prior moves."""
    data = innovations.binned(block)
    if not innovations.setup.scheme.prior_window:
        yield innovations.root, data
        return
    for i, year in enumerate(innovations.setup.steps.years[block]):
        _, root, (moved,) = around(innovations, year, [data.at(slice(i, i + 1))])
        yield root, moved


def _root(series: Floats) -> Floats:
    return series / np.sqrt(series.shape[1] - 1)


class _AmongColumns:
    def __init__(self, innovations: Innovations, data: list[Realisation]) -> None:
        self._modes, root = innovations.modes, innovations.root
        columns = len(self._modes.variances) if self._modes else root.shape[1]
        self._solver = Unlocalised(root, data, columns, innovations.setup.scheme.members)

    def prepared(self, cells: Rows) -> Rows:
        return cells

    def moments(self, rows: Rows) -> Moments:
        root = _root(rows.anomalies)
        if not self._modes:
            return self._solver.moments(root)
        leading = root @ self._modes.amplitudes
        kept = self._solver.moments(leading)
        added = self._solver.truncation(leading, root - leading @ self._modes.amplitudes.T)
        return replace(kept, variance=np.maximum(kept.variance + added, 0), in_modes=kept.variance)


class _AmongRecords:
    def __init__(self, innovations: Innovations, observed: Floats, data: list[Realisation]) -> None:
        self._places, scheme = innovations.places, innovations.setup.scheme
        self._half_width_km = scheme.localisation_km
        self._solver = Localised(observed, data, self._taper(self._places), scheme.members)
        self._count, self._alike = len(data), data[0].sampled is None

    def _taper(self, places: Floats | None) -> Floats | float:
        if places is None or not self._half_width_km:
            return 1.0
        return sphere.taper(places, self._places, self._half_width_km)

    def prepared(self, cells: Rows) -> Rows:
        crosses = self._solver.crosses(_root(cells.anomalies), self._taper(cells.places))
        return replace(cells, terms=(next(crosses),) if self._alike else tuple(crosses))

    def moments(self, rows: Rows) -> Moments:
        crosses = rows.terms * self._count if self._alike else rows.terms
        return self._solver.moments(_root(rows.anomalies), crosses, of_means=rows.places is None)


class _Moving:
    """Each step's prior is the part of a transient run that lies around it."""

    def __init__(self, innovations: Innovations, data: list[Realisation], block: range) -> None:
        self._steps = []
        for i, year in enumerate(innovations.setup.steps.years[block]):
            near, root, moved = around(innovations, year, [one.at(slice(i, i + 1)) for one in data])
            self._steps.append((near, _AmongRecords(innovations, root, moved)))

    def _by_step(self, rows: Rows) -> Iterator[tuple[_AmongRecords, Rows, Floats]]:
        for i, (near, update) in enumerate(self._steps):
            in_window = rows.anomalies[:, near]
            yield (
                update,
                replace(rows, anomalies=anomalies(in_window), terms=rows.terms[i : i + 1]),
                in_window.mean(axis=1),
            )

    def prepared(self, cells: Rows) -> Rows:
        return replace(
            cells,
            terms=tuple(
                update.prepared(in_window).terms[0] for update, in_window, _ in self._by_step(cells)
            ),
        )

    def moments(self, rows: Rows) -> Moments:
        by_step = [
            (update.moments(in_window), mean) for update, in_window, mean in self._by_step(rows)
        ]
        return Moments(
            np.concatenate([one.mean + mean for one, mean in by_step]),
            np.concatenate([one.variance for one, _ in by_step]),
            np.concatenate([one.between for one, _ in by_step]),
            np.concatenate([one.members + mean for one, mean in by_step], axis=1),
        )


class _ByBand:
    """The sum of each frequency band's posterior. Its terms are, for each band, the rows' root and their
    covariance with the records; and with modes, the same again for the part that those hold."""

    def __init__(self, innovations: Innovations, model: ErrorModel, block: range) -> None:
        setup = innovations.setup
        self._model, self._modes = model, innovations.modes
        self._half_width_km, members = setup.scheme.localisation_km, setup.scheme.members
        data = [model.data(innovations, block, row) for row in innovations.rows]
        self._solvers, self._places = [], []
        for i, band in enumerate(model.bands):
            merger = Merger.of(band.observed(innovations), innovations.records["cell"])
            observed, places = merger.observed, innovations.places[merger.first]
            taper = band.taper(places, places, self._half_width_km)
            self._places.append(places)
            draws = generator(setup.seed, _MEMBER_STREAM, i).standard_normal(
                (members, observed.shape[1])
            )
            self._solvers.append(
                [
                    Localised(observed, [merger.merged(by_band[i])], taper, members, draws)
                    for by_band in data
                ]
            )

    def prepared(self, cells: Rows) -> Rows:
        versions = [cells.anomalies]
        if self._modes:
            versions.append(cells.anomalies @ self._modes.amplitudes @ self._modes.amplitudes.T)
        terms: list[Floats] = []
        for band, (solver, *_), records in zip(
            self._model.bands, self._solvers, self._places, strict=True
        ):
            places = cells.places
            taper = 1.0 if places is None else band.taper(places, records, self._half_width_km)
            for series in versions:
                root = band.root(series, places, cells.field or 0)
                terms += [root, next(solver.crosses(root, taper))]
        return replace(cells, terms=tuple(terms))

    def moments(self, rows: Rows) -> Moments:
        by_realisation = [self._realisation(rows, r) for r in range(len(self._solvers[0]))]
        mixed = mixture(by_realisation)
        if not self._modes:
            return mixed
        return replace(
            mixed,
            in_modes=np.mean(np.array([part.in_modes for part in by_realisation]), axis=0)
            + mixed.between,
        )

    def _realisation(self, rows: Rows, r: int) -> Moments:
        of_means, size = rows.places is None, len(rows.terms) // len(self._solvers)
        mean, variance, kept, prior, members = (np.zeros(1) for _ in range(5))
        for i, (band, solvers) in enumerate(zip(self._model.bands, self._solvers, strict=True)):
            root, cross, *leading = rows.terms[i * size : (i + 1) * size]
            posterior = solvers[r].moments(root, [cross], of_means=of_means)
            whole = posterior.variance
            if leading:  # the part of the estimate that truncation drops is error too
                rest = solvers[r].moments(root - leading[0], [cross - leading[1]])
                whole = whole + row_variance(root - leading[0]) - rest.variance
                posterior = solvers[r].moments(leading[0], [leading[1]])
            mean, members = mean + posterior.mean, members + posterior.members
            variance = (
                variance + band.sampling_factor * whole + (band.scaling_error * posterior.mean) ** 2
            )
            kept, prior = kept + posterior.variance, prior + row_variance(root)
        error = self._model.correction
        if of_means:
            variance = error.of_means * variance
        else:
            variance = (
                error.factor * variance
                + error.prior_share * prior
                + error.constant * (rows.field == 0)
            )
        members = mean + (members - mean) * np.sqrt(ratio(variance, kept))
        return Moments(mean, variance, 0 * mean, members, kept)
