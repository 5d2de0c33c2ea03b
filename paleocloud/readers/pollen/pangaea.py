"""PANGAEA's export of a pollen table, whose description holds the places and the taxa's full names."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from paleocloud.messages import InputError, listing
from paleocloud.readers.pollen.taxa import NOT_COUNTED, is_amount
from paleocloud.readers.proxies.headings import is_radiocarbon
from paleocloud.readers.proxies.pangaea import event_places, is_pangaea, sections_of
from paleocloud.readers.tables.header import distinct, heading_key
from paleocloud.readers.tables.table import Table

_PADDING = ' \t\xa0",;|'  # what a spreadsheet leaves around a line
_OPENS_WITHIN = 10  # lines: someone may have added a title
# 'Pinus [#] (Pin) * PI: ... * COMMENT: ...' describes the column headed 'Pin [#]'.
_PARAMETER = re.compile(r"(?P<name>[^*]+?) \[(?P<units>.*?)\] \((?P<short>.*?)\)(?: \* .*)?")
_HEADING = re.compile(r"(?P<short>.+?) \[(?P<units>.*?)\].*")


@dataclass(frozen=True)
class _Parameter:
    name: str
    units: str
    short: str
    comment: str


def description_in(lines: Iterable[str], name: str) -> list[str]:
    """The lines up to the end of PANGAEA's description, or none if the file is not PANGAEA's."""
    lines = iter(lines)
    opening = list(itertools.islice(lines, _OPENS_WITHIN))
    if not is_pangaea("\n".join(opening)):
        return []
    description = []
    for line in itertools.chain(opening, lines):
        description.append(line)
        if line.lstrip(_PADDING).startswith("*/"):
            return description
    raise InputError(f"{name}: no line '*/' ends PANGAEA's description. Fetch the file again.")


def described(table: Table, description: Sequence[str]) -> Table:
    """The table with its taxa under their full names, and with its events' names and places."""
    sections = sections_of([line.replace('"', "") for line in description])
    entries = {
        key: [entry.strip(_PADDING) for entry in lines if entry.strip(_PADDING)]
        for key, lines in sections.items()
    }
    headings = _full_headings(
        list(table.others), list(_parameters(entries.get("parameter(s)", [])))
    )
    table = replace(table, others=dict(zip(headings, table.others.values(), strict=True)))
    places = event_places(entries.get("event(s)", []), table.name)
    # A file without events has a place only if its coverage is one point.
    point = [f"* {line}" for line in entries.get("coverage", []) if line.startswith("LATITUDE")]
    return _placed(table, places or event_places(point, table.name))


def _parameters(entries: Sequence[str]) -> Iterator[_Parameter]:
    for entry in entries:
        if found := _PARAMETER.fullmatch(entry):
            comment = entry.partition("COMMENT:")[2].partition(" * ")[0].strip()
            yield _Parameter(found["name"], found["units"], found["short"], comment)


def _full_headings(headings: Sequence[str], parameters: list[_Parameter]) -> list[str]:
    """A taxon's comment joins its name if it tells two series apart, or rules the series out."""
    repeats = Counter((parameter.name, parameter.units) for parameter in parameters)
    full = []
    for heading in headings:
        parts = _HEADING.fullmatch(heading)
        own = next((p for p in parameters if parts and (p.short, p.units) == parts.groups()), None)
        if own is None:
            full.append(heading)
            continue
        parameters.remove(own)
        if is_amount(own.units):
            telling = repeats[own.name, own.units] > 1 or NOT_COUNTED.match(own.comment)
            comment = f" ({own.comment})" if own.comment and telling else ""
            full.append(f"{own.name}{comment} [{own.units}]")
        else:  # 'Age, 14C AMS' is headed 'Age dated'
            unsaid = is_radiocarbon(own.name) and not is_radiocarbon(heading)
            full.append(f"{heading} (14C)" if unsaid else heading)
    return distinct(full)


def _placed(table: Table, places: dict[str, tuple[float, float]]) -> Table:
    """An event names a sample's site. Columns of latitude and longitude come before its place."""
    if event := next((h for h in table.others if heading_key(h) == "event"), None):
        others = {heading: column for heading, column in table.others.items() if heading != event}
        table = replace(table.using({"name": event}), others=others)
    if not places or ("lat" in table and "lon" in table):
        return table
    if len(places) == 1 and not event:
        sites: Sequence[str] = list(places) * len(table)
    elif "name" in table:
        sites = table.columns["name"]
    else:
        raise InputError(
            f"{table.name}: no column says which of the events {listing(places)} a row is from. "
            "Add a column Event."
        )
    columns = {
        axis: [str(places[site][i]) if site in places else "" for site in sites]
        for i, axis in enumerate(("lat", "lon"))
    }
    headings = {"lat": "its event's latitude", "lon": "its event's longitude"}
    return replace(
        table,
        columns=table.columns | columns | ({"name": sites} if any(sites) else {}),
        headings=table.headings | headings,
    )
