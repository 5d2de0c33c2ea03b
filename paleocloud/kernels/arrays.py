"""Names for the array types that kernels exchange, and layouts for compiled loops."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
CACHE_LINE = 64  # bytes, on x86-64


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, or zero where the denominator is not positive: nothing there to learn from."""
    shape = np.broadcast_shapes(np.shape(numerator), np.shape(denominator))
    return np.divide(numerator, denominator, out=np.zeros(shape), where=denominator > 0)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Floats:
    """Zeros that start on a cache line, since a vector that straddles two costs two loads."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + CACHE_LINE, np.uint8)
    start = -buffer.ctypes.data % CACHE_LINE
    return buffer[start : start + size].view(dtype).reshape(shape)


def tiled(values: Floats, dtype: type, width: int) -> Floats:
    """(series, row) as (tile, series, row in tile), padded with zeros."""
    tiles = aligned_zeros((-(-values.shape[1] // width), len(values), width), dtype)
    for tile, start in zip(tiles, range(0, values.shape[1], width), strict=True):
        tile[:, : values.shape[1] - start] = values[:, start : start + width]
    return tiles
