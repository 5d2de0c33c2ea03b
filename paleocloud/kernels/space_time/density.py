"""The posterior of `model.py` in the sampler's coordinates: θ, and white noise for the field.

The *surrogate* model spreads each step's samples uniformly over the grid. Its likelihood is

    G(x) = Π exp(b[t, k] x[t, k] − ½ d[t] x[t, k]²)

over the steps t and spatial modes k of the field's `path` x. The modes are then independent, so
`filters` gives the surrogate's evidence Z(θ), and turns standard normal noise into a draw x(θ, white)
from its posterior. With the records' true likelihood L, the density to sample is

    p(θ, white) ∝ p(θ) Z(θ) L(x) / G(x) · exp(−½ |white|²).

This is exact for any `d` and `b`, which decide only how well the chain mixes.
"""

from collections.abc import Mapping

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.space_time import filters
from paleocloud.kernels.space_time.fitted_errors import FittedErrors
from paleocloud.kernels.space_time.model import BOUNDARY_MATERN, Model
from paleocloud.kernels.space_time.moves import draw_normal
from paleocloud.kernels.space_time.whitening import Whitening


class Density:
    """The log posterior and its gradient, for the surrogate with `d`, (step,), and `b`, (step, mode).

    `errors` start from `state`. `step` is each sample's current step, and `path` the latest x.
    """

    def __init__(
        self, model: Model, d: Floats, b: Floats, state: Mapping[str, Floats] | None = None
    ) -> None:
        self.model, self.parameters = model, model.parameters
        self.errors = model.errors(state or {})
        spectrum = model.lattice.spectrum(*BOUNDARY_MATERN).ravel()
        boundaries = [(end.members, end.sd**2 * spectrum) for end in (model.start, model.end)]
        self._double, self._single = (
            Whitening(
                model.lattice,
                model.steps,
                boundaries,
                model.patterns(),
                model.samples.cell,
                model.range_shape,
                real,
            )
            for real in (np.float64, np.float32)
        )
        self.path = self._double.path
        self.set_surrogate(d, b)
        self.set_steps(model.samples.step)
        self._common_precision: Floats | None = None

    @property
    def state(self) -> dict[str, np.ndarray]:
        auxiliary = {} if self.auxiliary is None else {"level": self.auxiliary}
        return {"step": self.step} | auxiliary | self.errors.state

    def set_surrogate(self, d: Floats, b: Floats) -> None:
        self.d, self.b = d, b
        self.set_auxiliary(None)

    @property
    def redraws_common_mode(self) -> bool:
        """Whether the common mode, the part of the field that all steps share, has a Gibbs step."""
        samples = self.model.samples
        return bool(self.model.error_model) or not samples.offset_precision[samples.record].any()

    def set_auxiliary(self, auxiliary: Floats | None) -> None:
        """Condition on auxiliary[k] ~ N(Σ d[t] x[t, k] / Σd, 1 / Σd), a noisy mean over the steps.

        Offsets hide the common mode, but the surrogate takes it to be observed. This variable makes
        that true. Without it, θ could cross only a small part of its posterior for any one noise.
        """
        self.auxiliary, d, b = auxiliary, self.d, self.b
        if auxiliary is not None:
            b = b + np.outer(d, auxiliary - b.sum(axis=0) / d.sum())
        for whitening in (self._double, self._single):
            whitening.walk.d[:], whitening.walk.b[:] = d, b

    def draw_auxiliary(self, path: Floats, rng: np.random.Generator) -> Floats:
        total = self.d.sum()
        return (self.d @ path + np.sqrt(total) * rng.standard_normal(path.shape[1])) / total

    def set_steps(self, step: Ints) -> None:
        """Each sample is a weighted sum of some entries of the field, which start at its `first`."""
        self.step, points = step, self._double.points
        first, weights = np.arange(len(step) + 1), np.ones(len(step))
        if self.model.averages_over_ages:
            ages = self.model.samples.age_weights
            first, step, weights = ages.indptr, ages.indices, ages.data
        sample = np.repeat(np.arange(len(self.step)), np.diff(first))
        entries = step * points.size + points.of_cell[sample]
        weights = weights * self.errors.direct[sample]
        self._operator = first.astype(np.uint32), entries.astype(np.uint32), weights

    def at_points(self) -> tuple[Floats, Ints]:
        """Give the field at some points, (step, point), and each sample's point."""
        return self._double.at_points(), self._double.points.of_cell

    def residuals(self, whitening: Whitening | None = None) -> Floats:
        field = (whitening or self._double).at_points().ravel()
        return _residuals(self.model.samples.value, field, *self._operator)

    def likelihood(self, whitening: Whitening | None = None) -> tuple[float, Floats]:
        """Give log L at `path`, with any auxiliary variable's term, and its gradient in the path."""
        whitening = whitening or self._double
        path, points, residuals = whitening.path, whitening.points, self.residuals(whitening)
        weighted = self.errors.solve(residuals)
        grad_field = np.zeros(len(path) * points.size, path.dtype)
        _scatter_add(weighted, grad_field, *self._operator)
        value = -float(weighted @ residuals) / 2
        grad_path = points.modes(grad_field).reshape(path.shape)
        if self.auxiliary is not None:
            value += _log_auxiliary(path, whitening.walk.d, self.auxiliary, grad_path)
        return value, grad_path

    def __call__(
        self, theta: Floats, white: Floats, *, surrogate: bool = False
    ) -> tuple[float, Floats, Floats]:
        """Give the log density without its term −½|white|², and its gradients in θ and in the noise.

        With `surrogate`, G stands for L, which leaves the surrogate's marginal density of θ.
        """
        whitening = self._double
        whitening.forward(theta, white)
        log_ratio = whitening.log_ratio()
        fit, grad_path = self._surrogate_likelihood() if surrogate else self.likelihood()
        prior, grad_theta = whitening.backward(theta, white, grad_path)
        return log_ratio + fit + prior, grad_theta, whitening.grad_white

    def value(self, theta: Floats, white: Floats) -> float:
        """Give the same value, without the cost of the gradients."""
        self.set_path(theta, white)
        total = self._double.log_ratio() + self._double.log_prior(theta)
        residuals = self.residuals()
        if self.auxiliary is not None:
            misfit = self.d @ self.path / self.d.sum() - self.auxiliary
            total -= self.d.sum() * (misfit @ misfit) / 2
        return total - float(self.errors.solve(residuals) @ residuals) / 2

    def gradients(self, theta: Floats, white: Floats) -> tuple[Floats, Floats]:
        """Give the same gradients in single precision, which `white` must have. `path` is unchanged."""
        single = self._single
        single.forward(theta, white)
        return single.backward(theta, white, self.likelihood(single)[1])[1], single.grad_white

    def set_path(self, theta: Floats, white: Floats) -> None:
        self._double.forward(theta, white)

    def redraw_common_mode(self, rng: np.random.Generator) -> None:
        """Add one field to all steps, drawn from its full conditional.

        If every record has a free offset, only the boundary conditions constrain it.
        """
        (start, start_var, end, end_var), samples = self._double.walk.boundaries, self.model.samples
        variance = 1 / (1 / start_var + 1 / end_var)
        mean = variance * ((start - self.path[0]) / start_var + (end - self.path[-1]) / end_var)
        change = mean + np.sqrt(variance) * rng.standard_normal(len(mean))
        if samples.offset_precision[samples.record].any() and isinstance(self.errors, FittedErrors):
            change += self._correction_for_records(self.errors, mean, change, variance, rng)
        self.path += change

    def _correction_for_records(
        self,
        errors: FittedErrors,
        mean: Floats,
        change: Floats,
        variance: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Give what conditions `change`, a draw from N(mean, variance), on the records too.

        Its values at the records' cells are drawn afresh, and the difference is kriged to the rest.
        """
        lattice = self.model.lattice
        cells, site = np.unique(self.model.samples.cell, return_inverse=True)
        spectrum = variance.reshape(lattice.shape)
        if self._common_precision is None:
            sd = np.sqrt(lattice.variance(spectrum)[cells])
            covariance = sd[:, None] * lattice.correlation(spectrum, cells) * sd
            self._common_precision = np.linalg.inv(covariance)
        prior = self._common_precision
        prior_mean, old = lattice.at_cells(np.reshape([mean, change], (2, *lattice.shape)))[
            :, cells
        ]
        precision, gradient = errors.common_mode_likelihood(self.residuals(), site)
        new = draw_normal(np.linalg.cholesky(prior + precision), prior @ prior_mean + gradient, rng)
        return variance * lattice.from_cells(prior @ (new - old), cells).ravel()

    def noise_of(self, theta: Floats, path: Floats) -> Floats:
        """Find the noise that gives `path` at θ."""
        self.set_path(theta, np.zeros(path.shape))
        return filters.noise_of(self._double.walk, *self._double.moments, path)

    def _surrogate_likelihood(self) -> tuple[float, Floats]:
        weighted = self.d[:, None] * self.path
        return float(np.vdot(self.path, self.b - weighted / 2)), self.b - weighted


@filters.compiled
def _residuals(
    values: Floats, field: Floats, first: Ints, entries: Ints, weights: Floats
) -> Floats:
    residuals = values.copy()
    for i in range(len(values)):
        for j in range(first[i], first[i + 1]):
            residuals[i] -= weights[j] * field[entries[j]]
    return residuals


@filters.compiled
def _scatter_add(
    values: Floats, field: Floats, first: Ints, entries: Ints, weights: Floats
) -> None:
    for i in range(len(values)):
        for j in range(first[i], first[i + 1]):
            field[entries[j]] += weights[j] * values[i]


@filters.compiled
def _log_auxiliary(path: Floats, d: Floats, auxiliary: Floats, grad_path: Floats) -> float:
    """Give the log density of the auxiliary variable, and add its gradient to `grad_path`."""
    (steps, count), total, squares = path.shape, 0.0, 0.0
    misfit = np.zeros(count, path.dtype)
    for t in range(steps):
        total += d[t]
        for k in range(count):
            misfit[k] += d[t] * path[t, k]
    for k in range(count):
        misfit[k] = misfit[k] / total - auxiliary[k]
        squares += misfit[k] ** 2
    for t in range(steps):
        for k in range(count):
            grad_path[t, k] -= d[t] * misfit[k]
    return -total * squares / 2
