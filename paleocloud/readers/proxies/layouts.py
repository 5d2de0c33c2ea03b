"""Telling a proxy table's layout: a row a sample, a column a record, or samples without places."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import pandas as pd

from paleocloud.messages import InputError, Notes
from paleocloud.readers.proxies.grouping import AXES
from paleocloud.readers.proxies.headings import is_date_heading, is_time_heading
from paleocloud.readers.proxies.records import Options
from paleocloud.readers.proxies.wide import from_wide, label_column
from paleocloud.readers.tables import cells, text, workbook
from paleocloud.readers.tables.header import (
    DELIMITERS,
    Aliases,
    Rows,
    best_header,
    split_rows,
)
from paleocloud.readers.tables.table import (
    PLACE,
    Table,
    first_rows,
    frame_rows,
    table_from_bytes,
    table_from_frame,
    table_under,
)


@dataclass(frozen=True)
class Unplaced:
    """A table of samples that needs a table of records, and what is wrong with it alone."""

    table: Table
    error: InputError


def open_table(
    source: bytes | pd.DataFrame, name: str, options: Options, notes: Notes
) -> Table | Unplaced:
    known = _place_headings(options)
    try:
        if isinstance(source, pd.DataFrame):
            return table_from_frame(source, name, known, AXES)
        return table_from_bytes(
            source, name, known, AXES, notes, sheet=options.sheet, encoding=options.encoding
        )
    except InputError as error:
        ways = [(way, first_rows(way.rows())) for way in _ways(source, name, options)]
        if any(best_header(head, known, AXES)[0] == len(AXES) for _, head in ways):
            raise
        wide = [way for way, head in ways if label_column(head, known) is not None]
        if len(wide) > 1:
            raise InputError(
                f"{name}: several sheets could each be the table. Set `sheet`."
            ) from None
        if wide:
            return from_wide(wide[0].rows, wide[0].name, wide[0].typed, known, options, notes)
        for way, head in ways:
            if (start := _samples_header(head)) is not None:
                rows = (row for row in way.rows() if row[0] >= start)
                table = table_under(rows, way.name, point_is_decimal=way.typed)
                notes.extend(Notes(warnings=list(table.layout_warnings)))
                return Unplaced(table, error)
        raise


@dataclass(frozen=True)
class _Way:
    """One way to get rows from a file: a sheet, or a delimiter."""

    name: str
    rows: Callable[[], Rows]
    typed: bool


def _ways(source: bytes | pd.DataFrame, name: str, options: Options) -> Iterator[_Way]:
    if isinstance(source, pd.DataFrame):
        yield _Way(name, partial(frame_rows, source), True)
    elif workbook.is_workbook(source):
        for title, rows in workbook.read_sheets(source, name, options.sheet).items():
            yield _Way(f"{name}, sheet {title}", partial(enumerate, rows, 1), True)
    else:
        content = text.as_utf8(source, name, Notes(), options.encoding)
        splits = [partial(split_rows, content, delimiter, name, False) for delimiter in DELIMITERS]
        yield _Way(name, max(splits, key=lambda split: _figures(split())), False)


def _figures(rows: Rows) -> tuple[int, int]:
    """How many of the first rows are as wide as most, and how many of their cells are numbers."""
    head = [row for _, row in first_rows(rows) if len(row) > 1]
    widths = [len(row) for row in head]
    numbers = sum(cells.is_number(cell) for row in head for cell in row[:20])
    return max(map(widths.count, widths), default=0), numbers


def _place_headings(options: Options) -> Aliases:
    mapped = {f"={axis}": (options.columns[axis],) for axis in AXES if axis in options.columns}
    return {axis: PLACE[axis] for axis in AXES if axis not in options.columns} | mapped


def _samples_header(head: list[tuple[int, list[str]]]) -> int | None:
    """The number of the first row that has a time or a value among several headings."""
    for number, row in head:
        if sum(map(bool, row)) > 1 and any(
            is_time_heading(c) or is_date_heading(c) or c.lower() == "value" for c in row if c
        ):
            return number
    return None
