"""Telling a pollen table's layout, and bringing it to a row a sample."""

import io
import itertools
import statistics
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from paleocloud.messages import Notes
from paleocloud.readers.pollen import pangaea
from paleocloud.readers.pollen.turned import Head, is_turned, turned
from paleocloud.readers.tables import cells, text, workbook
from paleocloud.readers.tables.header import (
    HEADER_WITHIN,
    Aliases,
    Rows,
    best_header,
    find_delimiter,
    split_rows,
)
from paleocloud.readers.tables.table import Table, first_rows, frame_rows, table_from_rows
from paleocloud.remote import urls


def read_layout(
    source: str | pd.DataFrame,
    name: str,
    known: Aliases,
    required: Sequence[str],
    notes: Notes,
    sheet: str | None,
    encoding: str | None,
) -> Table:
    """The table, which may lack the `required` columns: most files of one core state no place."""

    def is_upright(head: Head) -> bool:
        return best_header(head, known, required)[0] == len(required)

    def fits(rows: Rows) -> bool:
        head = first_rows(rows)
        return is_upright(head) or is_turned(head, required, known)

    rows: Rows
    description: list[str] = []
    if isinstance(source, pd.DataFrame):
        rows, typed = frame_rows(source), True
    elif typed := workbook.is_workbook(data := text.read_file(source)):
        name, rows = workbook.choose_sheet(data, name, sheet, fits)
        rows = list(rows)
        description = pangaea.description_in(("\t".join(row) for _, row in rows), name)
        rows = rows[len(description) :]
    else:
        data = text.as_utf8(data, urls.file_name(source), notes, encoding)
        description = pangaea.description_in(map(bytes.decode, io.BytesIO(data)), name)
        data = data.split(b"\n", len(description))[-1]
        delimiter = find_delimiter(data, known, required)
        if not is_upright(first_rows(split_rows(data, delimiter, name, False))):
            delimiter = max("\t;|, ", key=lambda separator: _fit(data, separator))
        rows = split_rows(b"\n" * len(description) + data, delimiter, name, True)
    rows = iter(rows)
    head = first_rows(rows)
    if head and not is_upright(head):
        if not description and is_turned(head, required, known):
            return replace(turned(head, rows, name, known, notes), point_is_decimal=typed)
        if not best_header(head, known, required)[0]:
            head, required = _from_header(head), ()
    table = table_from_rows(
        itertools.chain(head, rows), name, known, required, point_is_decimal=typed
    )
    notes.extend(Notes(warnings=list(table.layout_warnings)))
    return pangaea.described(table, description) if description else table


def _from_header(head: Head) -> list[tuple[int, list[str]]]:
    """Without any titles. The header is the fullest row before the numbers begin."""
    rows = [line for line in head if any(line[1][1:])] or list(head)
    worded = itertools.takewhile(lambda line: sum(map(cells.is_number, line[1])) < 2, rows)
    filled = [sum(map(bool, row)) for _, row in worded] or [0]
    return rows[filled.index(max(filled)) :]


def _fit(data: bytes, delimiter: str) -> tuple[bool, float]:
    """Whether a delimiter other than a space parts most rows, and how many numbers it finds.

    Counting cells would not do, since decimal commas outnumber the semicolons between them.
    """
    head = itertools.islice(split_rows(data, delimiter, "", False), HEADER_WITHIN)
    rows = [row for _, row in head if any(row)] or [[]]
    parts = delimiter != " " and statistics.median_high(map(len, rows)) > 1
    return parts, sum(cells.is_number(cells.tidy(cell)) for row in rows for cell in row)
