"""The modern analogue technique. Overpeck, Webb and Prentice (1985).

Assemblages are proportions, (sample, taxon), whose rows sum to one. A sample p is compared with each
modern sample q[j] by the squared chord distance, and its estimate comes from the k nearest:

    distance[j] = Σ (√p − √q[j])² = 2 − 2 Σ √(p q[j])        summed over the taxa
    estimate = Σⱼ (climate[j] / distance[j]) / Σⱼ (1 / distance[j])
"""

import numpy as np
import scipy

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.transfer.blocks import Predict

_AT_ONCE = 2**20  # distances in a chunk, which bounds the memory
_PAIRED = 2000  # modern samples at most are compared in pairs, whose number grows as the square
_IDENTICAL = 1e-9  # a floor on distances, so that an exact match has a finite weight
_ANALOGUE_QUANTILE = 0.05  # an analogue is closer than all but this share of modern pairs


def nearest(samples: Floats, modern: Floats, count: int) -> tuple[Floats, Ints]:
    """Give the distances and rows of each sample's `count` closest modern ones, closest first."""
    roots, count = np.sqrt(modern).T, min(count, len(modern))
    distances, rows = [], []
    for part in np.array_split(samples, 1 + len(samples) * len(modern) // _AT_ONCE):
        chords = 2 - 2 * np.sqrt(part) @ roots
        close = np.argpartition(chords, count - 1, axis=1)[:, :count]
        distance, row = _closest(np.take_along_axis(chords, close, axis=1), close, count)
        distances.append(distance)
        rows.append(row)
    return np.maximum(np.concatenate(distances), 0), np.concatenate(rows)


def _closest(distances: Floats, rows: Ints, count: int) -> tuple[Floats, Ints]:
    order = np.argsort(distances, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(distances, order, axis=1), np.take_along_axis(rows, order, axis=1)


def estimates(distances: Floats, rows: Ints, climate: Floats) -> Floats:
    """Give the estimates, (k, sample, variable), for k = 1, 2, … analogues."""
    weights = 1 / np.maximum(distances.T[..., None], _IDENTICAL)
    return (weights * climate[rows.T]).cumsum(axis=0) / weights.cumsum(axis=0)


def limit(modern: Floats) -> float:
    """Give the distance past which a sample is no analogue."""
    thinned = modern[:: -(-len(modern) // _PAIRED)]
    distances = scipy.spatial.distance.pdist(np.sqrt(thinned), "sqeuclidean")
    return max(float(np.quantile(distances, _ANALOGUE_QUANTILE)), _IDENTICAL)


def predictor(modern: Floats, climate: Floats, fold: Ints, most: int) -> Predict:
    """Predict with 1 to `most` analogues. Each sample's closest in every fold are found once."""
    members = [np.flatnonzero(fold == f) for f in range(fold.max() + 1)]
    in_fold = [nearest(modern, modern[rows], most) for rows in members]

    def predict(withheld: Bools) -> Floats:
        training = np.unique(fold[~withheld])
        distances = np.hstack([in_fold[f][0][withheld] for f in training])
        rows = np.hstack([members[f][in_fold[f][1][withheld]] for f in training])
        by_k = estimates(*_closest(distances, rows, most), climate)
        return by_k[np.minimum(np.arange(most), len(by_k) - 1)]

    return predict
