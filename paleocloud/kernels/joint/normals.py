"""Standard normal numbers that belong to a draw, however many draws or steps are asked for at once.

A draw of the errors needs a thousand numbers or so in each step, but the few area means that a result
stores depend on only as many combinations of them. Those combinations are drawn first, from a stream
of their own, and the rest are drawn given them. The stored means then cost next to nothing, and are
still exactly the means of the same draws' maps.
"""

from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import generator

DRAWS_A_BLOCK = 25  # they share a random stream, as starting one costs as much as 3,000 numbers


@dataclass(frozen=True)
class Normals:
    """The numbers of some `draws`, which start at a multiple of `DRAWS_A_BLOCK`."""

    seed: int
    draws: range

    def at(self, place: tuple[int, ...], *shape: int) -> Floats:
        """(draw, *shape), from the stream at `place`."""
        numbers = np.empty((len(self.draws), *shape))
        for start in range(0, len(self.draws), DRAWS_A_BLOCK):
            rng = generator(self.seed, *place, self.draws[start] // DRAWS_A_BLOCK)
            rng.standard_normal(out=numbers[start : start + DRAWS_A_BLOCK])
        return numbers


def combinations(loadings: Floats) -> Floats:
    """Orthonormal columns that span the stored means' `loadings`, (mean, number)."""
    basis, triangle = np.linalg.qr(loadings.T)
    return basis * np.where(triangle.diagonal() < 0, -1, 1)


def given(numbers: Floats, basis: Floats, leading: Floats) -> Floats:
    """Standard normal `numbers` whose combinations along the `basis` are the `leading` ones."""
    return numbers + (leading[..., : basis.shape[1]] - numbers @ basis) @ basis.T
