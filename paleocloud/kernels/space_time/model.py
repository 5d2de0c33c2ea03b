"""The posterior in the coordinates that the sampler moves in: θ, and white noise for the field.

Were the samples spread evenly over the grid, every mode would be a random walk of its own, and
`filters` would give the field's exact posterior. That even model turns the noise into a field, and
the ratio of the true likelihood to its own corrects for where the samples really are.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time import filters
from paleocloud.kernels.space_time.errors import ErrorModel, StatedErrors
from paleocloud.kernels.space_time.fitted_errors import FittedErrors
from paleocloud.kernels.space_time.moves import drawn_normal
from paleocloud.kernels.space_time.parameters import Parameters
from paleocloud.kernels.space_time.samples import Samples
from paleocloud.kernels.space_time.whitening import Whitening

END_RANGE_DEG, END_ANGLE_DEG = 75.0, 27.0


@dataclass(frozen=True)
class End:
    """An ensemble on the padded grid, (member, row, column), and the sd about its weighted mean."""

    members: Floats
    sd: float


@dataclass(frozen=True)
class Model:
    """The ends, samples and errors are multiples of `unit`, in which the priors are stated."""

    lattice: Lattice
    steps: int
    start: End
    end: End
    samples: Samples
    error_model: ErrorModel | None = None
    unit: float = 1

    def in_multiples_of(self, unit: float) -> "Model":
        """The same data under priors whose numbers count in `unit`. Chains convert back."""
        start, end = (End(side.members / unit, side.sd / unit) for side in (self.start, self.end))
        samples = replace(
            self.samples,
            value=self.samples.value / unit,
            precision=self.samples.precision * unit**2,
            offset_precision=self.samples.offset_precision * unit**2,
        )
        errors = self.error_model and self.error_model.in_multiples_of(unit)
        return Model(self.lattice, self.steps, start, end, samples, errors, self.unit * unit)

    def errors(self, state: Mapping[str, Floats]) -> StatedErrors | FittedErrors:
        if self.error_model is None:
            return StatedErrors(self.samples)
        return FittedErrors(self.error_model, self.samples, state)

    @property
    def parameters(self) -> Parameters:
        return Parameters(self.steps - 1, len(self.start.members), len(self.end.members))

    @property
    def shape(self) -> tuple[int, int]:
        return self.steps, self.lattice.north.size * self.lattice.east.size

    def patterns(self) -> Floats:
        """The two shifts' weights on the padded grid, from 1 at one edge of the domain to 0 at the other."""
        rows = self.lattice.rows
        north = (
            (np.arange(self.lattice.north.size) - rows.min()) / np.ptp(rows)
            if np.ptp(rows)
            else np.full(self.lattice.north.size, 0.5)
        )
        return np.array([north, 1 - north])[:, :, None] * np.ones(self.lattice.east.size)

    def even_precision(self, precision: Floats | None = None) -> Floats:
        """The samples' precision in each step, shared out over all the cells."""
        precision = self.samples.precision if precision is None else precision
        return np.bincount(self.samples.step, precision, self.steps) / self.shape[1]


