"""Cells and regional means, as their loadings on the coefficients that make up the errors."""

from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Floats


@dataclass(frozen=True)
class GridCells:
    """Some cells of a field, by its number, as a result holds them.

    `root`, (cell, column), is a root of the prior's covariance, with the frequency bands side by side.
    `kept` is the part of it that is estimated: all of it, or that within the leading EOFs. `places`
    are unit vectors, and `remainder` is the sd that `IndependentSteps.remainder` gave.
    """

    field: int
    root: Floats
    kept: Floats
    places: Floats
    remainder: Floats


@dataclass(frozen=True)
class Rows:
    """Each array has the rows first, and has no columns if its term of the errors is absent.

    For the independent steps, a row has the `root` of its prior, the part of that which is `kept`,
    that part's tapered covariance with the records, `cross`, and the root of its `remainder`. For the
    slow bands it has `loadings` on the patterns, and the root of what they leave `unresolved`.
    """

    root: Floats
    kept: Floats
    cross: Floats
    remainder: Floats
    loadings: Floats
    unresolved: Floats

    def __len__(self) -> int:
        return len(self.root)


@dataclass(frozen=True)
class Cells(Rows):
    """`taper` is that between them and the records, and `field` the number of their field."""

    taper: Floats | float
    field: int


@dataclass(frozen=True)
class Means(Rows):
    """Weighted sums of cells. If a localised prior differs between realisations or steps, `tapered`,
    (row, record, column), is the sum of the cells' roots, each times its taper to that record."""

    tapered: Floats

    def __add__(self, other: "Means") -> "Means":
        return Means(*(mine + vars(other)[key] for key, mine in vars(self).items()))

    @classmethod
    def joined(cls, parts: list["Means"]) -> "Means":
        by_key = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, by_key))
