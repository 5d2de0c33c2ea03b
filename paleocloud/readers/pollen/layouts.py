"""Telling a pollen table's layout, and bringing it to a row a sample."""

import itertools
import statistics
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from paleocloud.messages import Notes
from paleocloud.readers.pollen.turned import Head, is_turned, turned
from paleocloud.readers.tables import text, workbook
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
    if isinstance(source, pd.DataFrame):
        rows, typed = frame_rows(source), True
    elif typed := workbook.is_workbook(data := text.read_file(source)):
        name, rows = workbook.choose_sheet(data, name, sheet, fits)
    else:
        data = text.as_utf8(data, urls.file_name(source), notes, encoding)
        delimiter = find_delimiter(data, known, required)
        if not is_upright(first_rows(split_rows(data, delimiter, name, False))):
            delimiter = max("\t;,|", key=lambda separator: _usual_length(data, separator))
        rows = split_rows(data, delimiter, name, True)
    rows = iter(rows)
    head = first_rows(rows)
    if head and not is_upright(head):
        if is_turned(head, required, known):
            return replace(turned(head, rows, name, known, notes), point_is_decimal=typed)
        if not best_header(head, known, required)[0]:
            head, required = [line for line in head if any(line[1][1:])] or head, ()
    table = table_from_rows(
        itertools.chain(head, rows), name, known, required, point_is_decimal=typed
    )
    notes.extend(Notes(warnings=list(table.doubts)))
    return table


def _usual_length(data: bytes, delimiter: str) -> float:
    rows = itertools.islice(split_rows(data, delimiter, "", False), HEADER_WITHIN)
    return statistics.median([len(row) for _, row in rows if row] or [0])
