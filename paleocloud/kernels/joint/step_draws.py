"""Draws of the independent steps' errors, by the equation in `independent_steps.py`."""

from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.joint.ensembles import Ensemble, Network
from paleocloud.kernels.joint.independent_steps import IndependentSteps
from paleocloud.kernels.joint.normals import Normals, combinations, given
from paleocloud.kernels.joint.rows import Cells, Means

_LEADING_STREAM, _OTHER_STREAM, _SCALING_STREAM = 20, 21, 22
_LEAST_STEPS = 8  # that share a random stream
_VALUES_AT_ONCE = 2**23  # bounds the memory


@dataclass(frozen=True)
class StepDraws:
    """The draws that `normals` has, each from one of the `realisations`. `stored` are the result's
    area means, and the columns of `without_remainder` are the combinations of ζ that are left out."""

    model: IndependentSteps
    stored: Means
    without_remainder: Floats
    normals: Normals
    realisations: Ints

    def of(self, rows: Cells | Means, steps: range) -> Floats:
        """(draw, step, row): the departures from the mean of all realisations."""
        windows, count = self.model.windows, len(self.model.years)
        length = windows.length * -(-_LEAST_STEPS // windows.length)
        first, last = ((step - windows.first) // length for step in (steps[0], steps[-1]))
        width = len(rows) + (len(self.model.observed) if rows is self.stored else self._numbers)
        at_once = max(_VALUES_AT_ONCE // (len(self.realisations) * length * width), 1)
        drawn = np.empty((len(self.realisations), len(steps), len(rows)))
        for start in range(first, last + 1, at_once):
            streams = range(start, min(start + at_once, last + 1))
            origin = windows.first + start * length
            covered = range(max(origin, 0), min(origin + len(streams) * length, count))
            inside = slice(covered.start - origin, covered.stop - origin)
            leading = self._normals(_LEADING_STREAM, streams, length, len(self.stored))[:, inside]
            others = None
            if rows is not self.stored:
                others = self._normals(_OTHER_STREAM, streams, length, self._numbers)[:, inside]
            wanted = np.intersect1d(steps, covered)
            part = self._in_whole_windows(rows, covered, leading, others)
            drawn[:, wanted - steps.start] = part[:, wanted - covered.start]
        return drawn

    @property
    def _numbers(self) -> int:
        """In z, ε and ζ together."""
        return sum(self.model.observed.shape) + self.stored.remainder.shape[1]

    def _normals(self, kind: int, streams: range, length: int, width: int) -> Floats:
        return np.hstack([self.normals.at((kind, stream), length, width) for stream in streams])

    def _in_whole_windows(
        self, rows: Cells | Means, steps: range, leading: Floats, others: Floats | None
    ) -> Floats:
        model, count = self.model, len(self.model.samples.uses)
        errors = np.zeros((len(leading), len(steps), len(rows)))
        means = np.zeros_like(errors) if count > 1 else None
        mean = np.zeros(errors.shape[1:])
        for positions, ensemble in model.ensembles(np.array(steps)):
            draws = np.flatnonzero(np.isin(self.realisations, ensemble.realisations))
            where = np.ix_(draws, positions)
            cross, shift = ensemble.cross(rows), ensemble.shift(rows.root)
            errors[where], solved, total = self._errors(
                rows,
                cross,
                ensemble,
                draws,
                leading[where],
                None if others is None else others[where],
            )
            mean[positions] += (total @ cross.T + len(ensemble.realisations) * shift) / count
            if means is not None:
                means[where] = solved @ cross.T + shift
        scaling = np.sqrt(model.correction.of_means) * model.scaling_error
        departures = scaling * self.normals.at((_SCALING_STREAM,), 1, 1) * mean
        departures += self._centred(errors, steps)
        return departures if means is None else departures + means - mean

    def _errors(
        self,
        rows: Cells | Means,
        cross: Floats,
        ensemble: Ensemble,
        draws: Ints,
        leading: Floats,
        others: Floats | None,
    ) -> tuple[Floats, Floats, Floats]:
        """The errors of some `draws`; their realisations' solved innovations; and the sum of those over
        all realisations. Without `others` the rows are the stored means."""
        records, columns = ensemble.observed.shape
        shape, scale = leading.shape[:2], np.sqrt(self.model.correction.of_means)
        errors, total = np.zeros((*shape, len(rows))), np.zeros((shape[1], records))
        solved, missed = np.zeros((2, *shape, records))
        stored = ensemble.narrowed(self.stored.root), ensemble.cross(self.stored)
        remainder = self._projected(self.stored.remainder)
        of_remainder = self._numbers - remainder.shape[1] + np.arange(remainder.shape[1])
        for network in ensemble.networks():
            has, of_realisations = np.flatnonzero(network.has), network.solved()
            total[np.ix_(network.at, has)] += of_realisations.sum(axis=0)
            taking = np.flatnonzero(np.isin(self.realisations[draws], network.realisations))
            if not taking.size:
                continue
            where, observed = np.ix_(taking, network.at), ensemble.observed[has]
            own = network.realisations.searchsorted(self.realisations[draws[taking]])
            solved[np.ix_(taking, network.at, has)] = of_realisations[own]
            loadings = np.hstack([scale * _loadings(*stored, observed, network), remainder])
            basis = combinations(loadings)
            if others is None:
                errors[where] = leading[where][..., : basis.shape[1]] @ (loadings @ basis).T
                continue
            used = np.concatenate([np.arange(columns), ensemble.whole.shape[1] + has, of_remainder])
            block = np.ix_(taking, network.at, used)
            others[block] = numbers = given(others[block], basis, leading[where])
            simulated = numbers[..., :columns] @ observed.T
            simulated += numbers[..., columns : columns + len(has)] * np.sqrt(network.noise)
            by_record = simulated.reshape(len(taking) * len(network.at), len(has)).T
            missed[np.ix_(taking, network.at, has)] = network.update.solve(by_record).T.reshape(
                simulated.shape
            )
        if others is not None:
            parts = [
                scale * others[..., :columns],
                -scale * missed,
                self._projected(others[..., of_remainder]),
            ]
            of_rows = np.hstack([ensemble.narrowed(rows.root), cross, rows.remainder])
            errors = np.tensordot(np.concatenate(parts, axis=-1), of_rows, (2, 1))
        return errors, solved, total

    def _projected(self, values: Floats) -> Floats:
        return values - values @ self.without_remainder @ self.without_remainder.T

    def _centred(self, errors: Floats, steps: range) -> Floats:
        """With the correlation within windows that `IndependentSteps.correlated` has. A window that
        reaches beyond the period loses only part of its mean."""
        if (length := self.model.windows.length) == 1:
            return errors
        present = self.model.window_sums(np.ones(len(steps)), steps)
        share = (1 - np.sqrt(1 - present / length)) / present
        sums = self.model.window_sums(errors.swapaxes(0, 1), steps).swapaxes(0, 1)
        return (errors - share[:, None] * sums) * np.sqrt(length / (length - 1))


def _loadings(root: Floats, cross: Floats, observed: Floats, network: Network) -> Floats:
    """Of some rows' errors on z and on the ε of the records that are present."""
    gain = network.update.solve(cross[:, network.has].T).T
    return np.hstack([root - gain @ observed, -gain * np.sqrt(network.noise)])
