"""The table under an archive's description, whichever separator it was saved with."""

import csv
import re
import statistics

from paleocloud.messages import Notes, listing
from paleocloud.readers.tables import cells

PADDING = ' \t\xa0",;|'
"""What a spreadsheet may leave around a line of the description."""
_HEADER_WITHIN = 10  # lines; a title is shorter


def split_table(
    lines: list[tuple[int, str]], where: str, notes: Notes, *, spaces: str
) -> list[tuple[int, list[str]]]:
    """The cells of numbered lines from the header on. Any title above it is passed over.

    Where no other separator stands, the pattern `spaces` parts the cells.
    """
    lines = [(number, line) for number, line in lines if line.strip(PADDING)]
    starts = range(min(len(lines), _HEADER_WITHIN))
    start = next((i for i in starts if _is_headed(lines[i : i + 2 * _HEADER_WITHIN], spaces)), 0)
    rows, short = _split(lines[start:], spaces) if lines else ([], [])
    if short:
        notes.warn(
            f"{where}, row {listing(short, 5)}: fewer cells than headings, with only spaces between "
            "them. The last were taken to be the missing ones; if not, write NaN in the gaps."
        )
    return rows


def _is_headed(lines: list[tuple[int, str]], spaces: str) -> bool:
    """Whether the first line has a word for each cell that most lines have."""
    header, *rows = (row for _, row in _split(lines, spaces)[0])
    filled = [sum(map(bool, row)) for row in (header, *rows)]
    return filled[0] >= statistics.median_high(filled) > 1 and not any(map(cells.is_number, header))


def _split(
    lines: list[tuple[int, str]], spaces: str
) -> tuple[list[tuple[int, list[str]]], list[int]]:
    """The rows as the first line's separator parts them, and those that spaces leave too short."""
    header = lines[0][1]
    # A heading may hold commas and semicolons of its own, within brackets or quotes.
    bare = re.sub(r'"[^"]*"|\[[^\]]*\]|\([^()]*\)', "_", header).strip()
    tabbed = "\t" in bare
    if not tabbed and (separator := next((mark for mark in ";|," if mark in bare), None)):
        return [
            (number, next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            for number, line in lines
        ], []
    width = len(cells.tabbed(header.rstrip()) if tabbed else re.split(spaces, header.strip()))
    rows, short = [], []
    for number, line in lines:
        spaced = [cell.strip('"') for cell in re.split(spaces, line.strip())]
        if "\t" in line and (tabbed or len(spaced) != width):
            rows.append((number, cells.tabbed(line)))
        else:
            rows.append((number, spaced))
            if 1 < len(spaced) < width:
                short.append(number)
    return rows, short
