"""From θ and white noise to the field's modes, and gradients back again."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time import filters
from paleocloud.kernels.space_time.filters import compiled
from paleocloud.kernels.space_time.parameters import RANGE_UNIT_DEG, log_prior


class Whitening:
    """Holds a `path` and all that leads to it, in the floating-point type `real`.

    Each of the two `ends` is its members' grids and its modes' variances. `at` reads the path at `cells`.
    """

    def __init__(
        self,
        lattice: Lattice,
        steps: int,
        ends: Sequence[tuple[Floats, Floats]],
        patterns: Floats,
        cells: Ints,
        real: type[np.floating],
    ) -> None:
        start, end, shifts = (
            lattice.to_modes(grids).reshape(len(grids), -1)
            for grids in (ends[0][0], ends[1][0], patterns)
        )
        blank = np.zeros(count := start.shape[1])
        self.walk = filters.Walk(
            np.array([blank, ends[0][1], blank, ends[1][1]], real),
            np.array([*shifts, blank], real),
            np.zeros((steps, 3), real),
            np.zeros(steps, real),
            np.zeros((steps, count), real),
        )
        curvatures = np.meshgrid(lattice.east.curvature, lattice.north.curvature)
        self._fixed = np.array([*start, *end], real), len(start), np.reshape(curvatures, (2, -1))
        self.moments: tuple[Floats, Floats] = (
            np.empty((steps + 2, count), real),
            np.empty((steps + 2, count), real),
        )
        self.path, self.on_white = np.empty((2, steps, count), real)
        self.grids = self.path.reshape(steps, *lattice.shape)
        at = lattice.crossings(cells)
        self.at = replace(at, north=at.north.astype(real), east=at.east.astype(real))

    def forward(self, theta: Floats, white: Floats) -> None:
        _fill(theta, *self._fixed, *self.walk[:3])
        filters.forward(*self.walk, white, *self.moments, self.path)

    def log_prior(self, theta: Floats) -> float:
        """After `forward`."""
        return log_prior(
            theta, self._fixed[1], self.walk.changes.astype(float), 0 * theta, 0 * theta
        )

    def back(self, theta: Floats, white: Floats, on_path: Floats) -> tuple[float, Floats]:
        """After `forward`: the log prior, and the gradient in θ. Fills `on_white`."""
        on_walk = filters.adjoint(
            *self.walk, white, *self.moments, self.path, on_path, self.on_white
        )
        slopes, gradient = _slopes(theta, *self._fixed, self.walk.modes, *on_walk), 0 * theta
        changes = self.walk.changes.astype(float)
        return log_prior(theta, self._fixed[1], changes, slopes, gradient), gradient


@compiled
def _fill(
    theta: Floats,
    members: Floats,
    starts: int,
    curvatures: Floats,
    ends: Floats,
    modes: Floats,
    changes: Floats,
) -> None:
    """Fill the parts of a `Walk` that θ sets, as `Parameters.values` and `Lattice.spectrum` have them.

    `members`, (member, mode), are the start's and then the end's; `curvatures`, (2, mode), are zonal
    and meridional.
    """
    n, count, real = len(changes) - 1, modes.shape[1], modes.dtype.type
    top, total = -np.inf, 0.0
    for t in range(n):
        top = max(top, theta[2 * n + t])
    for t in range(n):
        total += math.exp(theta[2 * n + t] - top)
    for t in range(n):
        changes[t + 1, 0], changes[t + 1, 1] = theta[2 * t], theta[2 * t + 1]
        changes[t + 1, 2] = math.exp(theta[3 * n] + theta[2 * n + t] - top) / total

    damping, cos, sin = _operator(theta, n)
    total = 0.0
    for k in range(count):
        modes[2, k] = (damping / (damping + cos * curvatures[0, k] + sin * curvatures[1, k])) ** 2
        total += modes[2, k]
    for k in range(count):
        modes[2, k] *= count / total

    for row, first, last in ((0, 0, starts), (2, starts, len(members))):
        total = 0.0
        for i in range(first, last):
            total += theta[3 * n + 6 + i] ** 2
        for k in range(count):
            ends[row, k] = 0
        for i in range(first, last):
            weight = real(theta[3 * n + 6 + i] ** 2 / total)
            for k in range(count):
                ends[row, k] += weight * members[i, k]


@compiled
def _slopes(
    theta: Floats,
    members: Floats,
    starts: int,
    curvatures: Floats,
    modes: Floats,
    on_modes: Floats,
    on_changes: Floats,
) -> Floats:
    """What `log_prior` takes, from what `adjoint` gives."""
    n, count, found = len(on_changes) - 1, modes.shape[1], np.zeros(len(theta))
    for t in range(n):
        found[2 * t], found[2 * t + 1] = on_changes[t + 1, 0], on_changes[t + 1, 1]
        found[2 * n + t] = on_changes[t + 1, 2]

    damping, cos, sin = _operator(theta, n)
    mean = on_damping = on_angle = 0.0
    for k in range(count):
        mean += on_modes[2, k] * modes[2, k] / count
    for k in range(count):
        zonal, meridional = curvatures[0, k], curvatures[1, k]
        on = 2 * (mean - on_modes[2, k]) * modes[2, k] / (damping + cos * zonal + sin * meridional)
        on_damping += on
        on_angle += on * (cos * meridional - sin * zonal)
    chi = 1 / (1 + math.exp(-theta[3 * n + 5]))
    found[3 * n + 1] = -2 * damping * on_damping
    found[3 * n + 5] = on_angle * np.pi / 2 * chi * (1 - chi)

    for i in range(len(members)):
        row, total = int(i >= starts), modes.dtype.type(0)
        for k in range(count):
            total += members[i, k] * on_modes[row, k]
        found[3 * n + 6 + i] = total
    return found


@compiled
def _operator(theta: Floats, changes: int) -> tuple[float, float, float]:
    """8/ρ², cos ν and sin ν."""
    angle = np.pi / 2 / (1 + math.exp(-theta[3 * changes + 5]))
    range_deg = RANGE_UNIT_DEG * math.exp(theta[3 * changes + 1])
    return 8 / range_deg**2, math.cos(angle), math.sin(angle)
