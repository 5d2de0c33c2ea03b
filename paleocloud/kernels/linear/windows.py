"""Series as a slow part, which is linear between knots, and a fast remainder.

The steps are cut into windows, each with a knot at its centre, and one more knot stands beyond each
end. The slow part has the series' mean in every window, so the fast part has a mean of zero in each.
If the fast part is white noise, the two are then all but independent.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from paleocloud.kernels.arrays import Floats, Ints, ratio
from paleocloud.kernels.linear.posteriors import Realisation

_SWEEPS = 6  # each at least halves the misfit of a spline to its windows' means


@dataclass(frozen=True)
class Windows:
    """`count` windows of `length` steps, from the step `first` on. Window w has the knot w + 1."""

    first: int
    length: int
    count: int

    @classmethod
    def covering(cls, steps: range, length: int) -> "Windows":
        """The last one ends with the steps, since that is where instruments are."""
        count = -(-len(steps) // length)
        return cls(steps.stop - count * length, length, count)

    @property
    def knots(self) -> int:
        return self.count + 2

    def steps(self, windows: range) -> range:
        return range(*(self.first + end * self.length for end in (windows.start, windows.stop)))

    def between_knots(self, steps: Ints | range) -> tuple[Ints, Floats]:
        """The knot at or before each step, and the weight of the knot after it."""
        position = 1 + (np.asarray(steps) - self.first - (self.length - 1) / 2) / self.length
        return np.floor(position).astype(int), position % 1

    def interpolation(self, steps: Ints | range) -> sparse.csr_array:
        """(step, knot)."""
        before, share = self.between_knots(steps)
        where = np.tile(np.arange(len(before)), 2), np.append(before, before + 1)
        return sparse.csr_array((np.append(1 - share, share), where), (len(before), self.knots))

    def of_steps(self, steps: Ints | range) -> Ints:
        return (np.asarray(steps) - self.first) // self.length

    @property
    def knot_weights(self) -> Floats:
        """Of the knots before, in and after a window, for each of its steps: (3, step)."""
        return self.interpolation(self.steps(range(1))).toarray()[:, :3].T


@dataclass(frozen=True)
class WindowMeans:
    """Records' inverse-variance means and their error variances, (window, record), NaN where there
    are none; how many `steps` each has; and its `weights` on the three knots, (3, window, record)."""

    values: Floats
    noise: Floats
    steps: Floats
    weights: Floats

    @classmethod
    def of(cls, data: Realisation, windows: Windows) -> "WindowMeans":
        """From the steps of some whole windows."""
        shape = (-1, windows.length, data.noise.shape[1])
        precision = np.nan_to_num(1 / data.noise).reshape(shape)
        steps, total = (precision > 0).sum(axis=1), precision.sum(axis=1)
        shares, noise = ratio(precision, total[:, None]), 1 / np.where(steps > 0, total, np.nan)
        values = (shares * np.nan_to_num(data.values).reshape(shape)).sum(axis=1) + 0 * noise
        return cls(values, noise, 1.0 * steps, (windows.knot_weights @ shares).swapaxes(0, 1))

    @classmethod
    def joined(cls, parts: list["WindowMeans"]) -> "WindowMeans":
        by_key = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-2) for arrays in by_key))

    def splines(self) -> Floats:
        """Each record's own slow part, (knot, record). It is level beyond the windows that it has."""
        present = np.pad(~np.isnan(self.noise), [(1, 1), (0, 0)])
        knots, count = np.zeros(present.shape), len(self.noise)
        neighbours = _of_neighbours(1.0 * present)
        for _ in range(_SWEEPS):
            fitted = sum(self.weights[k] * knots[k : k + count] for k in range(3))
            knots[1:-1] += np.nan_to_num(self.values - fitted)
            knots = np.where(present, knots, ratio(_of_neighbours(knots * present), neighbours))
        return knots


def _of_neighbours(values: Floats) -> Floats:
    """The sum of the rows before and after each."""
    padded = np.pad(values, [(1, 1), (0, 0)])
    return padded[:-2] + padded[2:]
