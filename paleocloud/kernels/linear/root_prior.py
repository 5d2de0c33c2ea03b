"""A prior given by a root, and perhaps tapered."""

from collections.abc import Callable

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import blocks

_VALUES_AT_ONCE = 2**22


class RootPrior:
    """`root` is (entry, column), and its last `records` entries are the records' signals. `taper`
    gives that between some entries and all. Posteriors of many steps share one, so it keeps the
    records' columns and the last product with many entries, which is the target's."""

    def __init__(
        self, root: Floats, records: int, taper: Callable[[Ints], Floats] | None = None
    ) -> None:
        self._root, self._taper, self.size = root, taper, len(root)
        self._first_record = self.size - records
        self._of_records = self._rows(np.arange(self._first_record, self.size))
        self._last: tuple[bytes, Floats] = (b"", np.zeros(0))

    def times(self, weights: Floats, entries: Ints) -> Floats:
        if len(entries) and entries.min() >= self._first_record:
            return weights @ self._of_records[entries - self._first_record]
        if self._taper is None:
            return weights @ self._root[entries] @ self._root.T
        if (key := entries.tobytes() + weights.tobytes()) != self._last[0]:
            total = np.zeros((len(weights), self.size))
            for some in blocks(len(entries), max(_VALUES_AT_ONCE // self.size, 1)):
                total += weights[:, some] @ self._rows(entries[some])
            self._last = key, total
        return self._last[1]

    def local(self, entries: Ints) -> Floats:
        return np.einsum("ek,ek->e", self._root, self._root)[entries][..., None]

    def _rows(self, entries: Ints) -> Floats:
        rows = self._root[entries] @ self._root.T
        return rows if self._taper is None else rows * self._taper(entries)