class Density:
    """The log posterior and its gradient. `d`, (step,), and `b`, (step, mode), are the even model's
    factors; `step` is where the samples now lie, and `errors` start from `state`. The last `path`
    stays readable."""

    def __init__(
        self, model: Model, d: Floats, b: Floats, state: Mapping[str, Floats] | None = None
    ) -> None:
        self.model, self.parameters, self.errors = (
            model,
            model.parameters,
            model.errors(state or {}),
        )
        spectrum = model.lattice.spectrum(END_RANGE_DEG, END_ANGLE_DEG).ravel()
        ends = [(end.members, end.sd**2 * spectrum) for end in (model.start, model.end)]
        self._exact, self._quick = (
            Whitening(model.lattice, model.steps, ends, model.patterns(), model.samples.cell, real)
            for real in (np.float64, np.float32)
        )
        self.path = self._exact.path
        self.set_factors(d, b)
        self.place(model.samples.step)
        self._level_precision: Floats | None = None

    @property
    def state(self) -> dict[str, np.ndarray]:
        level = {} if self.level is None else {"level": self.level}
        return {"step": self.step} | level | self.errors.state

    def set_factors(self, d: Floats, b: Floats) -> None:
        self.d, self.b = d, b
        self.tie(None)

    @property
    def redraws_level(self) -> bool:
        """Whether the part of the field that all steps share has a Gibbs step of its own."""
        samples = self.model.samples
        return bool(self.model.error_model) or not samples.offset_precision[samples.record].any()

    def tie(self, level: Floats | None) -> None:
        """Condition on `level`, (mode,): the path's mean over the steps, seen with the even model's error.

        Offsets hide the level, but the even model takes it to be known. With this auxiliary variable
        it is known. Without, θ could move only a small share of its spread for any one noise.
        """
        self.level, d, b = level, self.d, self.b
        if level is not None:
            b = b + np.outer(d, level - b.sum(axis=0) / d.sum())
        for each in (self._exact, self._quick):
            each.walk.d[:], each.walk.b[:] = d, b

    def drawn_tie(self, path: Floats, rng: np.random.Generator) -> Floats:
        total = self.d.sum()
        return (self.d @ path + np.sqrt(total) * rng.standard_normal(path.shape[1])) / total

    def place(self, step: Ints) -> None:
        """Put the samples in these steps."""
        self.step, at = step, self._exact.at
        self._entry = (step * at.size + at.place).astype(np.uint32)

    def seen(self) -> tuple[Floats, Ints]:
        """The last path at some points, (step, point); and each sample's point."""
        return self._exact.at.values(self._exact.grids), self._exact.at.place

    def residuals(self, whitening: Whitening | None = None) -> Floats:
        own = whitening or self._exact
        grids = own.at.values(own.grids).ravel()
        return _less(self.model.samples.value, grids, self._entry, self.errors.sees)

    def likelihood(self, whitening: Whitening | None = None) -> tuple[float, Floats]:
        """Of the last path with the offsets integrated out, and its gradient in the path."""
        own, residuals = whitening or self._exact, self.residuals(whitening)
        pull, grids = (
            self.errors.pull(residuals),
            np.zeros(len(own.path) * own.at.size, own.path.dtype),
        )
        _add(pull, grids, self._entry, self.errors.sees)
        value, on_path = -float(pull @ residuals) / 2, own.at.modes(grids).reshape(own.path.shape)
        if self.level is not None:
            value += _tied(own.path, own.walk.d, self.level, on_path)
        return value, on_path

    def __call__(
        self, theta: Floats, white: Floats, *, even: bool = False
    ) -> tuple[float, Floats, Floats]:
        """Without the noise's own −½|white|²: the value, and its gradients in θ and in the noise.

        With `even`, it is the even model's marginal density of θ.
        """
        own = self._exact
        own.forward(theta, white)
        total = filters.log_ratio(*own.walk, *own.moments, own.path)
        fit, on_path = self._even_likelihood() if even else self.likelihood()
        prior, on_theta = own.back(theta, white, on_path)
        return total + fit + prior, on_theta, own.on_white

    def value(self, theta: Floats, white: Floats) -> float:
        """The same value, without the gradients' cost."""
        self.follow(theta, white)
        own, residuals = self._exact, self.residuals()
        total = filters.log_ratio(*own.walk, *own.moments, own.path) + own.log_prior(theta)
        if self.level is not None:
            apart = self.d @ own.path / self.d.sum() - self.level
            total -= self.d.sum() * (apart @ apart) / 2
        return total - float(self.errors.pull(residuals) @ residuals) / 2

    def force(self, theta: Floats, white: Floats) -> tuple[Floats, Floats]:
        """The same gradients in single precision, which `white` has too. `path` stays as it was."""
        own = self._quick
        own.forward(theta, white)
        return own.back(theta, white, self.likelihood(own)[1])[1], own.on_white

    def follow(self, theta: Floats, white: Floats) -> None:
        """Set `path` alone."""
        self._exact.forward(theta, white)

    def redraw_level(self, rng: np.random.Generator) -> None:
        """Draw what is common to all steps, of which offsets hide far more than the even model knows.

        If every record has a free offset, only the ends tell of it.
        """
        (start, start_var, end, end_var), samples = self._exact.walk.ends, self.model.samples
        variance = 1 / (1 / start_var + 1 / end_var)
        pull = (start - self.path[0]) / start_var + (end - self.path[-1]) / end_var
        mean = variance * pull
        change = mean + np.sqrt(variance) * rng.standard_normal(len(pull))
        if samples.offset_precision[samples.record].any() and isinstance(self.errors, FittedErrors):
            change += self._toward_records(self.errors, mean, change, variance, rng)
        self.path += change

    def _toward_records(
        self,
        errors: FittedErrors,
        centre: Floats,
        change: Floats,
        variance: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """What makes a draw of the level given the ends one given the records too.

        Its values at the records' cells are drawn afresh, and kriged to the rest.
        """
        lattice = self.model.lattice
        cells, place = np.unique(self.model.samples.cell, return_inverse=True)
        spectrum = variance.reshape(lattice.shape)
        if self._level_precision is None:
            sd = np.sqrt(lattice.variance(spectrum)[cells])
            self._level_precision = np.linalg.inv(
                sd[:, None] * lattice.correlation(spectrum, cells) * sd
            )
        prior = self._level_precision
        mean, drawn = lattice.at_cells(np.reshape([centre, change], (2, *lattice.shape)))[:, cells]
        precision, pull = errors.on_levels(self.residuals(), place)
        levels = drawn_normal(np.linalg.cholesky(prior + precision), prior @ mean + pull, rng)
        return variance * lattice.from_cells(prior @ (levels - drawn), cells).ravel()

    def noise_of(self, theta: Floats, path: Floats) -> Floats:
        """The noise that gives `path` at θ."""
        self.follow(theta, np.zeros(path.shape))
        return filters.noise_of(self._exact.walk, *self._exact.moments, path)

    def _even_likelihood(self) -> tuple[float, Floats]:
        pulled = self.d[:, None] * self.path
        return float(np.vdot(self.path, self.b - pulled / 2)), self.b - pulled


@filters.compiled
def _less(values: Floats, grids: Floats, entry: np.ndarray, sees: Floats) -> Floats:
    found = np.empty(len(values))
    for i in range(len(values)):
        found[i] = values[i] - sees[i] * grids[entry[i]]
    return found


@filters.compiled
def _add(values: Floats, grids: Floats, entry: np.ndarray, sees: Floats) -> None:
    for i in range(len(values)):
        grids[entry[i]] += sees[i] * values[i]


@filters.compiled
def _tied(path: Floats, d: Floats, level: Floats, on_path: Floats) -> float:
    """The log density of `level`. Adds its gradient to `on_path`."""
    (steps, count), total, squares = path.shape, 0.0, 0.0
    apart = np.zeros(count, path.dtype)
    for t in range(steps):
        total += d[t]
        for k in range(count):
            apart[k] += d[t] * path[t, k]
    for k in range(count):
        apart[k] = apart[k] / total - level[k]
        squares += apart[k] ** 2
    for t in range(steps):
        for k in range(count):
            on_path[t, k] -= d[t] * apart[k]
    return -total * squares / 2
