"""Which columns of a station table hold its values: one, or one for each month or date."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from paleocloud.messages import InputError, listing, suggestion
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.column import texts_of
from paleocloud.readers.tables.table import Table, heading_key

_DESCRIPTIVE = ("elevation", "elev", "altitude", "alt", "height", "country", "state", "id", "index")
_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september",
           "october", "november", "december")  # fmt: skip
_MONTH_NUMBERS = {
    spelling: number
    for number, month in enumerate(_MONTHS, 1)
    for spelling in (month, month[:3], month[:4], str(number), f"{number:02}")
}
_UNITS = re.compile(r"\s*[(\[].*[)\]]$")
_YEAR = re.compile(r"[12]\d{3}")


@dataclass(frozen=True)
class ValueColumns:
    """`heading` names the quantity, with any units. `dates` has each column's heading, and the year
    and month that the heading gives, or 0 for either that the rows give."""

    heading: str
    dates: dict[str, tuple[int, int]]


def has_years(table: Table) -> bool:
    """Whether its rows give their years."""
    return "year" in table or "date" in table


def value_columns(table: Table, variable: str | None, ids: str | None) -> ValueColumns:
    """Those of `variable`, or of the table's only quantity. `ids` heads the stations' ids."""
    headings = [
        h
        for h in table.others
        if heading_key(h) not in _DESCRIPTIVE and not h.startswith("Unnamed") and h != ids
    ]
    numeric = [h for h in headings if any(map(cells.is_number, texts_of(table.others[h])))]
    series = {} if "month" in table else dated_headings(headings, has_years(table))
    series = {stem: dates for stem, dates in series.items() if dates.keys() & numeric}
    if not (series or has_years(table)):
        raise InputError(
            f"{table.name}: no column is headed year or date, and no headings are dates, as a "
            "station table needs. Check the path."
        )
    same = _called(variable, list(table.others)) if variable else []
    if variable is None:
        choices = list(series) or numeric or headings  # remarks are not values
        if len(choices) != 1:
            raise InputError(
                f"{table.name}: its value columns are {listing(choices) or 'none'}. Set `variable` "
                "to one. A table with a column a month needs all twelve, as Jan to Dec or 1 to 12."
            )
        variable = choices[0]
        same = [] if series else choices
    # Columns that are headed by their months alone are of whatever `variable` says.
    stems = [""] if list(series) == [""] else _called(variable, list(series))
    if len(stems) == 1 and not same:
        dates = series[stems[0]]
        return ValueColumns(_joint_heading(table, variable, list(dates)), dates)
    if len(same) != 1:
        raise InputError(
            f"{table.name}: there is no single column '{variable}'. "
            f"{suggestion(variable, list(series) or headings)}"
        )
    return ValueColumns(same[0], {same[0]: (0, 0)})


def _called(variable: str, headings: Sequence[str]) -> list[str]:
    exact = [h for h in headings if h == variable]
    return exact or [h for h in headings if heading_key(h) == heading_key(variable)]


def dated_headings(
    headings: Sequence[str], rows_have_years: bool
) -> dict[str, dict[str, tuple[int, int]]]:
    """The sets of headings that hold the part of the date that the rows lack, by their other words.

    With a year in each row they are the twelve months; with none, years or months of years.
    """
    series: dict[str, dict[str, tuple[int, int]]] = defaultdict(dict)
    for heading in headings:
        stem, year, month = _split(heading)
        if (month and not year) if rows_have_years else year:
            series[stem][heading] = year, month

    def is_whole(dates: list[tuple[int, int]]) -> bool:
        once_each = len(set(dates)) == len(dates)
        return once_each and (len(dates) == len(_MONTHS) if rows_have_years else len(dates) > 1)

    keys = set(map(heading_key, headings))
    return {
        stem: dates
        for stem, dates in series.items()
        if is_whole(list(dates.values())) and f"{stem}13" not in keys  # bio1 to bio19 are no months
    }


def _split(heading: str) -> tuple[str, int, int]:
    """'tmax_Jan (°C)' as tmax, 0, 1, and '1981-02' as '', 1981, 2. What is no date has 0, 0."""
    bare = re.sub(r"(?<=\d{4}[-/.]\d\d)[-/.]\d\d([T ][\d:]+)?$", "", _UNITS.sub("", heading))
    bare = re.sub(r"(?<!\d)(\d{4})(\d\d)(?!\d)", r"\1-\2", bare)
    words = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).lower())
    year = next((word for word in words if _YEAR.fullmatch(word)), "0")
    # A month's name outranks a number, which may be part of the quantity's name, as in t2m_jan.
    months = sorted((word for word in words if word in _MONTH_NUMBERS), key=str.isalpha)
    if months:
        del words[len(words) - 1 - words[::-1].index(months[-1])]
    stem = "".join(word for word in words if word != year)
    return stem, int(year), _MONTH_NUMBERS[months[-1]] if months else 0


def _joint_heading(table: Table, name: str, headings: Sequence[str]) -> str:
    stated = {match[0].strip() for match in map(_UNITS.search, headings) if match}
    if len(stated) > 1:
        raise InputError(
            f"{table.name}: its columns of values are in {listing(sorted(stated))}. Convert them to one."
        )
    return " ".join([name or "value", *stated])
