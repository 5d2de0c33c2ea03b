"""Cells stored compactly: a small code for each, and the texts that the codes stand for."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload
from unicodedata import normalize

import numpy as np
import pandas as pd

from paleocloud.readers.tables import cells

BLOCK = 2**13
"""How many cells are held as Python strings at a time."""


@dataclass(frozen=True, eq=False)
class Column(Sequence[str]):
    """Cell i is `texts[codes[i]]`. Code 0, and no other, is the empty cell; other texts may repeat."""

    codes: np.ndarray
    texts: np.ndarray

    def __len__(self) -> int:
        return len(self.codes)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice | np.ndarray) -> "Column": ...
    def __getitem__(self, index: Any) -> "str | Column":
        if isinstance(index, slice | np.ndarray):
            return Column(self.codes[index], self.texts)
        return self.texts[int(self.codes[index])]

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(
            self.texts[self.codes[start : start + BLOCK].astype(np.intp)].tolist()
            for start in range(0, len(self), BLOCK)
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        codes, texts = factorized(self)
        return np.array(list(texts), dtype or object)[codes]


def factorized(column: Sequence[str]) -> tuple[np.ndarray, Sequence[str]]:
    """Each cell's position among the column's texts, and those, in order of appearance."""
    if isinstance(column, Column):
        codes, used = pd.factorize(column.codes, size_hint=256)
        return codes, Column(used, column.texts)
    codes, texts = pd.factorize(np.array(column, dtype=object))
    return codes, texts.tolist()


def labels(column: Sequence[str]) -> np.ndarray:
    """A number for each cell, the same for cells that read alike."""
    codes, texts = factorized(column)
    return pd.factorize(np.array([normalize("NFKC", text) for text in texts], object))[0][codes]


def as_column(cells: Sequence[str]) -> Column:
    if isinstance(cells, Column):
        return cells
    coder = Coder()
    return Column(coder.code(np.array(cells, object))[0], coder.texts())


def texts_of(column: Sequence[str]) -> Sequence[str]:
    """The column without most of its repeats."""
    return factorized(column)[1] if isinstance(column, Column) else list(dict.fromkeys(column))


class Coder:
    """Gives tidied cells their codes. It remembers only recent texts, which bounds its memory."""

    def __init__(self) -> None:
        self._recent = {"": 0}
        self._texts = [np.array([""], "T")]
        self._count = 1

    def code(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """The codes of an array of cells; also their positions among its own texts, and those."""
        if len(self._recent) > 2 * BLOCK:
            self._recent = {"": 0}
        positions, distinct = pd.factorize(raw.ravel())
        texts, recent = list(map(cells.tidy, distinct)), self._recent
        new = [text for text in dict.fromkeys(texts) if text not in recent]
        recent.update(zip(new, itertools.count(self._count)))
        self._texts.append(np.array(new, "T"))
        self._count += len(new)
        codes = np.array([recent[text] for text in texts], np.min_scalar_type(self._count))
        positions = positions.reshape(raw.shape)
        return codes[positions], positions, texts

    def texts(self) -> np.ndarray:
        return np.concatenate(self._texts)
