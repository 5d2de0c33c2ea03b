"""The space-time process model. Weitzel (2019), eq. 4.12 to 4.20.

The field C, on the padded grid, is a random walk over the steps t = 0, …, T − 1:

    C[t] = C[t − 1] + w μ¹[t] + (1 − w) μ²[t] + σ[t] ε[t],    ε[t] ~ N(0, Σ(ρ, ν))

The shifts μ¹ and μ² are the large-scale changes at the domain's northern and southern edges, between
which w falls linearly from 1 to 0. Σ is the covariance of `matern.py`, with a mean variance of 1.

Two ensembles, `start` and `end`, give the boundary conditions. Each has members M[m], weights λ[m]
and an `sd`, and contributes the factor

    N(C[t]; Σₘ λ[m] M[m], sd² Σ(75°, 27°))

at t = 0, where it is the walk's prior, and at t = T − 1, where it acts as one more observation.

`parameters.py` has the priors of μ, σ, ρ, ν and λ, and `errors.py` the likelihood of the samples.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time.errors import ErrorModel, StatedErrors
from paleocloud.kernels.space_time.fitted_errors import FittedErrors
from paleocloud.kernels.space_time.parameters import CALIBRATED_RANGE_SHAPE, RANGE_SHAPE, Parameters
from paleocloud.kernels.space_time.samples import Samples

BOUNDARY_MATERN = 75.0, 27.0  # the boundary conditions' ρ and ν, in degrees, as in §4.2.3


@dataclass(frozen=True)
class Boundary:
    """A boundary condition: members on the padded grid, (member, row, column), and their `sd`."""

    members: Floats
    sd: float


@dataclass(frozen=True)
class Model:
    """The boundary conditions, samples and errors count in `unit`, in which the priors are stated."""

    lattice: Lattice
    steps: int
    start: Boundary
    end: Boundary
    samples: Samples
    error_model: ErrorModel | None = None
    unit: float = 1

    def in_multiples_of(self, unit: float) -> "Model":
        """Give the same data under priors whose numbers count in `unit`. Chains convert back."""
        start, end = (Boundary(b.members / unit, b.sd / unit) for b in (self.start, self.end))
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
    def calibrated(self) -> bool:
        return bool(self.error_model and self.error_model.calibration)

    @property
    def averages_over_ages(self) -> bool:
        """Whether a sample measures the field's mean over its possible steps, and not one of them.

        If the errors are fitted, samples that choose their steps one by one can match any rough field,
        which then explains their noise. What averaging leaves of an age error is autocorrelated down
        a core, and so is part of the fitted AR(1) error.
        """
        return self.calibrated and self.samples.choices is not None

    @property
    def range_shape(self) -> float:
        return CALIBRATED_RANGE_SHAPE if self.calibrated else RANGE_SHAPE

    @property
    def parameters(self) -> Parameters:
        return Parameters(self.steps - 1, len(self.start.members), len(self.end.members))

    @property
    def shape(self) -> tuple[int, int]:
        return self.steps, self.lattice.north.size * self.lattice.east.size

    def patterns(self) -> Floats:
        """Give w and 1 − w on the padded grid, (2, row, column). With one row of cells, w is ½."""
        rows = self.lattice.rows
        north = (
            (np.arange(self.lattice.north.size) - rows.min()) / np.ptp(rows)
            if np.ptp(rows)
            else np.full(self.lattice.north.size, 0.5)
        )
        return np.array([north, 1 - north])[:, :, None] * np.ones(self.lattice.east.size)

    def uniform_precision(self, precision: Floats | None = None) -> Floats:
        """Give the samples' summed precision in each step, spread uniformly over the padded grid."""
        precision = self.samples.precision if precision is None else precision
        return np.bincount(self.samples.step, precision, self.steps) / self.shape[1]
