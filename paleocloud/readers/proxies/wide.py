"""A table with a column for each record, whose labelled rows say where and what it is."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from paleocloud.messages import InputError, Notes
from paleocloud.readers.proxies.columns import LABELS
from paleocloud.readers.proxies.grouping import AXES
from paleocloud.readers.proxies.headings import Offer, is_time_heading
from paleocloud.readers.proxies.joined import joined
from paleocloud.readers.proxies.records import Options
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.header import Aliases, Rows, match_columns
from paleocloud.readers.tables.table import Table, first_rows, table_from_rows, table_under
from paleocloud.readers.tables.units_row import is_units_row, with_units

Row = tuple[int, list[str]]
_DESCRIBED_WITHIN = 40


def label_column(head: list[Row], known: Aliases) -> int | None:
    """The column in which the words lat and lon stand, if the table is a wide one."""
    filled = [row for _, row in head[:_DESCRIBED_WITHIN] + head[-2:] if sum(map(bool, row)) > 1]
    for index, column in enumerate(itertools.zip_longest(*filled, fillvalue="")):
        if len(match_columns([cell for cell in column if cell[:1].isalpha()], known)) == len(AXES):
            return index
    return None


def from_wide(
    source: Callable[[], Rows],
    name: str,
    typed: bool,
    known: Aliases,
    options: Options,
    notes: Notes,
) -> Table:
    """As a tidy table. Rows labelled with a word describe each column; the others are samples."""
    at = label_column(first_rows(source()), known) or 0

    def rows() -> Iterator[Row]:
        for number, raw in source():
            row = [cells.tidy("".join(raw[at : at + 1])), *raw[:at], *raw[at + 1 :]]
            if any(map(cells.tidy, row)) and not "".join(raw[:1]).startswith("#"):
                yield number, row

    head = first_rows(rows())
    (top, header), start = _names_row(head, known, name)
    labelled = first_rows(r for r in rows() if r[0] >= start and not _starts_a_sample(r[1][0]))
    about = {number: row for number, row in labelled if number != top}
    time = next(filter(is_time_heading, [header[0], *(row[0] for row in about.values())]), "")
    if not time and not any(map(is_time_heading, header)):
        time = options.columns.get("year") or options.columns.get("age") or "time"
    (below, units), *rest = [line for line in head if line[0] > top] or [(top, [""])]
    if is_units_row(units, [row for _, row in rest]) and not match_columns(units[:1], LABELS):
        time = with_units([time], units[:1])[0]
        header = [
            with_units([h], [u])[0] if is_time_heading(h) else h
            for h, u in itertools.zip_longest(header, units, fillvalue="")
        ]
        about[below] = ["units", *(cell.strip("()[]") for cell in units[1:])]
    data = (line for line in rows() if line[0] >= start and line[0] not in (top, *about))
    first = list(itertools.islice(data, 1))
    described = [
        row for row in about.values() if any(row[1:]) and not (first and is_time_heading(row[0]))
    ]
    records = _turned([["name", *header[1:]], *described], name, typed, known)
    notes.tell(f"{name}: each column is a record.")
    if not first:
        return records
    samples = table_under(
        itertools.chain([(top, [time, *header[1:]])], first, data), name, point_is_decimal=typed
    )
    return joined(samples, records, replace(options, columns={}), notes)


def _names_row(head: list[Row], known: Aliases, name: str) -> tuple[Row, int]:
    """The row that names the records, and the number of the first row that is no title."""
    labels = [row[0] for _, row in head]
    place = min(positions[0] for positions in match_columns(labels, known).values())
    named = match_columns(labels, {"name": LABELS["name"]}).get("name")
    top = (
        named[0]
        if named
        else next(i for i, (_, row) in enumerate(head) if sum(map(bool, row)) > 1 or i + 1 >= place)
    )
    if top == place or not any(head[top][1][1:]):
        raise InputError(f"{name}: its columns have no names. Add a first row that names them.")
    return head[top], head[min(top, place)][0]


def _starts_a_sample(cell: str) -> bool:
    """A time, even one that is missing or mistyped; '2σ' starts a row of errors."""
    figure = re.match(r"[-+−'=\"<>~]*[.,]?\d", cell)
    if figure and not cells.is_number(cell):
        return not Offer("", {cell: ""}, bool).is_error(cell)
    return bool(figure) or cells.is_missing(cell)


def _turned(rows: list[list[str]], name: str, typed: bool, known: Aliases) -> Table:
    """The describing rows as a table of records, without columns such as depth or remarks."""
    labels, *columns = itertools.zip_longest(*rows, fillvalue="")
    places = [positions[0] for positions in match_columns(labels, known).values()]
    placed = [
        (number, column)
        for number, column in enumerate(columns, 2)
        if any(re.search(r"\d", column[at]) for at in places)
    ]
    where = f"{name} (with its columns as rows)"
    return table_from_rows([(1, labels), *placed], where, known, AXES, point_is_decimal=typed)
