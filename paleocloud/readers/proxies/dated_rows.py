"""Samples that are dated by the calendar, as those of corals and loggers are."""

import contextlib
import re
from dataclasses import replace

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError
from paleocloud.readers.proxies.headings import is_date_heading
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.column import as_column, texts_of
from paleocloud.readers.tables.dates import read_dates
from paleocloud.readers.tables.header import heading_key
from paleocloud.readers.tables.table import Table

_DATE = re.compile(r"\w{1,9}([-/., ]+\w{1,9}){1,2}([T ]\d\d?:.*)?")
_PACKED_DATE = re.compile(r"[12]\d{3}(0[1-9]|1[0-2])([0-3]\d)?")
_DAYS = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def holds_dates(table: Table, role: str) -> bool:
    """Going by its first cell. 19500131 is a date only under a heading that says so."""
    first = next((cell for cell in table.columns[role] if not cells.is_missing(cell)), "")
    if cells.is_number(first):
        return is_date_heading(table.headings[role]) and bool(_PACKED_DATE.fullmatch(first))
    return bool(_DATE.fullmatch(first) and re.search(r"\d{4}", first))


def years_of_dates(table: Table, role: str) -> Floats:
    """Years CE with a fraction; NaN where a row has no date."""
    return _years(table, {"date": role})


def with_months(table: Table, role: str, years: Floats) -> tuple[Floats, str]:
    """Whole years refined by any columns of months and days, and those columns' headings."""
    parts = {key: h for h in table.others if (key := heading_key(h)) in ("month", "day")}
    if "month" in parts and not (years % 1 > 0).any():
        # A column of seasons may be headed month too, and leaves the years as they are.
        with contextlib.suppress(InputError):
            refined = _years(table.using(parts), {"year": role} | {key: key for key in parts})
            named = "".join(f" and '{heading}'" for heading in parts.values())
            return np.where(np.isnan(refined + years), years, refined), named
    return years, ""


def _years(table: Table, roles: dict[str, str]) -> Floats:
    """The middle of each day or month. A month is a twelfth of the year, so no day leaves its own."""
    complete = ~np.any([table.parse(role, cells.is_missing) for role in roles.values()], axis=0)
    years = np.full(len(table), np.nan)
    if not complete.any():
        return years
    dated = replace(
        table,
        columns={key: as_column(table.columns[role])[complete] for key, role in roles.items()},
        headings={key: table.headings[role] for key, role in roles.items()},
        rows=np.asarray(table.rows)[complete].tolist(),
    )
    if "date" in dated and any(":" in cell for cell in texts_of(dated.columns["date"])):
        days = [re.sub(r"[T ]\d\d?:.*", "", cell) for cell in dated.columns["date"]]
        dated = replace(dated, columns={"date": days})
    year, month, day = read_dates(dated)
    within_month = np.where(day > 0, (day - 0.5) / _DAYS[month - 1], 0.5)
    years[complete] = np.round(year + np.where(month > 0, (month - 1 + within_month) / 12, 0), 6)
    return years
