"""The likelihood under an `ErrorModel`, and Gibbs steps for its unknowns."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve

from paleocloud.kernels import student_t
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.space_time import persistence
from paleocloud.kernels.space_time.errors import ErrorModel
from paleocloud.kernels.space_time.moves import curvature, drawn_normal, moved_freedom, walked
from paleocloud.kernels.space_time.samples import Samples

_LEAST = -5  # log size; with no floor, a record that is an exact copy would have no error at all


class FittedErrors:
    """What `StatedErrors` offers, for an `ErrorModel` whose unknowns are `state`.

    `precision` is that of the white noise, and `information` roughly what a sample tells of the field.
    """

    def __init__(self, model: ErrorModel, samples: Samples, state: Mapping[str, Floats]) -> None:
        self.model, self.samples, fit = model, samples, model.calibration
        self._records = records = len(model.direct)
        self._group = fit.group if fit else np.zeros(records, int)
        groups = self._group.max() + 1
        first = {
            "log_sizes": np.zeros((groups, 3)),
            "proposal": np.tile(np.eye(3), (groups, 1, 1)),
            "error_weight": np.ones(records),
            "offset_weight": np.ones(records),
            "freedom": np.full(2, float(student_t.FREEDOM)),
            "group_weight": np.ones(groups),
            "family_weight": np.ones(model.effects.family.max(initial=0) + 1),
        }
        self.state = {key: np.array(state.get(key, value)) for key, value in first.items()}
        self.sees = 1.0 * model.direct[samples.record]
        self._count = np.bincount(samples.record, minlength=records)
        self._fitted_offset = np.isinf(samples.offset_precision) & bool(fit) & (self._count > 0)
        self._gaps, effects = _gaps(samples), model.effects
        self._curves = np.ascontiguousarray(effects.curves.T[samples.step])
        rows, columns = effects.loading.nonzero()
        self._loading = sparse.csr_array(  # (record and curve, effect)
            (
                effects.loading[rows, columns],
                (rows * len(effects.curves) + effects.curve[columns], columns),
            ),
            (records * len(effects.curves), len(effects.curve)),
        )
        self._gathering = self._loading.T.tocsr()
        self._factorise()

    def pull(self, residuals: Floats) -> Floats:
        along = self._along_curves(residuals)
        sizes = self._sizes(self._covariance @ self._on_effects(along))
        sizes[:, 0] += self._offset_variance * (
            along[:, 0] - np.einsum("rc,rc->r", self._products[:, 0], sizes)
        )
        return persistence.solved(residuals, *self._gains, self._decay) - persistence.by_sample(
            sizes, self._solved_curves, self.samples.record
        )

    def on_levels(self, residuals: Floats, place: Ints) -> tuple[Floats, Floats]:
        """The likelihood's precision and gradient in a constant that is added to the field at each
        `place`, which runs along the samples."""
        of_record, count = np.zeros(self._records, int), place.max() + 1
        of_record[self.samples.record] = place
        level = self._beyond_offsets[:, 0] * self.model.direct[:, None]
        spread = sparse.csr_array(
            (level.ravel(), (np.arange(level.size), np.repeat(of_record, level.shape[1]))),
            (level.size, count),
        )
        cross, own = (
            (self._gathering @ spread).toarray(),
            np.bincount(of_record, level[:, 0], count),
        )
        return (
            np.diag(own) - cross.T @ self._covariance @ cross,
            np.bincount(place, self.sees * self.pull(residuals)).astype(float),
        )

    def update(
        self, residuals: Floats, rng: np.random.Generator, *, tune: bool = False
    ) -> tuple[Floats, dict[str, Floats]]:
        record, state, effects = self.samples.record, self.state, self.model.effects
        along = self._along_curves(residuals)
        self._effects = drawn_normal(self._root, self._on_effects(along), rng)
        shared = self._sizes(self._effects)
        rest = residuals - persistence.by_sample(shared, self._curves, record)
        if self.model.calibration:
            self._move_sizes(rest, rng, tune)
        squares, cross, ones, _ = self._misfit(rest, state["log_sizes"])
        precision = self._offset_precision(self.samples) + state["error_weight"] * ones
        offsets = rng.normal(state["error_weight"] * cross / precision, precision**-0.5)
        rest -= offsets[record]

        squares += offsets * (offsets * ones - 2 * cross)
        weights = self._weigh(0, squares, self._count, rng)
        if self.model.heavy_tails and self.model.calibration:
            self._trade_weights(rng)
        state["family_weight"] = _drawn_weights(
            self._effects**2, effects.family, len(state["family_weight"]), rng
        )
        state["family_weight"][0] = 1
        named = {"effect": self._effects}
        if fit := self.model.calibration:
            weights = np.minimum(weights, self._weigh_offsets(offsets / fit.offset_sd, rng))
            named["sizes"] = fit.medians * np.exp(state["log_sizes"])
            named["offset_sd"] = fit.offset_sd / np.sqrt(state["group_weight"])
            named["freedom"] = state["freedom"].copy()
        self._factorise()

        # Matheron's rule gives the white noise.
        white, noise = 1 / self.precision, rng.standard_normal((2, len(rest)))
        own = np.sqrt(white) * noise[0]
        missed = rest - own - persistence.simulated(noise[1], self._lasting, self._decay)
        own += white * persistence.solved(missed, *self._gains, self._decay)
        return residuals - own, named | {"offset": offsets + shared[:, 0], "weight": weights}

    def predicted(self, others: Samples, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """At the last `update`, in which records without samples drew their weights from the prior."""
        white, lasting, decay = self._variances(others, _gaps(others), self.state["log_sizes"])
        weight = self.state["error_weight"][others.record]
        precision = self._offset_precision(others)
        offsets = rng.standard_normal(self._records) / np.sqrt(
            np.where(precision > 0, precision, np.inf)
        )
        drawn = persistence.simulated(rng.standard_normal(len(white)), lasting / weight, decay)
        drawn += persistence.by_sample(
            self._sizes(self._effects), self.model.effects.curves.T[others.step], others.record
        )
        drawn += offsets[others.record]
        return drawn, np.sqrt(white * others.precision / weight)

    def _along_curves(self, values: Floats) -> Floats:
        return persistence.by_record(
            values, self._solved_curves, self.samples.record, self._records
        )

    def _sizes(self, effects: Floats) -> Floats:
        """(record, curve): how much of each curve the effects add."""
        return (self._loading @ effects).reshape(self._records, -1)

    def _on_effects(self, along: Floats) -> Floats:
        """The likelihood's gradient in the effects at zero, with the offsets integrated out."""
        offsets = self._offset_variance * along[:, 0]
        return self._gathering @ (along - self._products[:, 0] * offsets[:, None]).ravel()

    def _variances(
        self, samples: Samples, gaps: Floats, log_sizes: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The arguments of `persistence.gains`, without the records' weights."""
        if not (fit := self.model.calibration):
            return 1 / samples.precision, np.zeros(len(gaps)), np.zeros(len(gaps))
        factor, share, memory = (fit.medians * np.exp(log_sizes))[fit.group].T
        record = samples.record
        return (
            (factor**2)[record] / samples.precision,
            ((share * fit.sd) ** 2)[record],
            np.exp(-gaps / memory[record]),
        )

    def _offset_precision(self, samples: Samples) -> Floats:
        if not (fit := self.model.calibration):
            return samples.offset_precision
        fitted = self.state["group_weight"][fit.group] * self.state["offset_weight"]
        given = samples.offset_precision
        return np.where(np.isinf(given), fitted / fit.offset_sd**2, given)

    def _factorise(self) -> None:
        samples, effects, state = self.samples, self.model.effects, self.state
        white, lasting, self._decay = self._variances(samples, self._gaps, state["log_sizes"])
        weight = state["error_weight"][samples.record]
        self.precision, self._lasting = weight / white, lasting / weight
        self.information = self.sees * weight / (white + lasting)
        self._gains = persistence.gains(white / weight, self._lasting, self._decay)
        self._solved_curves = np.column_stack(
            [
                persistence.solved(curve[samples.step], *self._gains, self._decay)
                for curve in effects.curves
            ]
        )
        # (record, curve, curve) under the errors' precision; and with the offset integrated out.
        self._products = np.stack(
            [self._along_curves(curve[samples.step]) for curve in effects.curves], axis=1
        )
        level = self._products[:, 0]
        self._offset_variance = 1 / (self._offset_precision(samples) + level[:, 0])
        self._beyond_offsets = self._products - (
            self._offset_variance[:, None, None] * level[:, :, None] * level[:, None]
        )
        places = np.arange(self._records + 1)
        blocks = sparse.bsr_array((self._beyond_offsets, places[:-1], places))
        precision = (self._gathering @ (blocks.tocsr() @ self._loading)).toarray()
        self._root = np.linalg.cholesky(precision + np.diag(state["family_weight"][effects.family]))
        self._covariance = cho_solve((self._root, True), np.eye(len(precision)))

    def _misfit(self, rest: Floats, log_sizes: Floats) -> Floats:
        return persistence.misfits(
            rest,
            *self._variances(self.samples, self._gaps, log_sizes),
            self.samples.record,
            self._records,
        )

    def _move_sizes(self, rest: Floats, rng: np.random.Generator, tune: bool) -> None:
        """Metropolis steps for all groups at once, with the offsets integrated out."""
        state, prior = self.state, self._offset_precision(self.samples)

        def density(log_sizes: Floats) -> Floats:
            squares, cross, ones, log_precision = self._misfit(rest, log_sizes)
            weight = state["error_weight"]
            precision = prior + weight * ones
            each = (
                log_precision
                - weight * squares
                + (weight * cross) ** 2 / precision
                - np.log(precision)
            )
            total = np.bincount(self._group, each, len(log_sizes)) - (log_sizes**2).sum(axis=1)
            return np.where(log_sizes.min(axis=1) > _LEAST, total / 2, -np.inf)

        sizes = state["log_sizes"]
        if tune:
            state["proposal"] = 0.8 * state["proposal"] + 0.2 * curvature(density, sizes)
        root = 1.3 * np.linalg.inv(np.linalg.cholesky(state["proposal"]))
        state["log_sizes"] = walked(
            density,
            sizes,
            lambda: np.einsum("gi,gij->gj", rng.standard_normal(sizes.shape), root),
            rng,
        )

    def _trade_weights(self, rng: np.random.Generator) -> None:
        """Scale each group's errors and its records' weights so that only the priors notice."""
        state, half = self.state, self.state["freedom"][0] / 2
        count, total = (np.bincount(self._group, each) for each in (None, state["error_weight"]))
        logs = state["log_sizes"][:, :2]

        def density(shift: Floats) -> Floats:
            found = half * (2 * count * shift - total * np.exp(2 * shift))
            found -= shift * (logs.sum(axis=1) + shift)
            return np.where(logs.min(axis=1) + shift > _LEAST, found, -np.inf)

        shift = walked(density, np.zeros(len(count)), lambda: rng.normal(0, count**-0.5), rng)
        state["log_sizes"] = state["log_sizes"] + shift[:, None] * [1, 1, 0]
        state["error_weight"] = state["error_weight"] * np.exp(2 * shift)[self._group]

    def _weigh_offsets(self, offsets: Floats, rng: np.random.Generator) -> Floats:
        """Draw the sizes of the fitted offsets, and give the weight that each one's misfit implies."""
        state, fitted = self.state, self._fitted_offset
        squares = fitted * offsets**2
        for _ in range(3):
            state["group_weight"] = _drawn_weights(
                (squares * state["offset_weight"])[fitted],
                self._group[fitted],
                len(state["group_weight"]),
                rng,
            )
            weights = self._weigh(1, squares * state["group_weight"][self._group], 1 * fitted, rng)
        return np.where(fitted, weights, np.inf)

    def _weigh(self, part: int, squares: Floats, count: Ints, rng: np.random.Generator) -> Floats:
        """Draw any weights of the errors (0) or the offsets (1), and give those that the misfits imply."""
        freedom = self.state["freedom"]
        if self.model.heavy_tails:
            if self.model.calibration:
                freedom[part] = moved_freedom(freedom[part], squares, count, rng)
            drawn = student_t.draw_weights(squares, rng, count, freedom[part])
            self.state["offset_weight" if part else "error_weight"] = drawn
        return student_t.expected_weights(squares, count, freedom[part])


def _gaps(samples: Samples) -> Floats:
    """Steps since the record's sample before; infinite at its first."""
    same = np.diff(samples.record, prepend=-1) == 0
    return np.where(same, np.diff(samples.step, prepend=0), np.inf)


def _drawn_weights(squares: Floats, group: Ints, count: int, rng: np.random.Generator) -> Floats:
    return student_t.draw_weights(
        np.bincount(group, squares, count).astype(float), rng, np.bincount(group, minlength=count)
    )
