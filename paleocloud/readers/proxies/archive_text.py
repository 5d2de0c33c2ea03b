"""The table under an archive's description, whichever separator it was saved with."""

import csv
import re

from paleocloud.messages import Notes, listing
from paleocloud.readers.tables import cells

PADDING = ' \t\xa0",;|'
"""What a spreadsheet may leave around a line of the description."""


def split_table(
    lines: list[tuple[int, str]], where: str, notes: Notes, *, spaces: str
) -> list[tuple[int, list[str]]]:
    """The cells of numbered lines, of which the first with content is the header.

    Where no other separator stands, the pattern `spaces` parts the cells.
    """
    lines = [(number, line) for number, line in lines if line.strip(PADDING)]
    if not lines:
        return []
    header = lines[0][1]
    # A heading may hold commas and semicolons of its own, within brackets or quotes.
    bare = re.sub(r'"[^"]*"|\[[^\]]*\]|\([^()]*\)', "_", header).strip()
    if "\t" not in bare and (separator := next((mark for mark in ";|," if mark in bare), None)):
        return [
            (number, next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            for number, line in lines
        ]
    tabbed = "\t" in bare
    width = len(cells.tabbed(header.rstrip()) if tabbed else re.split(spaces, header.strip()))
    rows, short = [], []
    for number, line in lines:
        spaced = [cell.strip('"') for cell in re.split(spaces, line.strip())]
        if "\t" in line and (tabbed or len(spaced) != width):
            rows.append((number, cells.tabbed(line)))
        else:
            rows.append((number, spaced))
            short += [number] * (1 < len(spaced) < width)
    if short:
        notes.warn(
            f"{where}, row {listing(short, 5)}: fewer cells than headings, with only spaces between "
            "them. The last were taken to be the missing ones; if not, write NaN in the gaps."
        )
    return rows
