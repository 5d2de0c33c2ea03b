"""The prior covariance of `model.py`'s field, for one draw of its hyperparameters, as an operator.

Without the shifts, a mode is a random walk with covariance V[t, t′] = start + change · min(τ[t], τ[t′]),
where τ is the running sum of σ². The boundary condition at the last step l makes that

    V[t, t′] − V[t, l] V[l, t′] / (V[l, l] + end).

The shifts μ and their means γ are integrated out, which adds a term of low rank.
"""

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.space_time.parameters import GAMMA_VARIANCE


class EvolutionPrior:
    """A state is (step, cell), flattened.

    `start` and `end` are the modes' variances in the boundary conditions, and `change` is the spectrum
    of ε. `step_variance` is σ², `patterns`, (2, mode), are w and 1 − w, and `shift_variance` is η. The
    prior of γ is stated in `unit`.
    """

    def __init__(
        self,
        lattice: Lattice,
        start: Floats,
        end: Floats,
        change: Floats,
        step_variance: Floats,
        patterns: Floats,
        shift_variance: Floats,
        unit: float = 1,
    ) -> None:
        self._lattice, self._start, self._change = lattice, start, change
        self._shape = (len(step_variance) + 1, len(lattice.rows))
        self.size = int(np.prod(self._shape))
        elapsed = np.append(0, np.cumsum(step_variance))
        self._walk = np.minimum.outer(elapsed, elapsed)
        self._to_end = start + np.outer(elapsed, change)
        self._at_end = start + elapsed[-1] * change + end
        # Each shift and each γ moves the modes along a path, which is then conditioned on the end.
        after = np.tril(np.ones((self._shape[0], self._shape[0] - 1)), -1)
        gamma_sd = unit * np.sqrt(GAMMA_VARIANCE)
        curves = [
            np.column_stack([after * np.sqrt(v), after.sum(axis=1) * gamma_sd]).T
            for v in shift_variance
        ]
        paths = np.concatenate(
            [curve[:, :, None] * pattern for curve, pattern in zip(curves, patterns, strict=True)]
        )
        weighted = paths[:, -1] / self._at_end
        conditioned = self._at_cells(paths - weighted[:, None] * self._to_end)
        self._shifts = np.linalg.solve(
            np.linalg.cholesky(np.eye(len(paths)) + weighted @ paths[:, -1].T), conditioned
        )

    def times(self, weights: Floats, entries: Ints) -> Floats:
        states = np.zeros((len(weights), self.size))
        states[:, entries] = weights
        modes = self._lattice.from_cells(states.reshape(-1, *self._shape)).reshape(
            len(states), self._shape[0], len(self._start)
        )
        unconditioned = self._start * modes.sum(axis=1, keepdims=True) + self._change * (
            self._walk @ modes
        )
        return (
            self._at_cells(unconditioned - self._to_end * unconditioned[:, -1:] / self._at_end)
            + states @ self._shifts.T @ self._shifts
        )

    def local(self, entries: Ints) -> Floats:
        """Give `Prior.local`, for rows of `entries` that are each one cell in every step."""
        cells, lattice = entries[:, 0], self._lattice
        by_mode = (
            self._start
            + self._walk[..., None] * self._change
            - self._to_end[:, None] * self._to_end / self._at_end
        )
        shifts = np.moveaxis(self._shifts[:, entries], 0, 2)
        grids = (
            lattice.north.basis**2
            @ by_mode.reshape(*self._walk.shape, *lattice.shape)
            @ lattice.east.basis.T**2
        )
        return (
            np.moveaxis(grids[..., lattice.rows[cells], lattice.columns[cells]], 2, 0)
            + shifts @ shifts.mT
        )

    def _at_cells(self, modes: Floats) -> Floats:
        return self._lattice.at_cells(
            modes.reshape(*modes.shape[:2], *self._lattice.shape)
        ).reshape(len(modes), self.size)
