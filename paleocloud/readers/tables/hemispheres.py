"""Columns of N, S, E and W that give unsigned coordinates their signs."""

import re
from dataclasses import replace
from functools import partial

from paleocloud.messages import Notes
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.column import as_column, factorized, texts_of
from paleocloud.readers.tables.header import heading_key
from paleocloud.readers.tables.table import Table

_LETTERS = {"lat": "NS", "lon": "EW"}
_HEADING = re.compile(r"(lat|lon|lng).*|.*hem.*|n(or)?s|sn|e(or)?w|we|northsouth|eastwest")
_POINT = re.compile(r"(?i)(north|south|east|west|[nsew])(ern)?(?: ?h(?:emisphere)?)?\.?")


def with_signs(table: Table, notes: Notes) -> Table:
    """The table with its latitudes south and longitudes west made negative.

    The columns that said so are no longer among its `others`.
    """
    axes = [axis for axis in _LETTERS if axis in table and f"{axis}_hemisphere" not in table]
    lettered = {
        axis: [h for h in table.others if _holds(table, h, _LETTERS[axis])] for axis in axes
    }
    # Under any other heading, a lone column of S may be of summers or of south-facing slopes.
    paired = [len(found) for found in lettered.values()] == [1, 1]
    for axis, found in lettered.items():
        for heading in [h for h in found if paired or _HEADING.fullmatch(heading_key(h))][:1]:
            table = _signed(table.using({f"{axis}_hemisphere": heading}), axis)
            table = replace(table, others={h: x for h, x in table.others.items() if h != heading})
            notes.tell(f"{table.name}: '{heading}' gives '{table.headings[axis]}' its sign.")
    return table


def _letter(cell: str) -> str:
    point = _POINT.fullmatch(cell.strip("° "))
    return point[1][0].upper() if point else ""


def _holds(table: Table, heading: str, letters: str) -> bool:
    """Whether a column has these letters, and nothing else."""
    column, allowed = table.others[heading], set(letters)
    first = next((cell for cell in column if not cells.is_missing(cell)), "")
    return _letter(first) in allowed and all(
        cells.is_missing(cell) or _letter(cell) in allowed for cell in texts_of(column)
    )


def _signed(table: Table, axis: str) -> Table:
    key, positive, negative = f"{axis}_hemisphere", _LETTERS[axis][0], _LETTERS[axis][1]
    degrees = table.parse(axis, partial(cells.coordinate, hemispheres=_LETTERS[axis]))
    letters = table.parse(key, _letter)
    table.require(
        ~((degrees < 0) & (letters == positive)),
        lambda i: (
            f"{table.headings[axis]} {degrees[i]:g} is negative, but its hemisphere under "
            f"'{table.headings[key]}' is {positive}. Correct one of them"
        ),
    )
    # A longitude past 180 already counts eastward into the western hemisphere.
    turned = (letters == negative) & (degrees > 0) & (degrees <= 180)
    # The cells stay text, since their decimal marks tell how to read the other columns.
    codes, texts = factorized(table.columns[axis])
    both = as_column([*texts, *(f"-{text.removeprefix('+')}" for text in texts)])
    signed = both[codes.astype(int) + len(texts) * turned]
    return replace(table, columns=table.columns | {axis: signed})
