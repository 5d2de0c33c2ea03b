"""The modern analogue technique, by squared chord distance. Overpeck, Webb and Prentice (1985).

Assemblages are proportions, (sample, taxon), whose rows sum to one.
"""

import numpy as np
import scipy

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.transfer.blocks import Predict

_AT_ONCE = 2**20
_PAIRED = 2000
_IDENTICAL = 1e-9


def nearest(samples: Floats, modern: Floats, count: int) -> tuple[Floats, Ints]:
    """The distances and rows of each sample's `count` closest modern ones, closest first."""
    roots, count = np.sqrt(modern).T, min(count, len(modern))
    distances, rows = [], []
    for part in np.array_split(samples, 1 + len(samples) * len(modern) // _AT_ONCE):
        apart = 2 - 2 * np.sqrt(part) @ roots
        close = np.argpartition(apart, count - 1, axis=1)[:, :count]
        found = closest(np.take_along_axis(apart, close, axis=1), close, count)
        distances.append(found[0])
        rows.append(found[1])
    return np.maximum(np.concatenate(distances), 0), np.concatenate(rows)


def closest(distances: Floats, rows: Ints, count: int) -> tuple[Floats, Ints]:
    order = np.argsort(distances, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(distances, order, axis=1), np.take_along_axis(rows, order, axis=1)


def estimates(distances: Floats, rows: Ints, climate: Floats) -> Floats:
    """(k, sample, variable): the mean of the 1, 2, … closest, weighted by inverse distance."""
    weights = 1 / np.maximum(distances.T[..., None], _IDENTICAL)
    return (weights * climate[rows.T]).cumsum(axis=0) / weights.cumsum(axis=0)


def limit(modern: Floats) -> float:
    """The distance past which a sample is no analogue: the 5th percentile among modern pairs."""
    some = modern[:: -(-len(modern) // _PAIRED)]
    return max(
        float(np.quantile(scipy.spatial.distance.pdist(np.sqrt(some), "sqeuclidean"), 0.05)),
        _IDENTICAL,
    )


def predictor(modern: Floats, climate: Floats, fold: Ints, most: int) -> Predict:
    """For 1 to `most` analogues. Each sample's closest in every fold are found once."""
    members = [np.flatnonzero(fold == own) for own in range(fold.max() + 1)]
    found = [nearest(modern, modern[own], most) for own in members]

    def predict(hidden: Bools) -> Floats:
        seen = np.unique(fold[~hidden])
        distances = np.hstack([found[f][0][hidden] for f in seen])
        rows = np.hstack([members[f][found[f][1][hidden]] for f in seen])
        each = estimates(*closest(distances, rows, most), climate)
        return each[np.minimum(np.arange(most), len(each) - 1)]

    return predict
