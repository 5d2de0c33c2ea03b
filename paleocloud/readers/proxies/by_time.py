"""A table with a row for each record and a column for each time, made tidy."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from paleocloud.messages import InputError, Notes
from paleocloud.readers import ages
from paleocloud.readers.proxies.columns import labels
from paleocloud.readers.proxies.headings import TIMES, is_time_heading, quoted, stem
from paleocloud.readers.proxies.records import Options
from paleocloud.readers.proxies.samples import offer_of
from paleocloud.readers.tables.column import as_column
from paleocloud.readers.tables.table import Table

_HEADING = re.compile(
    r"(?P<before>.*?)[ _(]*(?<![\d.,])(?P<time>(?:(?<![^ _(])-)?\d+(?:[.,]\d{1,2}|\.\d+)?)"
    r"[ _]*(?P<after>[A-Za-z](?:[A-Za-z ._]|2k)*)?\)?\s*(?P<units>[(\[].*[)\]])?"
)


class _Timed(NamedTuple):
    """'SST_6ka' as SST, 6 and ka. `role` is the kind of time that a heading such as 'age 500' names."""

    measure: str
    time: str
    scale: str
    role: str


def by_time(table: Table, options: Options, notes: Notes) -> Table:
    """With a row for each record and time, if its headings are times; otherwise as it is."""
    timed = {heading: parts for heading in table.others if (parts := _timed(heading))}
    times = list(dict.fromkeys((parts.time, parts.scale) for parts in timed.values()))
    if len(times) < 2 or options.columns.keys() & {"value", *TIMES}:
        return table
    offer, rest = offer_of(table), [h for h in table.others if h not in timed]
    described = labels(offer, {})
    # Numbered columns beside a time or a value are the members of an ensemble.
    if any(map(offer.is_time, rest)) or any(
        offer.could_be_value(h)
        and (offer.is_temperature(h) or {"value", "mean", "median"} & set(stem(h)))
        for h in rest
    ):
        return table
    role = next(iter(timed.values())).role
    unstated = [h for h, parts in timed.items() if not ages.stated_scale(parts.scale)]
    by_row = described.keys() & {"age_units", "year_units", "age_type"}
    if unstated and role == "time" and not (options.time_units or by_row):
        raise InputError(
            f"{table.name}: it has a column for each time, but {quoted(unstated[:3])} do not say how "
            'they count years. Set `time_units` to "CE", "BP" or "ka", or head them as \'1000 BP\'.'
        )
    row = np.tile(np.arange(len(table)), len(times))
    step = np.repeat(np.arange(len(times)), len(table))
    others = {h: as_column(table.others[h])[row] for h in rest}
    others[role] = as_column([time for time, _ in times])[step]
    if len(unstated) < len(timed):
        others["time_units"] = as_column([scale for _, scale in times])[step]
    headings = {(parts.measure, parts.time, parts.scale): h for h, parts in timed.items()}
    if len(headings) < len(timed):
        raise InputError(f"{table.name}: two of its columns are of the same time. Keep one.")
    blank = [""] * len(table)
    for measure in dict.fromkeys(parts.measure for parts in timed.values()):
        columns = (table.others.get(headings.get((measure, *time), ""), blank) for time in times)
        others[measure] = as_column([cell for column in columns for cell in column])
    notes.tell(f"{table.name}: each of {quoted(list(timed)[:3])} and the like is a time.")
    return replace(
        table,
        columns={key: as_column(column)[row] for key, column in table.columns.items()},
        others=dict(others),
        rows=np.asarray(table.rows)[row].tolist(),
    )


def _timed(heading: str) -> _Timed | None:
    parts = _HEADING.fullmatch(re.sub(r" #\d+$", "", heading))
    if not parts:
        return None
    before, time, after, units = (parts[key] or "" for key in ("before", "time", "after", "units"))
    if not after and ages.stated_scale(units):
        after, units = units.strip("()[]"), ""
    if after and not ages.years_per_unit(after) and not ages.stated_scale(after):
        return None
    if before.upper() in ("", "X", "AD", "CE") or is_time_heading(before):  # R writes 1000 as X1000
        role = next((word for word in stem(before) if word in TIMES), "time")
        measure, scale = "value", f"{before} {after}".strip()
    elif ages.stated_scale(after):
        role, measure, scale = "time", before, after
    else:
        return None
    return _Timed(f"{measure} {units}".strip(), time.replace(",", "."), scale, role)
