"""Values that arrive as they left.

Dask hands an array over in whatever part of a message it lay, so perhaps not aligned in memory. NumPy
then sums it in another order, and the last bits of a result would depend on which worker did what.
"""

import pickle
from typing import Any

import cloudpickle
import numpy as np

_ALIGNMENT = 16


class Parcel:
    def __init__(self, value: Any) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        buffers: list[pickle.PickleBuffer] = []
        outline = cloudpickle.dumps(self.value, protocol=5, buffer_callback=buffers.append)
        return _unpacked, (outline, [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers])


def _unpacked(outline: bytes, buffers: list[np.ndarray]) -> Parcel:
    aligned = [data.copy() if data.ctypes.data % _ALIGNMENT else data for data in buffers]
    return Parcel(pickle.loads(outline, buffers=aligned))
