"""Student-t errors as a scale mixture: a record's error variance is divided by a Gamma weight.

`squares` is the sum of a record's `count` squared errors, each over its unweighted variance.
"""

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints

DEGREES_OF_FREEDOM = 4  # a choice: tails that discount a gross error, with a finite variance


def expected_weights(
    squares: Floats, count: Ints | int = 1, df: float = DEGREES_OF_FREEDOM
) -> Floats:
    return (df + count) / (df + squares)


def draw_weights(
    squares: Floats, rng: np.random.Generator, count: Ints | int = 1, df: float = DEGREES_OF_FREEDOM
) -> Floats:
    """With no `count` and no `squares`, they are draws from the prior."""
    return rng.gamma((df + count) / 2, 2 / (df + squares))
