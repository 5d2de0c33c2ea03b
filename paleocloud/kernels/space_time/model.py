"""The posterior in the coordinates that the sampler moves in: θ, and white noise for the field.

Were the samples spread evenly over the grid, every mode would be a random walk of its own, and
`filters` would give the field's exact posterior. That even model turns the noise into a field, and
the ratio of the true likelihood to its own corrects for where the samples really are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time import filters
from paleocloud.kernels.space_time.parameters import Parameters, Values

END_RANGE_DEG, END_ANGLE_DEG = 75.0, 27.0


@dataclass(frozen=True)
class End:
    """An ensemble on the padded grid, (member, row, column), and the sd about its weighted mean."""

    members: Floats
    sd: float


@dataclass(frozen=True)
class Samples:
    """Along samples, but for `offset_precision`: that of each record's offset, 0 for a flat prior and
    infinite for none. `choices`, (sample, choice), are the steps that an uncertain sample may be in,
    with their `log_odds`."""

    cell: Ints
    step: Ints
    value: Floats
    precision: Floats
    record: Ints
    offset_precision: Floats
    choices: Ints | None = None
    log_odds: Floats | None = None

    @cached_property
    def offset_variance(self) -> Floats:
        """Of each record's offset, given the field."""
        return 1 / (
            self.offset_precision
            + np.bincount(self.record, self.precision, len(self.offset_precision))
        )

    @cached_property
    def options(self) -> tuple[Ints, Floats]:
        """`choices` and `log_odds`, also if every age is certain."""
        if self.choices is None or self.log_odds is None:
            return self.step[:, None], np.zeros((len(self.step), 1))
        return self.choices, self.log_odds

    def offsets(self, residuals: Floats) -> Floats:
        """Their means, given the field."""
        return self.offset_variance * np.bincount(
            self.record, self.precision * residuals, len(self.offset_variance)
        )


@dataclass(frozen=True)
class Model:
    lattice: Lattice
    steps: int
    start: End
    end: End
    samples: Samples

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

    def even_precision(self) -> Floats:
        """The samples' precision in each step, shared out over all the cells."""
        return np.bincount(self.samples.step, self.samples.precision, self.steps) / self.shape[1]


class Density:
    """The log posterior and its gradient. `d`, (step,), and `b`, (step, mode), are the even model's
    factors; `step` is where the samples now lie. The last `path` stays readable."""

    def __init__(self, model: Model, d: Floats, b: Floats) -> None:
        self.model, self.d, self.b, self.parameters = model, d, b, model.parameters
        lattice, samples = model.lattice, model.samples
        self._starts, self._ends, self._patterns = (
            lattice.to_modes(grids).reshape(len(grids), -1)
            for grids in (model.start.members, model.end.members, model.patterns())
        )
        self._end_spectrum = lattice.spectrum(END_RANGE_DEG, END_ANGLE_DEG).ravel()
        self._at, self.step = lattice.crossings(samples.cell), samples.step
        self.path, self._means, self._variances, self._scratch, self._on_white = np.empty(
            (5, *model.shape)
        )

    def seen(self, step: Ints) -> Floats:
        """The last path at the samples' cells, in the given steps: (sample,) or (choice, sample)."""
        grids = self._at.values(self.path.reshape(-1, *self.model.lattice.shape))
        return grids.ravel()[step * self._at.size + self._at.place]

    def likelihood(self) -> tuple[float, Floats]:
        """Of the last path with the offsets integrated out, and its gradient in the path."""
        samples = self.model.samples
        residuals = samples.value - self.seen(self.step)
        pull = samples.precision * (residuals - samples.offsets(residuals)[samples.record])
        at = self._at
        grids = np.bincount(self.step * at.size + at.place, pull, self.model.steps * at.size)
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
        """If every record has a free offset, only the ends say what is common to all steps: draw it."""
        walk, samples = self._walk, self.model.samples
        if not samples.offset_precision[samples.record].any():
            variance = 1 / (1 / walk.start_var + 1 / walk.end_var)
            pull = (walk.start - self.path[0]) / walk.start_var + (
                walk.end - self.path[-1]
            ) / walk.end_var
            self.path += variance * pull + np.sqrt(variance) * rng.standard_normal(len(pull))

    def noise_of(self, theta: Floats, path: Floats) -> Floats:
        """The noise that gives `path` at θ."""
        self(theta, np.zeros(path.shape))
        return filters.noise_of(self._walk, self._means, self._variances, path)

    def _even_likelihood(self) -> tuple[float, Floats]:
        pulled = self.d[:, None] * self.path
        return float(np.vdot(self.path, self.b - pulled / 2)), self.b - pulled
