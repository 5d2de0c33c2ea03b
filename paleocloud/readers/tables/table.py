"""Tables as people save them: delimited text or a workbook, with the header found by its names."""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from paleocloud import urls
from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.tables import cells, text, workbook
from paleocloud.readers.tables.header import (
    Aliases,
    Rows,
    best_header,
    distinct,
    find_delimiter,
    heading_key,
    match_columns,
    split_rows,
)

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
    """Cells as text under the reader's own column names; `rows` are their numbers in the file."""

    name: str
    columns: dict[str, Sequence[str]]
    headings: dict[str, str]
    others: dict[str, Sequence[str]]
    rows: Sequence[int]
    point_is_decimal: bool = False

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
        place = f"{self.name}, row {self.rows[index]}" + (f" ({label})" if label else "")
        problem += "" if problem[-1] in ".?" else "."
        if index == 0 and len(self) > 1 and self._starts_with_units():
            problem += " If this is a row of units, move them into the headings."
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
        marks = _marks(self.columns[column]) or self._marks_anywhere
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
        codes, texts = pd.factorize(np.array(self.columns[column], dtype=object))
        values = []
        for code, cell in enumerate(texts):
            try:
                values.append(read(cell))
            except ValueError as error:
                index = int((codes == code).argmax())
                raise self.error(index, f"{self.headings[column]} {error}") from None
        return np.array(values)[codes]

    def _starts_with_units(self) -> bool:
        place = [self.columns[axis][0] for axis in ("lat", "lon") if axis in self]
        return bool(place) and not re.search(r"\d", "".join(place))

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
        return _marks(itertools.chain(*(v for k, v in self.columns.items() if k != "name")))


def _marks(texts: Iterable[str]) -> set[str]:
    return {mark for cell in set(texts) if (mark := cells.decimal_mark(cell))}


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
        return table_from_text(text.decode(data, name, notes, encoding), name, known, required)
    sheets = workbook.read_sheets(data, name, sheet)
    fits = [
        title
        for title, rows in sheets.items()
        if best_header(enumerate(rows), known, required)[0] == len(required)
    ]
    if len(fits) > 1:
        raise InputError(f"{name}: sheets {listing(fits)} could each be the table. Set `sheet`.")
    title = fits[0] if fits else next(iter(sheets))
    rows = list(enumerate(sheets[title], 1))
    return table_from_rows(rows, f"{name}, sheet {title}", known, required, point_is_decimal=True)


def table_from_frame(
    frame: pd.DataFrame, name: str, known: Aliases, required: Sequence[str]
) -> Table:
    """A table in memory, to be checked as a file is."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    body = [["" if pd.isna(cell) else str(cell) for cell in row] for row in frame.to_numpy(object)]
    rows = list(enumerate([[str(heading) for heading in frame.columns], *body]))
    return table_from_rows(rows, name, known, required, point_is_decimal=True)


def table_from_text(content: str, name: str, known: Aliases, required: Sequence[str]) -> Table:
    """Delimited text, split by whichever delimiter reveals the header."""
    rows = split_rows(content, find_delimiter(content, known, required), name, True)
    return table_from_rows(list(rows), name, known, required)


def table_from_rows(
    rows: Sequence[tuple[int, Sequence[str]]],
    name: str,
    known: Aliases,
    required: Sequence[str],
    *,
    point_is_decimal: bool = False,
) -> Table:
    """The table under the first of `rows` that reads as a header.

    A key of `known` written '=value' is matched by its aliases alone, as a user's mapping is.
    """
    if not any(cell.strip() for _, row in rows for cell in row):
        raise InputError(f"{name}: the file is empty. It needs the columns {listing(required)}.")
    start = best_header(rows, known, required)[1]
    header = [cells.tidy(cell) for cell in rows[start][1]]
    found = match_columns(header, known)
    place = f"{name}, row {rows[start][0]}"
    if missing := [column for column in required if column not in found]:
        raise InputError(
            f"{place}: no column is headed {listing(missing)}. The headings are "
            f"{listing(filter(None, header)) or 'empty'}. Rename a column, or add a header row."
        )
    for column, positions in found.items():
        if len(positions) > 1:
            twins = listing(header[i] for i in positions)
            raise InputError(f"{place}: {twins} could each be {column}. Remove or rename one.")
    numbers, body = _body(rows[start + 1 :], header, name)
    used = {positions[0] for positions in found.values()}
    spare = [i for i, heading in enumerate(header) if heading and i not in used]
    return Table(
        name,
        {column: body[i] for column, (i,) in found.items()},
        {column: header[i] for column, (i,) in found.items()},
        dict(zip(distinct(header[i] for i in spare), (body[i] for i in spare), strict=True)),
        numbers,
        point_is_decimal,
    )


def table_under(rows: Rows, name: str, *, point_is_decimal: bool = False) -> Table:
    """The table whose header is the first row with content; every column is among its `others`."""
    filled = [(number, row) for number, row in rows if any(cell.strip() for cell in row)]
    if not filled:
        raise InputError(f"{name}: it holds no table. Fetch or export the file again.")
    return table_from_rows(filled, name, {}, (), point_is_decimal=point_is_decimal)


def _body(rows: Rows, header: list[str], name: str) -> tuple[list[int], list[Sequence[str]]]:
    """Row numbers and columns, without empty rows, comments and repeats of the header."""
    width = max(i for i, heading in enumerate(header) if heading) + 1
    numbers, kept = [], []
    for number, raw in rows:
        row = [cells.tidy(cell) for cell in raw]
        if not any(row) or row == header or (row[0].startswith(("#", "```")) and _is_comment(row)):
            continue
        if any(row[len(header) :]):
            raise InputError(
                f"{name}, row {number}: it has {len(row)} cells under {len(header)} headings. "
                "Put quotes around a name or number that holds the delimiter."
            )
        numbers.append(number)
        kept.append(row[:width] + [""] * (width - len(row)))
    if not kept:
        raise InputError(f"{name}: there are no rows under the header. Add at least one.")
    return numbers, list(zip(*kept, strict=True))


def _is_comment(row: list[str]) -> bool:
    """'# a remark' and a pasted code fence are comments; a site called '#12' is not."""
    return not any(row[1:]) or row[0].startswith("# ")
