"""The map from θ and white noise to the field's modes, and the chain rule back through it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.matern import RANGE_FACTOR, Lattice
from paleocloud.kernels.space_time import filters
from paleocloud.kernels.space_time.filters import compiled
from paleocloud.kernels.space_time.parameters import (
    LOG_RANGE,
    LOG_SUM,
    LOGIT_ANGLE,
    RANGE_UNIT_DEG,
    SCALARS,
    log_prior,
)


class Whitening:
    """This holds a `path` and all that leads to it, in the floating-point type `real`.

    Each of the two `boundaries` is its members' grids and its modes' variances. `points` cover the
    `cells`. The other methods read what the last `forward` left.
    """

    def __init__(
        self,
        lattice: Lattice,
        steps: int,
        boundaries: Sequence[tuple[Floats, Floats]],
        patterns: Floats,
        cells: Ints,
        range_shape: float,
        real: type[np.floating],
    ) -> None:
        start, end, shifts = (
            lattice.to_modes(grids).reshape(len(grids), -1)
            for grids in (boundaries[0][0], boundaries[1][0], patterns)
        )
        blank = np.zeros(count := start.shape[1])
        self.walk = filters.Walk(
            np.array([blank, boundaries[0][1], blank, boundaries[1][1]], real),
            np.array([*shifts, blank], real),
            np.zeros((steps, 3), real),
            np.zeros(steps, real),
            np.zeros((steps, count), real),
        )
        eigenvalues = np.meshgrid(lattice.east.eigenvalues, lattice.north.eigenvalues)
        members = np.array([*start, *end], real)
        self._fixed = members, len(start), np.reshape(eigenvalues, (2, -1))
        self._of_prior = len(start), float(range_shape)
        means, variances = (np.empty((steps + 2, count), real) for _ in range(2))
        self.moments: tuple[Floats, Floats] = means, variances
        self.path, self.grad_white = np.empty((2, steps, count), real)
        self._grids = self.path.reshape(steps, *lattice.shape)
        points = lattice.subgrid(cells)
        self.points = replace(
            points, north=points.north.astype(real), east=points.east.astype(real)
        )

    def forward(self, theta: Floats, white: Floats) -> None:
        _fill(theta, *self._fixed, *self.walk[:3])
        filters.forward(*self.walk, white, *self.moments, self.path)

    def at_points(self) -> Floats:
        return self.points.values(self._grids)

    def log_ratio(self) -> float:
        return filters.log_ratio(*self.walk, *self.moments, self.path)

    def log_prior(self, theta: Floats) -> float:
        return log_prior(
            theta, *self._of_prior, self.walk.changes.astype(float), 0 * theta, 0 * theta
        )

    def backward(self, theta: Floats, white: Floats, grad_path: Floats) -> tuple[float, Floats]:
        """Give the log prior and the whole gradient in θ, and fill `grad_white`."""
        grad_walk = filters.adjoint(
            *self.walk, white, *self.moments, self.path, grad_path, self.grad_white
        )
        partials, gradient = _partials(theta, *self._fixed, self.walk.modes, *grad_walk), 0 * theta
        changes = self.walk.changes.astype(float)
        return log_prior(theta, *self._of_prior, changes, partials, gradient), gradient


@compiled
def _fill(
    theta: Floats,
    members: Floats,
    start_size: int,
    eigenvalues: Floats,
    boundaries: Floats,
    modes: Floats,
    changes: Floats,
) -> None:
    """Fill the parts of a `Walk` that θ sets, as `Parameters.values` and `Lattice.spectrum` have them.

    `members`, (member, mode), are the start's and then the end's. `eigenvalues`, (2, mode), are
    those of L_zonal and L_meridional.
    """
    n, count, real = len(changes) - 1, modes.shape[1], modes.dtype.type
    largest, total = -np.inf, 0.0
    for t in range(n):
        largest = max(largest, theta[2 * n + t])
    for t in range(n):
        total += math.exp(theta[2 * n + t] - largest)
    for t in range(n):
        changes[t + 1, 0], changes[t + 1, 1] = theta[2 * t], theta[2 * t + 1]
        changes[t + 1, 2] = math.exp(theta[3 * n + LOG_SUM] + theta[2 * n + t] - largest) / total

    damping, cos, sin = _operator(theta, n)
    total = 0.0
    for k in range(count):
        modes[2, k] = (damping / (damping + cos * eigenvalues[0, k] + sin * eigenvalues[1, k])) ** 2
        total += modes[2, k]
    for k in range(count):
        modes[2, k] *= count / total

    for row, first, last in ((0, 0, start_size), (2, start_size, len(members))):
        total = 0.0
        for i in range(first, last):
            total += theta[3 * n + SCALARS + i] ** 2
        for k in range(count):
            boundaries[row, k] = 0
        for i in range(first, last):
            weight = real(theta[3 * n + SCALARS + i] ** 2 / total)
            for k in range(count):
                boundaries[row, k] += weight * members[i, k]


@compiled
def _partials(
    theta: Floats,
    members: Floats,
    start_size: int,
    eigenvalues: Floats,
    modes: Floats,
    grad_modes: Floats,
    grad_changes: Floats,
) -> Floats:
    """Turn the gradients that `filters.adjoint` gives into those that `log_prior` takes."""
    n, count, partials = len(grad_changes) - 1, modes.shape[1], np.zeros(len(theta))
    for t in range(n):
        partials[2 * t], partials[2 * t + 1] = grad_changes[t + 1, 0], grad_changes[t + 1, 1]
        partials[2 * n + t] = grad_changes[t + 1, 2]

    damping, cos, sin = _operator(theta, n)
    mean = grad_damping = grad_angle = 0.0
    for k in range(count):
        mean += grad_modes[2, k] * modes[2, k] / count
    for k in range(count):
        zonal, meridional = eigenvalues[0, k], eigenvalues[1, k]
        operator = damping + cos * zonal + sin * meridional
        grad_operator = 2 * (mean - grad_modes[2, k]) * modes[2, k] / operator
        grad_damping += grad_operator
        grad_angle += grad_operator * (cos * meridional - sin * zonal)
    chi = 1 / (1 + math.exp(-theta[3 * n + LOGIT_ANGLE]))
    partials[3 * n + LOG_RANGE] = -2 * damping * grad_damping
    partials[3 * n + LOGIT_ANGLE] = grad_angle * np.pi / 2 * chi * (1 - chi)

    for i in range(len(members)):
        row, total = int(i >= start_size), modes.dtype.type(0)
        for k in range(count):
            total += members[i, k] * grad_modes[row, k]
        partials[3 * n + SCALARS + i] = total
    return partials


@compiled
def _operator(theta: Floats, changes: int) -> tuple[float, float, float]:
    """Give 8/ρ², cos ν and sin ν."""
    angle = np.pi / 2 / (1 + math.exp(-theta[3 * changes + LOGIT_ANGLE]))
    range_deg = RANGE_UNIT_DEG * math.exp(theta[3 * changes + LOG_RANGE])
    return RANGE_FACTOR / range_deg**2, math.cos(angle), math.sin(angle)
