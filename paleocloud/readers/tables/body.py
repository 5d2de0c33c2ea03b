"""The rows under a header, taken a block at a time, and the signs that one of them has slipped."""

import itertools
from array import array
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paleocloud.messages import InputError, listing
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.column import BLOCK, Coder, Column
from paleocloud.readers.tables.header import Rows

_QUOTE = "Put quotes around a name or number that holds the delimiter."
_COMPARED = 50


@dataclass(frozen=True)
class Body:
    """`codes` is (row, column); `numbers` are the rows' in the file, and `lengths` their cells'."""

    codes: np.ndarray
    texts: np.ndarray
    numbers: Sequence[int]
    lengths: np.ndarray

    def column(self, position: int) -> Column:
        return Column(self.codes[:, position], self.texts)

    def row(self, index: int) -> Column:
        return Column(self.codes[index], self.texts)


def read_body(rows: Rows, header: Sequence[str], name: str) -> Body:
    """Without empty rows, comments and repeats of the header."""
    coder, width, rows = Coder(), len(header), iter(rows)
    blocks, lengths, numbers = [], [], array("I")
    while block := list(itertools.islice(rows, BLOCK // width + 1)):
        length = np.array([len(row) for _, row in block])
        raw = [
            row if len(row) == width else _fitted(number, row, width, name) for number, row in block
        ]
        codes, positions, texts = coder.code(np.array(raw, dtype=object))
        keep = codes.max(axis=1) > 0
        # The first cell shows which few rows need a closer look.
        odd = np.array([text == header[0] or text.startswith(("#", "```")) for text in texts])
        for i in np.flatnonzero(odd[positions[:, 0]] & keep):
            row = [texts[position] for position in positions[i]]
            keep[i] = row != header and not is_comment(row)
        blocks.append(codes[keep])
        lengths.append(length[keep].astype(np.min_scalar_type(length.max())))
        numbers.extend(number for number, _ in itertools.compress(block, keep))
    if not numbers:
        raise InputError(f"{name}: there are no rows under the header. Add at least one.")
    return Body(np.concatenate(blocks), coder.texts(), numbers, np.concatenate(lengths))


def is_comment(row: Sequence[str]) -> bool:
    """'# a remark' and a pasted code fence are comments; a site called '#12' is not."""
    return row[0].startswith("# ") or (row[0].startswith(("#", "```")) and not any(row[1:]))


def _fitted(number: int, row: Sequence[str], width: int, name: str) -> list[str]:
    if any(map(cells.tidy, row[width:])):
        if is_comment([cells.tidy(cell) for cell in row]):
            return [""] * width
        raise InputError(
            f"{name}, row {number}: it has {len(row)} cells under {width} headings. {_QUOTE}"
        )
    return [*row[:width], *[""] * (width - len(row))]


def long_row_warnings(body: Body, header: Sequence[str], name: str) -> list[str]:
    """Warnings of rows with more cells than the rest, or a refusal if their cells have clearly slipped.

    An unquoted delimiter pushes a row to the right, and an empty last column hides the spill.
    """
    lengths = body.lengths
    full = lengths[lengths >= len(header)]
    usual = int(np.bincount(lengths).argmax())
    surplus = lengths > full.min() if full.size else np.zeros(len(lengths), bool)
    long = surplus | (lengths > usual)
    if not long.any():
        return []
    others = [list(body.row(i)) for i in np.flatnonzero(~long)[:_COMPARED].tolist()]
    texts = [[c for c in column if not cells.is_missing(c)] for column in zip(*others, strict=True)]
    for position, known in enumerate(texts):
        if not known or not all(map(cells.is_number, known)):
            continue
        # In a slipped row a word stands among numbers, and the numbers run on too far.
        beyond = [p for p in range(position + 1, len(texts)) if not texts[p]]
        for i in np.flatnonzero(long & body.codes[:, beyond].any(axis=1)).tolist():
            row = body.row(i)
            if _is_word(row[position]) and any(cells.is_number(row[p]) for p in beyond):
                raise InputError(
                    f"{name}, row {body.numbers[i]}: it has more cells than the other rows, and "
                    f"'{row[position]}' stands under {header[position]}. {_QUOTE}"
                )
    if not surplus.any():
        return []
    places = listing((body.numbers[i] for i in np.flatnonzero(surplus).tolist()), 5)
    return [
        f"{name}, row {places}: more cells than the header and the other rows have. The surplus is "
        f"empty and was ignored, but the cells before it may have slipped. {_QUOTE}"
    ]


def _is_word(cell: str) -> bool:
    return not (cells.is_missing(cell) or cells.is_number(cell))
