"""The likelihood under an `ErrorModel`, and Gibbs steps for its unknowns, in `errors.py`'s symbols."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve

from paleocloud.kernels import student_t
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.space_time import ar1
from paleocloud.kernels.space_time.errors import ErrorModel
from paleocloud.kernels.space_time.moves import (
    curvature,
    draw_degrees_of_freedom,
    draw_normal,
    metropolis,
)
from paleocloud.kernels.space_time.samples import Samples

_LEAST_LOG_SIZE = -5  # with no floor, a record that is an exact copy would have no error at all
_PROPOSAL_SCALE = 1.3  # near 2.38 / √3, the usual scale of a random walk in three dimensions
_KEPT, _ADDED = 0.8, 0.2  # in warm-up, the proposal's precision is a moving average of curvatures
_OFFSET_SWEEPS = 3  # the offsets' two weights depend on each other, and are cheap to draw again
_ERRORS, _OFFSETS = 0, 1  # the places of the two degrees of freedom


class FittedErrors:
    """This has the interface of `StatedErrors`, for an `ErrorModel` whose unknowns are `state`."""

    def __init__(self, model: ErrorModel, samples: Samples, state: Mapping[str, Floats]) -> None:
        self.model, self.samples, calibration = model, samples, model.calibration
        self._records = records = len(model.direct)
        self._group = calibration.group if calibration else np.zeros(records, int)
        groups = self._group.max() + 1
        initial = {
            "log_sizes": np.zeros((groups, 3)),
            "proposal": np.tile(np.eye(3), (groups, 1, 1)),
            "error_weight": np.ones(records),
            "offset_weight": np.ones(records),
            "freedom": np.full(2, float(student_t.DEGREES_OF_FREEDOM)),
            "group_weight": np.ones(groups),
            "family_weight": np.ones(model.effects.component.max(initial=0) + 1),
        }
        self.state = {key: np.array(state.get(key, value)) for key, value in initial.items()}
        self.direct = 1.0 * model.direct[samples.record]
        self._count = np.bincount(samples.record, minlength=records)
        no_offset = np.isinf(samples.offset_precision)
        self._fitted_offset = no_offset & bool(calibration) & (self._count > 0)
        self._gaps, effects = _gaps(samples), model.effects
        self._curves = np.ascontiguousarray(effects.curves.T[samples.step])
        rows, columns = effects.loading.nonzero()
        curves = len(effects.curves)
        self._loading = sparse.csr_array(  # (record and curve, effect)
            (effects.loading[rows, columns], (rows * curves + effects.curve[columns], columns)),
            (records * curves, len(effects.curve)),
        )
        self._loading_t = self._loading.T.tocsr()
        self._factorise()

    def solve(self, residuals: Floats) -> Floats:
        projected = self._project(residuals)
        amplitudes = self._amplitudes(self._covariance @ self._grad_effects(projected))
        amplitudes[:, 0] += self._offset_variance * (
            projected[:, 0] - np.einsum("rc,rc->r", self._products[:, 0], amplitudes)
        )
        return ar1.solve(residuals, *self._gains, self._correlation) - ar1.by_sample(
            amplitudes, self._solved_curves, self.samples.record
        )

    def common_mode_likelihood(self, residuals: Floats, site: Ints) -> tuple[Floats, Floats]:
        """Give the log likelihood's precision and gradient in a constant added to the field at each
        site. `site` is (sample,)."""
        of_record, sites = np.zeros(self._records, int), site.max() + 1
        of_record[self.samples.record] = site
        with_ones = self._marginal_products[:, 0] * self.model.direct[:, None]
        rows, columns = np.arange(with_ones.size), np.repeat(of_record, with_ones.shape[1])
        by_site = sparse.csr_array((with_ones.ravel(), (rows, columns)), (len(rows), sites))
        cross = (self._loading_t @ by_site).toarray()
        diagonal = np.bincount(of_record, with_ones[:, 0], sites)
        gradient = np.bincount(site, self.direct * self.solve(residuals)).astype(float)
        return np.diag(diagonal) - cross.T @ self._covariance @ cross, gradient

    def update(
        self, residuals: Floats, rng: np.random.Generator, *, tune: bool = False
    ) -> tuple[Floats, dict[str, Floats]]:
        """Draw in turn z, the sizes, the offsets, the weights and the white noise."""
        record, state, effects = self.samples.record, self.state, self.model.effects
        projected = self._project(residuals)
        self._effects = draw_normal(self._root, self._grad_effects(projected), rng)
        shared = self._amplitudes(self._effects)
        remainder = residuals - ar1.by_sample(shared, self._curves, record)
        if self.model.calibration:
            self._move_sizes(remainder, rng, tune)
        squares, cross, ones, _ = self._quadratic_forms(remainder, state["log_sizes"])
        precision = self._offset_precision(self.samples) + state["error_weight"] * ones
        offsets = rng.normal(state["error_weight"] * cross / precision, precision**-0.5)
        remainder -= offsets[record]

        squares += offsets * (offsets * ones - 2 * cross)
        weights = self._draw_t_weights(_ERRORS, squares, self._count, rng)
        if self.model.heavy_tails and self.model.calibration:
            self._rescale_jointly(rng)
        state["family_weight"] = _draw_component_weights(
            self._effects**2, effects.component, len(state["family_weight"]), rng
        )
        state["family_weight"][0] = 1
        named = {"effect": self._effects}
        if calibration := self.model.calibration:
            offset_weights = self._draw_offset_scales(offsets / calibration.offset_sd, rng)
            weights = np.minimum(weights, offset_weights)
            named["sizes"] = calibration.medians * np.exp(state["log_sizes"])
            named["offset_sd"] = calibration.offset_sd / np.sqrt(state["group_weight"])
            named["freedom"] = state["freedom"].copy()
        self._factorise()

        # Matheron's rule gives the white noise.
        white, noise = 1 / self.precision, rng.standard_normal((2, len(remainder)))
        white_noise = np.sqrt(white) * noise[0]
        ar_noise = ar1.simulate(noise[1], self._ar_variance, self._correlation)
        innovation = remainder - white_noise - ar_noise
        white_noise += white * ar1.solve(innovation, *self._gains, self._correlation)
        named |= {"offset": offsets + shared[:, 0], "weight": weights}
        return residuals - white_noise, named

    def predicted(self, unseen: Samples, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """This uses the last `update`, in which records without samples drew prior weights."""
        white, ar_variance, correlation = self._variances(
            unseen, _gaps(unseen), self.state["log_sizes"]
        )
        weight = self.state["error_weight"][unseen.record]
        precision = self._offset_precision(unseen)
        offsets = rng.standard_normal(self._records) / np.sqrt(
            np.where(precision > 0, precision, np.inf)
        )
        drawn = ar1.simulate(rng.standard_normal(len(white)), ar_variance / weight, correlation)
        drawn += ar1.by_sample(
            self._amplitudes(self._effects), self.model.effects.curves.T[unseen.step], unseen.record
        )
        drawn += offsets[unseen.record]
        return drawn, np.sqrt(white * unseen.precision / weight)

    def _project(self, values: Floats) -> Floats:
        """Give curve·P·values, (record, curve), where P is the precision of a record's u + e."""
        return ar1.by_record(values, self._solved_curves, self.samples.record, self._records)

    def _amplitudes(self, effects: Floats) -> Floats:
        """Give how much of each curve the effects add, (record, curve)."""
        return (self._loading @ effects).reshape(self._records, -1)

    def _grad_effects(self, projected: Floats) -> Floats:
        """Give the log likelihood's gradient in z at zero, with the offsets integrated out."""
        offsets = self._offset_variance * projected[:, 0]
        return self._loading_t @ (projected - self._products[:, 0] * offsets[:, None]).ravel()

    def _variances(
        self, samples: Samples, gaps: Floats, log_sizes: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Give the arguments of `ar1.gains`, without the records' weights."""
        if not (calibration := self.model.calibration):
            return 1 / samples.precision, np.zeros(len(gaps)), np.zeros(len(gaps))
        factor, share, memory = (calibration.medians * np.exp(log_sizes))[calibration.group].T
        record = samples.record
        return (
            (factor**2)[record] / samples.precision,
            ((share * calibration.sd) ** 2)[record],
            np.exp(-gaps / memory[record]),
        )

    def _offset_precision(self, samples: Samples) -> Floats:
        if not (calibration := self.model.calibration):
            return samples.offset_precision
        fitted = self.state["group_weight"][calibration.group] * self.state["offset_weight"]
        stated = samples.offset_precision
        return np.where(np.isinf(stated), fitted / calibration.offset_sd**2, stated)

    def _factorise(self) -> None:
        """Prepare R⁻¹ for the present state: filter u + e, then integrate out the offsets, then z."""
        samples, effects, state = self.samples, self.model.effects, self.state
        white, ar_variance, self._correlation = self._variances(
            samples, self._gaps, state["log_sizes"]
        )
        weight = state["error_weight"][samples.record]
        self.precision, self._ar_variance = weight / white, ar_variance / weight
        self.information = self.direct * weight / (white + ar_variance)
        self._gains = ar1.gains(white / weight, self._ar_variance, self._correlation)
        curves = [curve[samples.step] for curve in effects.curves]
        self._solved_curves = np.column_stack(
            [ar1.solve(curve, *self._gains, self._correlation) for curve in curves]
        )
        # These are curve·P·curve, (record, curve, curve); the marginal ones integrate out the offset.
        self._products = np.stack([self._project(curve) for curve in curves], axis=1)
        with_ones = self._products[:, 0]
        self._offset_variance = 1 / (self._offset_precision(samples) + with_ones[:, 0])
        self._marginal_products = self._products - (
            self._offset_variance[:, None, None] * with_ones[:, :, None] * with_ones[:, None]
        )
        indices = np.arange(self._records + 1)
        blocks = sparse.bsr_array((self._marginal_products, indices[:-1], indices))
        precision = (self._loading_t @ (blocks.tocsr() @ self._loading)).toarray()
        prior = np.diag(state["family_weight"][effects.component])
        self._root = np.linalg.cholesky(precision + prior)
        self._covariance = cho_solve((self._root, True), np.eye(len(precision)))

    def _quadratic_forms(self, remainder: Floats, log_sizes: Floats) -> Floats:
        variances = self._variances(self.samples, self._gaps, log_sizes)
        return ar1.quadratic_forms(remainder, *variances, self.samples.record, self._records)

    def _move_sizes(self, remainder: Floats, rng: np.random.Generator, tune: bool) -> None:
        """Take Metropolis steps for all groups at once, with the offsets integrated out."""
        state, prior = self.state, self._offset_precision(self.samples)

        def log_density(log_sizes: Floats) -> Floats:
            squares, cross, ones, log_precision = self._quadratic_forms(remainder, log_sizes)
            weight = state["error_weight"]
            precision = prior + weight * ones
            by_record = (
                log_precision
                - weight * squares
                + (weight * cross) ** 2 / precision
                - np.log(precision)
            )
            total = np.bincount(self._group, by_record, len(log_sizes)) - (log_sizes**2).sum(axis=1)
            return np.where(log_sizes.min(axis=1) > _LEAST_LOG_SIZE, total / 2, -np.inf)

        sizes = state["log_sizes"]
        if tune:
            state["proposal"] = _KEPT * state["proposal"] + _ADDED * curvature(log_density, sizes)
        root = _PROPOSAL_SCALE * np.linalg.inv(np.linalg.cholesky(state["proposal"]))
        state["log_sizes"] = metropolis(
            log_density,
            sizes,
            lambda: np.einsum("gi,gij->gj", rng.standard_normal(sizes.shape), root),
            rng,
        )

    def _rescale_jointly(self, rng: np.random.Generator) -> None:
        """Scale a group's sizes and its records' weights together, which leaves the likelihood alone."""
        state, half = self.state, self.state["freedom"][_ERRORS] / 2
        count, total = np.bincount(self._group), np.bincount(self._group, state["error_weight"])
        logs = state["log_sizes"][:, :2]  # of the factor and the share

        def log_density(shift: Floats) -> Floats:
            log_prior = half * (2 * count * shift - total * np.exp(2 * shift))
            log_prior -= shift * (logs.sum(axis=1) + shift)
            return np.where(logs.min(axis=1) + shift > _LEAST_LOG_SIZE, log_prior, -np.inf)

        shift = metropolis(
            log_density, np.zeros(len(count)), lambda: rng.normal(0, count**-0.5), rng
        )
        state["log_sizes"] = state["log_sizes"] + shift[:, None] * [1, 1, 0]
        state["error_weight"] = state["error_weight"] * np.exp(2 * shift)[self._group]

    def _draw_offset_scales(self, offsets: Floats, rng: np.random.Generator) -> Floats:
        """Draw the sizes of the fitted offsets, and give the weight that each one's misfit implies."""
        state, fitted = self.state, self._fitted_offset
        squares = fitted * offsets**2
        for _ in range(_OFFSET_SWEEPS):
            state["group_weight"] = _draw_component_weights(
                (squares * state["offset_weight"])[fitted],
                self._group[fitted],
                len(state["group_weight"]),
                rng,
            )
            scaled = squares * state["group_weight"][self._group]
            weights = self._draw_t_weights(_OFFSETS, scaled, 1 * fitted, rng)
        return np.where(fitted, weights, np.inf)

    def _draw_t_weights(
        self, part: int, squares: Floats, count: Ints, rng: np.random.Generator
    ) -> Floats:
        """Draw any Student-t weights of the errors or the offsets, and give their conditional means."""
        degrees = self.state["freedom"]
        if self.model.heavy_tails:
            if self.model.calibration:
                degrees[part] = draw_degrees_of_freedom(degrees[part], squares, count, rng)
            drawn = student_t.draw_weights(squares, rng, count, degrees[part])
            self.state["offset_weight" if part == _OFFSETS else "error_weight"] = drawn
        return student_t.expected_weights(squares, count, degrees[part])


def _gaps(samples: Samples) -> Floats:
    """Count the steps since the record's previous sample. The gap is infinite at its first."""
    same = np.diff(samples.record, prepend=-1) == 0
    return np.where(same, np.diff(samples.step, prepend=0), np.inf)


def _draw_component_weights(
    squares: Floats, group: Ints, count: int, rng: np.random.Generator
) -> Floats:
    return student_t.draw_weights(
        np.bincount(group, squares, count).astype(float), rng, np.bincount(group, minlength=count)
    )
