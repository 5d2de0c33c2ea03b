"""A block of steps' posteriors for any cells and area means, under each kind of prior."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.kernels.linear.posteriors import (
    Localised,
    Moments,
    Realisation,
    Unlocalised,
)
from paleocloud.methods.linear.calibrated_update import CalibratedUpdate
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.rows import Rows, Update
from paleocloud.methods.linear.smoothing import Smoothed


def update_for(innovations: Innovations, smoothed: Smoothed | None, block: range) -> Update:
    scheme = innovations.setup.scheme
    if smoothed:
        return CalibratedUpdate(innovations, smoothed, block)
    data = [innovations.binned(block, row) for row in innovations.rows]
    if scheme.prior_window:
        return _Moving(innovations, data, block)
    # Among the records the work is less, unless there are more of them than columns or it is repeated.
    few = len(data) == 1 and len(innovations.signal) < 2 * innovations.signal.shape[1]
    if scheme.localisation_km or (few and not scheme.modes):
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
        self._solver = Unlocalised(root, data, columns)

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
        self._solver = Localised(observed, data, self._taper(self._places))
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
        )
