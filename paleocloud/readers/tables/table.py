"""Tables as people save them: delimited text or a workbook, with the header found by its names."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.tables import cells, text, workbook
from paleocloud.readers.tables.body import long_row_warnings, read_body
from paleocloud.readers.tables.column import BLOCK, factorized, texts_of
from paleocloud.readers.tables.header import (
    HEADER_WITHIN,
    Aliases,
    Rows,
    best_header,
    distinct,
    find_delimiter,
    heading_key,
    match_columns,
    split_rows,
)
from paleocloud.readers.tables.units_row import is_units_row, with_units
from paleocloud.remote import urls

__all__ = [
    "PLACE",
    "Aliases",
    "Table",
    "heading_key",
    "read_table",
    "table_from_bytes",
    "table_from_frame",
    "table_from_rows",
    "table_from_text",
    "table_of_columns",
    "table_under",
]

PLACE: Aliases = {
    "name": (
        "site",
        "site_name",
        "station",
        "station_name",
        "record",
        "id",
        "site_id",
        "station_id",
    ),
    "lat": ("latitude", "lat_n", "latitude_n", "lat_deg", "lat_dd"),
    "lon": ("longitude", "long", "lng", "lon_e", "longitude_e", "lon_deg", "lon_dd"),
}
_SUMMARIES = ("total", "totals", "grandtotal", "sum", "mean", "average")


@dataclass(frozen=True)
class Table:
    """Cells as text under the reader's own column names; `rows` are their numbers in the file.

    `layout_warnings` are about its layout, which whoever has the notes passes on. `along` is
    what a row was in the file: a column, if the table was turned.
    """

    name: str
    columns: dict[str, Sequence[str]]
    headings: dict[str, str]
    others: dict[str, Sequence[str]]
    rows: Sequence[int]
    point_is_decimal: bool = False
    layout_warnings: Sequence[str] = ()
    along: str = "row"

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def using(self, headings: Mapping[str, str]) -> "Table":
        """The table with some of its `others` taken up under the reader's names."""
        taken = {column: self.others[heading] for column, heading in headings.items()}
        return replace(self, columns=self.columns | taken, headings={**self.headings, **headings})

    def error(self, index: int, problem: str) -> InputError:
        label = self.columns["name"][index] if "name" in self else ""
        place = f"{self.name}, {self.along} {self.rows[index]}" + (f" ({label})" if label else "")
        problem += "" if problem[-1] in ".?" else "."
        return InputError(f"{place}: {problem}")

    def require(self, good: Bools, problem: Callable[[int], str]) -> None:
        """Stop at the first row that is not `good`."""
        if not good.all():
            index = int(good.argmin())
            raise self.error(index, problem(index))

    def names(self) -> np.ndarray:
        names = np.array(self.columns["name"], dtype=object)
        self.require(names != "", lambda _: "the name is empty. Give every row a name")
        if len(names) > 2 and heading_key(names[-1]) in _SUMMARIES:
            raise self.error(len(names) - 1, "this looks like a summary row. Remove or rename it")
        return names

    def numbers(self, column: str, *, sentinels: bool = True) -> Floats:
        """A column's values, NaN where a cell is missing or the column is absent."""
        if column not in self:
            return np.full(len(self), np.nan)
        marks = cells.decimal_marks(texts_of(self.columns[column])) or self._marks_anywhere
        return self.parse(column, partial(cells.number, marks=marks, sentinels=sentinels))

    def flags(self, column: str) -> Bools:
        return self.parse(column, cells.flag) if column in self else np.zeros(len(self), bool)

    def places(self) -> tuple[Floats, Floats]:
        """Latitudes and longitudes, all present and in range."""
        lat, lon = self._degrees("lat", "NS"), self._degrees("lon", "EW")
        self.require(
            abs(lat) <= 90,
            lambda i: f"latitude {lat[i]:g} is outside -90..90. Are lat and lon swapped?",
        )
        self.require(
            abs(lon) <= 360,
            lambda i: f"longitude {lon[i]:g} is outside -360..360. Write decimal degrees east",
        )
        return lat, lon

    def parse(self, column: str, read: Callable[[str], Any]) -> np.ndarray:
        """`read` applied to each distinct cell; its ValueError is given the place in the file."""
        codes, texts = factorized(self.columns[column])
        parts = []
        values: list[Any] = []
        for code, cell in enumerate(texts):
            if len(values) == BLOCK:
                parts.append(_array(values))
                values.clear()
            try:
                values.append(read(cell))
            except ValueError as error:
                index = int((codes == code).argmax())
                raise self.error(index, f"{self.headings[column]} {error}") from None
        return np.concatenate([*parts, _array(values)])[codes]

    def _degrees(self, column: str, hemispheres: str) -> Floats:
        values = self.parse(column, partial(cells.coordinate, hemispheres=hemispheres))
        heading = self.headings[column]
        self.require(~np.isnan(values), lambda _: f"{heading} is missing. Fill it in")
        against = {"NS": "S|south", "EW": "W|west"}[hemispheres]
        if re.search(rf"[(\[°]\s*(°|deg\w*)?\s*({against})\s*[)\]]?$", heading, re.IGNORECASE):
            raise InputError(
                f"{self.name}: the heading '{heading}' counts degrees {against[2:]}ward. "
                f"Give degrees north and east, with {against[2:]} negative."
            )
        return values

    @cached_property
    def _marks_anywhere(self) -> set[str]:
        if self.point_is_decimal:
            return {"."}
        columns = (texts_of(v) for k, v in self.columns.items() if k != "name")
        return cells.decimal_marks(itertools.chain.from_iterable(columns))


