"""When each fossil sample was laid down."""

import re
from collections.abc import Sequence

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, counted, listing, suggestion
from paleocloud.readers import ages
from paleocloud.readers.pollen.chronologies import rows_of_chronology
from paleocloud.readers.proxies.headings import Offer, is_radiocarbon, stem, time_role
from paleocloud.readers.tables.header import heading_key
from paleocloud.readers.tables.table import Table

_NOT_THE_AGE = re.compile(
    r"old(er|est)?|young(er|est)?|min|max|from|to|top|bot(tom)?|type|units?|range|id|dep\w*"
)


def time_headings(headings: Sequence[str]) -> list[str]:
    """Those that give a sample's time, and not its error or bounds."""
    labels = {heading: _label(heading) for heading in headings}
    offer = Offer("", dict.fromkeys(labels.values(), ""), bool)
    return [
        heading
        for heading, label in labels.items()
        if offer.is_time(label) and not any(map(_NOT_THE_AGE.fullmatch, stem(label)))
    ]


def _label(heading: str) -> str:
    """Without a chronology's name, such as 'Ma et al.', which says nothing of its units."""
    return re.sub(r"^age: .*?(?= \([^(]*$)", "age", heading)


def sample_years(table: Table, asked: str | None, units: str | None, notes: Notes) -> Floats:
    """Years CE; NaN where a sample has no age in calendar years."""
    of_asked = rows_of_chronology(table, asked)
    heading = _heading(table, None if of_asked.any() else asked)
    as_they_are = of_asked if of_asked.any() else np.full(len(table), bool(asked))
    if heading is None:
        return np.full(len(table), np.nan)
    label = _label(heading)
    scale = ages.find_scale(label, time_role(label), units, table.name, notes)
    times = table.using({"time": heading}).numbers("time")
    years = scale.years(times)
    if not units:
        ages.warn_of_unlikely_scale(label, times, scale, table.name, notes)
    notes.tell(f"{table.name}: time '{heading}', in {scale.name}.")
    for kinds in (h for h in table.others if heading_key(h) == "agetype"):
        typed = table.using({"kind": kinds})
        years = np.where(typed.parse("kind", lambda kind: "AD/BC" in kind.upper()), times, years)
        if (uncalibrated := typed.parse("kind", is_radiocarbon) & ~as_they_are).any():
            if uncalibrated.all():
                raise _uncalibrated(table, heading)
            years[uncalibrated] = np.nan
            notes.warn(
                f"{table.name}: {counted(uncalibrated.sum(), 'sample')} in radiocarbon years count "
                f'as undated. Calibrate them, or set pollen.age = "{heading}" to take them as they are.'
            )
    return years


def _heading(table: Table, asked: str | None) -> str | None:
    times = time_headings(list(table.others))
    if asked:
        named = [h for h in table.others if h.lower() == asked.lower()] or [
            h for h in times if asked.lower() in h.lower()
        ]
        if len(named) != 1:
            raise InputError(
                f"{table.name}: pollen.age = '{asked}' is no single column. "
                f"{suggestion(asked, times or table.others)}"
            )
        return named[0]
    calendar = [h for h in times if not is_radiocarbon(h)]
    if times and not calendar:
        raise _uncalibrated(table, times[0])
    best = [h for h in calendar if heading_key(h) == "age"] or calendar
    if len(best) > 1:
        raise InputError(f"{table.name}: {listing(best)} could each be the age. Set pollen.age.")
    return best[0] if best else None


def _uncalibrated(table: Table, heading: str) -> InputError:
    return InputError(
        f"{table.name}: '{heading}' is in radiocarbon years. Calibrate it, or name it in "
        "pollen.age to take it as it is."
    )
