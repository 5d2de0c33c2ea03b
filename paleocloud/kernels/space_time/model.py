"""The posterior in the coordinates that the sampler moves in: θ, and white noise for the field.

Were the samples spread evenly over the grid, every mode would be a random walk of its own, and
`filters` would give the field's exact posterior. That even model turns the noise into a field, and
the ratio of the true likelihood to its own corrects for where the samples really are.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time import filters
from paleocloud.kernels.space_time.errors import ErrorModel, StatedErrors
from paleocloud.kernels.space_time.fitted_errors import FittedErrors
from paleocloud.kernels.space_time.moves import drawn_normal
from paleocloud.kernels.space_time.parameters import Parameters, Values
from paleocloud.kernels.space_time.samples import Samples

END_RANGE_DEG, END_ANGLE_DEG = 75.0, 27.0


@dataclass(frozen=True)
class End:
    """An ensemble on the padded grid, (member, row, column), and the sd about its weighted mean."""

    members: Floats
    sd: float


@dataclass(frozen=True)
class Model:
    lattice: Lattice
    steps: int
    start: End
    end: End
    samples: Samples
    error_model: ErrorModel | None = None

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
        self.errors = model.errors(state or {})
        self.model, self.d, self.b, self.parameters = model, d, b, model.parameters
        lattice, samples = model.lattice, model.samples
        self._starts, self._ends, self._patterns = (
            lattice.to_modes(grids).reshape(len(grids), -1)
            for grids in (model.start.members, model.end.members, model.patterns())
        )
        self._end_spectrum = lattice.spectrum(END_RANGE_DEG, END_ANGLE_DEG).ravel()
        self._at, self.step = lattice.crossings(samples.cell), samples.step
        self._level_precision: Floats | None = None
        self.path, self._means, self._variances, self._scratch, self._on_white = np.empty(
            (5, *model.shape)
        )

    def seen(self, step: Ints) -> Floats:
        """The last path at the samples' cells, in the given steps: (sample,) or (choice, sample)."""
        grids = self._at.values(self.path.reshape(-1, *self.model.lattice.shape))
        return grids.ravel()[step * self._at.size + self._at.place] * self.errors.sees

    def residuals(self) -> Floats:
        return self.model.samples.value - self.seen(self.step)

    def likelihood(self) -> tuple[float, Floats]:
        """Of the last path with the offsets integrated out, and its gradient in the path."""
        residuals, at = self.residuals(), self._at
        pull = self.errors.pull(residuals)
        grids = np.bincount(
            self.step * at.size + at.place, pull * self.errors.sees, self.model.steps * at.size
        )
        return -float(pull @ residuals) / 2, at.modes(grids).reshape(self.model.shape)

    def __call__(
        self, theta: Floats, white: Floats, *, even: bool = False
    ) -> tuple[float, Floats, Floats]:
        """Without the noise's own −½|white|²: the value, and its gradients in θ and in the noise.

        With `even`, it is the even model's marginal density of θ.
        """
        model, values = self.model, self.parameters.values(theta)
        operator = model.lattice.operator(values.range_deg, values.angle_deg)
        spectrum = operator**-2 / (operator**-2).mean()
        walk = self._walk = filters.Walk(
            values.start_weights @ self._starts,
            model.start.sd**2 * self._end_spectrum,
            values.end_weights @ self._ends,
            model.end.sd**2 * self._end_spectrum,
            values.step_var,
            spectrum.ravel(),
            values.shifts,
            self._patterns,
            self.d,
            self.b,
        )
        state = (walk, white, self._means, self._variances, self.path)
        total = filters.forward(*state)
        fit, on_path = self._even_likelihood() if even else self.likelihood()
        on_start, on_end, on_step, on_spectrum, on_shifts = filters.adjoint(
            *state, on_path, self._scratch, self._on_white
        )
        on_spectrum = on_spectrum.reshape(spectrum.shape)
        on_operator = -2 * spectrum / operator * (on_spectrum - (on_spectrum * spectrum).mean())
        angle = np.radians(values.angle_deg)
        on_angle = (
            np.cos(angle) * on_operator.sum(axis=1) @ model.lattice.north.curvature
            - np.sin(angle) * on_operator.sum(axis=0) @ model.lattice.east.curvature
        )
        slopes = Values(
            on_shifts,
            on_step,
            -16 * on_operator.sum() / values.range_deg**3,
            np.radians(on_angle),
            self._starts @ on_start,
            self._ends @ on_end,
        )
        prior, on_theta = self.parameters.log_prior(theta, values, slopes)
        return total + fit + prior, on_theta, self._on_white

    def redraw_level(self, rng: np.random.Generator) -> None:
        """Draw what is common to all steps, of which offsets hide far more than the even model knows.

        If every record has a free offset, only the ends tell of it.
        """
        walk, samples = self._walk, self.model.samples
        told = samples.offset_precision[samples.record].any()
        if told and isinstance(self.errors, StatedErrors):
            return
        variance = 1 / (1 / walk.start_var + 1 / walk.end_var)
        pull = (walk.start - self.path[0]) / walk.start_var + (
            walk.end - self.path[-1]
        ) / walk.end_var
        mean = variance * pull
        change = mean + np.sqrt(variance) * rng.standard_normal(len(pull))
        if told and isinstance(self.errors, FittedErrors):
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
        self(theta, np.zeros(path.shape))
        return filters.noise_of(self._walk, self._means, self._variances, path)

    def _even_likelihood(self) -> tuple[float, Floats]:
        pulled = self.d[:, None] * self.path
        return float(np.vdot(self.path, self.b - pulled / 2)), self.b - pulled
