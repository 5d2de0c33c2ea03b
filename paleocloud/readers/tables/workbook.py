"""Excel and OpenDocument workbooks as rows of text."""

import datetime
import functools
import io
from collections.abc import Callable

from python_calamine import CalamineError, CalamineWorkbook

from paleocloud.messages import InputError, listing, suggestion
from paleocloud.readers.tables.header import Rows
from paleocloud.readers.tables.text import open_archive

__all__ = ["Sheets", "choose_sheet", "is_workbook", "open_archive", "read_sheets"]

Sheets = dict[str, list[list[str]]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(data: bytes, name: str, only: str | None = None) -> Sheets:
    """Each sheet's rows from A1 on, by title. Numbers are written with a decimal point."""
    if data.startswith(b"PK"):
        open_archive(data, name)
    text = functools.lru_cache(2**14, typed=True)(_text)  # so that equal cells share one string
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if only is not None and only not in book.sheet_names:
            raise InputError(
                f"{name}: no sheet is called '{only}'. {suggestion(only, book.sheet_names)}"
            )
        return {
            title: [
                list(map(text, row))
                for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            ]
            for title in ([only] if only else book.sheet_names)
        }
    except CalamineError as error:
        raise InputError(
            f"{name}: this is no readable workbook ({error}). Save it as .xlsx or .csv."
        ) from None


def choose_sheet(
    data: bytes, name: str, sheet: str | None, fits: Callable[[Rows], bool]
) -> tuple[str, Rows]:
    """The place, for messages, and the rows of the one sheet that could be the table."""
    sheets = read_sheets(data, name, sheet)
    titles = [title for title, rows in sheets.items() if fits(enumerate(rows))]
    if len(titles) > 1:
        raise InputError(f"{name}: sheets {listing(titles)} could each be the table. Set `sheet`.")
    title = titles[0] if titles else next(iter(sheets))
    return f"{name}, sheet {title}", enumerate(sheets[title], 1)


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
