"""Telling a proxy table's layout: a row a sample, a column a record, or samples without places."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from paleocloud.messages import InputError, Notes
from paleocloud.readers.proxies.columns import LABELS
from paleocloud.readers.proxies.grouping import AXES
from paleocloud.readers.proxies.headings import Offer
from paleocloud.readers.proxies.joined import joined
from paleocloud.readers.proxies.records import Options
from paleocloud.readers.tables import cells, text, workbook
from paleocloud.readers.tables.header import (
    DELIMITERS,
    Aliases,
    Rows,
    best_header,
    match_columns,
    split_rows,
)
from paleocloud.readers.tables.table import (
    PLACE,
    Table,
    first_rows,
    frame_rows,
    table_from_bytes,
    table_from_frame,
    table_from_rows,
    table_under,
)
from paleocloud.readers.tables.units_row import is_units_row, with_units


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
        wide = [way for way, head in ways if _is_wide(head, known)]
        if len(wide) > 1:
            raise InputError(
                f"{name}: several sheets could each be the table. Set `sheet`."
            ) from None
        if wide:
            return _from_wide(wide[0], known, options, notes)
        for way, head in ways:
            if (start := _samples_header(head)) is not None:
                rows = (row for row in way.rows() if row[0] >= start)
                return Unplaced(table_under(rows, way.name, point_is_decimal=way.typed), error)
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


def _is_time(heading: str) -> bool:
    return Offer("", {heading: ""}, bool).is_time(heading)


def _samples_header(head: list[tuple[int, list[str]]]) -> int | None:
    """The number of the first row that has a time or a value among several headings."""
    for number, row in head:
        if sum(map(bool, row)) > 1 and any(_is_time(c) or c.lower() == "value" for c in row if c):
            return number
    return None


def _is_wide(head: list[tuple[int, list[str]]], known: Aliases) -> bool:
    return len(match_columns([row[0] for _, row in head if any(row[1:])], known)) == len(AXES)


def _starts_a_sample(cell: str) -> bool:
    """A time, even one that is missing or mistyped; '2σ' starts a row of errors."""
    figure = re.match(r"[-+−'=\"<>~]*[.,]?\d", cell)
    return cells.is_missing(cell) or bool(figure and not Offer("", {cell: ""}, bool).is_error(cell))


def _from_wide(way: _Way, known: Aliases, options: Options, notes: Notes) -> Table:
    """Rows that start with a word describe each column, and those that start with a time are samples."""
    tidied = ((number, list(map(cells.tidy, row))) for number, row in way.rows())
    rows = [(number, row) for number, row in tidied if any(row) and not row[0].startswith("#")]
    firsts = [row[0] for _, row in rows]
    place = min(at[0] for at in match_columns(firsts, known).values())
    named = match_columns(firsts, {"name": LABELS["name"]}).get("name")
    top = named[0] if named else next(i for i, (_, row) in enumerate(rows) if any(row[1:]))
    if top == place:
        raise InputError(f"{way.name}: its columns have no names. Add a first row that names them.")
    number, header = rows[top]
    body = [each for i, each in enumerate(rows) if i >= min(top, place) and i != top]
    data = [each for each in body if _starts_a_sample(each[1][0])]
    about = [row for _, row in body if not _starts_a_sample(row[0])]
    time = options.columns.get("year") or options.columns.get("age")
    time = next(filter(_is_time, [header[0], *(row[0] for row in about)]), time or "time")
    below = rows[top + 1][1]
    if is_units_row(below, [row for _, row in data]) and not match_columns(below[:1], LABELS):
        time, data = (
            with_units([time], below[:1])[0],
            [each for each in data if each[1] is not below],
        )
        about = [row for row in about if row is not below]
        about.append(["units", *(cell.strip("()[]") for cell in below[1:])])
    about = [row for row in about if any(row[1:]) and not (data and _is_time(row[0]))]
    turned = list(itertools.zip_longest(["name", *header[1:]], *about, fillvalue=""))
    places = [at[0] for at in match_columns(turned[0], known).values()]
    placed = [(i, column) for i, column in enumerate(turned, 1) if any(column[at] for at in places)]
    records = table_from_rows(
        placed, f"{way.name} (with its columns as rows)", known, AXES, point_is_decimal=way.typed
    )
    notes.tell(f"{way.name}: each column is a record.")
    if not data:
        return records
    samples = table_under(
        [(number, [time, *header[1:]]), *data], way.name, point_is_decimal=way.typed
    )
    return joined(samples, records, replace(options, columns={}), notes)
