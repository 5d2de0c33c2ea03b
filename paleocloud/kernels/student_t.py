"""Student-t errors as a scale mixture: a record's error variance is divided by a Gamma weight.

`squares` is the sum of a record's `count` squared errors, each over its unweighted variance.
"""

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints

DEGREES_OF_FREEDOM = 4


def expected_weights(
    squares: Floats, count: Ints | int = 1, degrees: float = DEGREES_OF_FREEDOM
) -> Floats:
    return (degrees + count) / (degrees + squares)


def draw_weights(
    squares: Floats,
    rng: np.random.Generator,
    count: Ints | int = 1,
    degrees: float = DEGREES_OF_FREEDOM,
) -> Floats:
    """With no `count` and no `squares`, they are draws from the prior."""
    return rng.gamma((degrees + count) / 2, 2 / (degrees + squares))
