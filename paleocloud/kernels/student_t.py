"""Student-t errors as a scale mixture: a record's error variance is divided by a Gamma weight.

`squares` is the sum of a record's `count` squared errors, each over its unweighted variance.
"""

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints

FREEDOM = 4


def expected_weights(squares: Floats, count: Ints | int = 1, freedom: float = FREEDOM) -> Floats:
    return (freedom + count) / (freedom + squares)


def draw_weights(
    squares: Floats, rng: np.random.Generator, count: Ints | int = 1, freedom: float = FREEDOM
) -> Floats:
    """With no `count` and no `squares`, they are draws from the prior."""
    return rng.gamma((freedom + count) / 2, 2 / (freedom + squares))
