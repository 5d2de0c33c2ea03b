"""Anomalies of series, and the compression of many series to a few with the same Gram matrix."""

from collections.abc import Iterable

import numpy as np

from paleocloud.kernels.arrays import Floats


def anomalies(series: Floats) -> Floats:
    """Subtract each row's mean. A row that never changes becomes exactly zero."""
    shifted = series - series[..., :1]
    shifted -= shifted.mean(axis=-1, keepdims=True)
    return shifted


def compress(tiles: Iterable[Floats], steps: int) -> Floats:
    """Give at most `steps` rows with the same time × time Gram matrix as all the tiles' rows.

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
