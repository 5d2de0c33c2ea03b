"""Series as departures from their mean, and many of them as a few with the same covariances."""

from collections.abc import Iterable

import numpy as np

from paleocloud.kernels.arrays import Floats


def anomalies(series: Floats) -> Floats:
    """Departures from each row's mean; exactly zero for a row that never changes."""
    shifted = series - series[..., :1]
    shifted -= shifted.mean(axis=-1, keepdims=True)
    return shifted


def compress(tiles: Iterable[Floats], steps: int) -> Floats:
    """At most `steps` rows with the same time × time Gram matrix as all the tiles' rows.

    Without localisation a design sees its target through that matrix alone, so the grid is read
    once, a tile at a time.
    """
    few: list[Floats] = []
    gram = None
    for tile in tiles:
        if gram is None:
            few.append(tile)
            if sum(map(len, few)) <= steps:
                continue
            gram = sum(rows.T @ rows for rows in few)
            few = []
        else:
            gram += tile.T @ tile
    if gram is None:
        return np.concatenate(few)
    variances, vectors = np.linalg.eigh(gram)
    return (vectors * np.sqrt(np.maximum(variances, 0))).T
