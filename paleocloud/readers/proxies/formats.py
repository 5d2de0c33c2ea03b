"""Telling a proxy file's format from its content, and handing it to that format's reader."""

from dataclasses import replace

from paleocloud.messages import InputError, Notes, suggestion
from paleocloud.readers.other_formats import NETCDF
from paleocloud.readers.proxies import hoffman, marcott, noaa, pangaea, shakun
from paleocloud.readers.proxies.grid import read_proxy_grid
from paleocloud.readers.proxies.layouts import Unplaced, open_table
from paleocloud.readers.proxies.lipd_file import LipdFile, LipdZip, open_lipd
from paleocloud.readers.proxies.records import Options, Reading
from paleocloud.readers.tables import text, workbook
from paleocloud.readers.tables.table import Table
from paleocloud.remote import urls
from paleocloud.remote.zarr_urls import is_zarr

Content = Reading | Table | Unplaced | LipdFile | LipdZip
"""A file's records or, where those depend on other files, what they will be read from."""

_TOLD_WITHIN = 2**18
_WORKBOOKS = {
    "hoffman": hoffman.read_hoffman,
    "marcott": marcott.read_marcott,
    "shakun": shakun.read_shakun,
}
_SIGNS = {"hoffman": hoffman.is_hoffman, "marcott": marcott.is_marcott, "shakun": shakun.is_shakun}
_TEXTS = {"pangaea": pangaea.read_pangaea, "noaa": noaa.read_noaa}


def open_proxy_file(
    url: str, form: str | None, options: Options, notes: Notes
) -> tuple[str, Content]:
    """The file's format, which is `form` if that is given, and its content."""
    name = urls.file_name(url)
    zarr = is_zarr(url)
    data = b"" if zarr else text.read_file(url)
    if zarr or data.startswith(NETCDF):
        _require(form in (None, "grid"), name, form, "netCDF or Zarr")
        return "grid", read_proxy_grid(url, options, notes)
    if form in (None, "lipd") and data.startswith(b"PK") and (lipd := open_lipd(data, name, notes)):
        return "lipd", lipd
    if form == "lipd" or (form is None and name.lower().endswith(".lpd")):
        return "lipd", LipdFile.open(data, name, notes)
    if workbook.is_workbook(data):
        _require(form not in _TEXTS, name, form, "a workbook")
        if form is None or form in _WORKBOOKS:
            sheets = workbook.read_sheets(data, name)
            if options.sheet and options.sheet not in sheets:
                raise InputError(
                    f"{name}: no sheet is called '{options.sheet}'. {suggestion(options.sheet, sheets)}"
                )
            form = form or next((kind for kind, fits in _SIGNS.items() if fits(sheets)), None)
            if form:
                return form, _WORKBOOKS[form](sheets, name, options, notes)
    else:
        _require(form not in _WORKBOOKS, name, form, "no workbook")
        data, options = (
            text.as_utf8(data, name, notes, options.encoding),
            replace(options, encoding=None),
        )
        head = data[:_TOLD_WITHIN].decode(errors="ignore")
        form = form or (
            "pangaea" if pangaea.is_pangaea(head) else "noaa" if noaa.is_noaa(head) else None
        )
        if form in _TEXTS:
            return form, _TEXTS[form](data.decode(), name, options, notes)
        if free_text := noaa.free_text_error(head, name):
            return "table", _table_or(free_text, data, name, options, notes)
    return "table", open_table(data, name, options, notes)


def _table_or(
    error: InputError, data: bytes, name: str, options: Options, notes: Notes
) -> Table | Unplaced:
    """A sound table may stand under an archive's banner; anything else there gets `error`."""
    try:
        table = open_table(data, name, options, notes)
    except InputError:
        raise error from None
    return replace(table, error=error) if isinstance(table, Unplaced) else table


def _require(fits: bool, name: str, form: str | None, actual: str) -> None:
    if not fits:
        raise InputError(
            f'{name}: format = "{form}" does not fit, as the file is {actual}. Leave `format` out.'
        )