def _array(values: list[Any]) -> np.ndarray:
    """Words stay objects, which equal cells then share."""
    return np.array(values, object if values and isinstance(values[0], str) else None)


def read_table(
    url: str,
    known: Aliases,
    required: Sequence[str],
    notes: Notes,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Table:
    """The table whose header names the `required` columns."""
    name = urls.file_name(url)
    data = text.read_file(url)
    return table_from_bytes(data, name, known, required, notes, sheet=sheet, encoding=encoding)


def table_from_bytes(
    data: bytes,
    name: str,
    known: Aliases,
    required: Sequence[str],
    notes: Notes,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Table:
    """The same from a file's unpacked content."""
    if not workbook.is_workbook(data):
        table = table_from_text(text.as_utf8(data, name, notes, encoding), name, known, required)
        notes.extend(Notes(warnings=list(table.layout_warnings)))
        return table
    name, rows = workbook.choose_sheet(
        data, name, sheet, lambda rows: best_header(rows, known, required)[0] == len(required)
    )
    return table_from_rows(rows, name, known, required, point_is_decimal=True)


def table_from_frame(
    frame: pd.DataFrame, name: str, known: Aliases, required: Sequence[str]
) -> Table:
    """A table in memory, to be checked as a file is."""
    return table_from_rows(frame_rows(frame), name, known, required, point_is_decimal=True)


def frame_rows(frame: pd.DataFrame) -> Iterator[tuple[int, list[str]]]:
    """Its headings as row 0, a second level of them as their units, and then its rows."""
    labelled = any(frame.index.names) or frame.index.inferred_type == "string"
    frame = frame.reset_index(drop=not labelled, allow_duplicates=True)
    for level in range(frame.columns.nlevels):
        headings = map(str, frame.columns.get_level_values(level))
        yield 0, [re.sub(r"^Unnamed: \d+_level_\d+$", "", heading) for heading in headings]
    step = BLOCK // max(frame.shape[1], 1) + 1
    for start in range(0, len(frame), step):
        block = frame.iloc[start : start + step].to_numpy(object)
        rows = np.where(pd.isna(block), "", block).tolist()
        yield from enumerate((list(map(str, row)) for row in rows), start + 1)


def table_from_text(
    content: str | bytes, name: str, known: Aliases, required: Sequence[str]
) -> Table:
    """Delimited text, or its UTF-8, split by whichever delimiter reveals the header."""
    rows = split_rows(content, find_delimiter(content, known, required), name, True)
    return table_from_rows(rows, name, known, required)


def table_from_rows(
    rows: Rows,
    name: str,
    known: Aliases,
    required: Sequence[str],
    *,
    point_is_decimal: bool = False,
) -> Table:
    """The table under the first of `rows` that reads as a header. A row of units under that
    joins the headings, as 'heading (units)'.

    A key of `known` written '=value' is matched by its aliases alone, as a user's mapping is.
    """
    rows = iter(rows)
    if not (head := first_rows(rows)):
        raise InputError(f"{name}: the file is empty. It needs the columns {listing(required)}.")
    start = best_header(head, known, required)[1]
    (number, header), below = head[start], head[start + 1 :]
    matches = match_columns(header, known)
    place = f"{name}, row {number}"
    if missing := [column for column in required if column not in matches]:
        raise InputError(
            f"{place}: no column is headed {listing(missing)}. The headings are "
            f"{listing(filter(None, header)) or 'empty'}. Rename a column, or add a header row."
        )
    _require_single(matches, header, place)
    units = below[0][1] if below else []
    has_units = is_units_row(units, [row for _, row in below[1:]])
    body = read_body(itertools.chain(below[has_units:], rows), header, name)
    columns = list(map(body.column, range(len(header))))
    headings = with_units(header, units) if has_units else header
    table = _assembled(name, matches, headings, columns, body.numbers)
    layout_warnings = long_row_warnings(body, header, name)
    return replace(table, point_is_decimal=point_is_decimal, layout_warnings=layout_warnings)


def table_of_columns(
    header: Sequence[str],
    columns: Sequence[Sequence[str]],
    rows: Sequence[int],
    name: str,
    known: Aliases,
) -> Table:
    """A table from columns that a reader has gathered itself."""
    matches = match_columns(header, known)
    _require_single(matches, header, name)
    return _assembled(name, matches, header, columns, rows)


def _require_single(matches: Mapping[str, list[int]], header: Sequence[str], place: str) -> None:
    for column, positions in matches.items():
        if len(positions) > 1:
            duplicates = listing(header[i] for i in positions)
            raise InputError(f"{place}: {duplicates} could each be {column}. Remove or rename one.")


def _assembled(
    name: str,
    matches: Mapping[str, list[int]],
    header: Sequence[str],
    columns: Sequence[Sequence[str]],
    rows: Sequence[int],
) -> Table:
    used = {i for (i,) in matches.values()}
    spare = [i for i, heading in enumerate(header) if heading and i not in used]
    return Table(
        name,
        {column: columns[i] for column, (i,) in matches.items()},
        {column: header[i] for column, (i,) in matches.items()},
        dict(zip(distinct(header[i] for i in spare), (columns[i] for i in spare), strict=True)),
        rows,
    )


def first_rows(rows: Rows) -> list[tuple[int, list[str]]]:
    """The rows with content among which a header may be, tidied. An iterator keeps the rest."""
    tidied = ((number, list(map(cells.tidy, row))) for number, row in rows)
    return list(itertools.islice((line for line in tidied if any(line[1])), HEADER_WITHIN))


def table_under(rows: Rows, name: str, *, point_is_decimal: bool = False) -> Table:
    """The table whose header is the first row with content; every column is among its `others`."""
    rows = iter(rows)
    if not (head := first_rows(rows)):
        raise InputError(f"{name}: it holds no table. Fetch or export the file again.")
    rows = itertools.chain(head, rows)
    return table_from_rows(rows, name, {}, (), point_is_decimal=point_is_decimal)
