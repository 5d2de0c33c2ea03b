"""PANGAEA's tab-delimited export: a description between /* and */, then one table."""

import re
from dataclasses import replace

import numpy as np

from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.proxies.records import Options, Reading, Record, checked_place
from paleocloud.readers.proxies.table import AXES, group_rows, offer_of, read_samples, require_place
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.table import Table, table_under

_PROXIES = {"UK37": r"alkenone|uk'?37", "Mg/Ca": r"mg/ca", "TEX86": r"tex86", "d18O": r"δ18o"}
_SEASON = re.compile(r"\((\d{1,2}-\d{1,2}|\d{1,2})\)|\b(sum|win|summer|winter|warm|cold|spr|aut)\b")
_ABBREVIATED = {"sum": "summer", "win": "winter", "spr": "spring", "aut": "autumn"}


def is_pangaea(content: str) -> bool:
    return bool(
        re.search(r"^\W*/\*\s*DATA DESCRIPTION", content[:2000], re.MULTILINE | re.IGNORECASE)
    )


def read_pangaea(content: str, name: str, options: Options, notes: Notes) -> Reading:
    lines = content.split("\n")
    end = next((i for i, line in enumerate(lines) if line.strip(' \t"\xa0') == "*/"), None)
    if end is None:
        raise InputError(f"{name}: no line '*/' ends PANGAEA's description. Fetch the file again.")
    sections = _sections(lines[:end])
    table = table_under(
        ((i, cells.tabbed(line)) for i, line in enumerate(lines[end + 1 :], end + 2)), name
    )
    offer = offer_of(table, archive=True)
    table, samples = read_samples(table, offer, options, notes)
    heading = table.headings["value"]
    parameters = dict(zip(table.others, sections.get("parameter(s)", []), strict=False))
    about = parameters.get(heading, "")
    proxy = next((kind for kind, mark in _PROXIES.items() if re.search(mark, about.lower())), "")
    found = _SEASON.search(heading.partition("[")[0])
    season = found[1] or _ABBREVIATED.get(found[2], found[2]) if found else ""
    whole = Record("", np.nan, np.nan, samples, name, season, proxy, offer.units_of(heading))
    return Reading(_placed(table, whole, _events(sections.get("event(s)", []), name)))


def _sections(lines: list[str]) -> dict[str, list[str]]:
    """The lines under each key; an indented line continues the last."""
    sections: dict[str, list[str]] = {}
    current: list[str] = []
    for line in lines:
        if key := re.match(r"([A-Za-z][\w ()/]*):(.*)", line) or re.match(
            r"\s+(\w+\(s\)):(.*)", line
        ):
            current, line = sections.setdefault(key[1].lower(), []), key[2]
        if entry := cells.tidy(line).strip('"'):
            current.append(entry)
    return sections


def _events(lines: list[str], name: str) -> dict[str, tuple[float, float]]:
    """Each core's place; one that has a start and an end is put at its start."""
    events = {}
    for line in lines:
        label = re.sub(r"\s+\(.*", "", line.partition("*")[0]).strip()
        lat, lon = (
            re.search(rf"\b{axis}(?: START)?:([^*]+)", line) for axis in ("LATITUDE", "LONGITUDE")
        )
        if lat and lon:
            try:
                place = (
                    cells.coordinate(lat[1].strip(), "NS"),
                    cells.coordinate(lon[1].strip(), "EW"),
                )
            except ValueError as error:
                raise InputError(f"{name}, event {label}: {error}.") from None
            events[label] = checked_place(*place, f"{name}, event {label}")
    return events


def _placed(table: Table, whole: Record, events: dict[str, tuple[float, float]]) -> list[Record]:
    if not events or all(axis in table for axis in AXES):
        require_place(table, "neither an event nor a column gives latitude and longitude")
        return group_rows(table, whole)
    if len(events) == 1:
        ((label, (lat, lon)),) = events.items()
        return [replace(whole, name=label, lat=lat, lon=lon)]
    if "name" not in table:
        raise InputError(
            f"{table.name}: no column says which of the events {listing(events)} a row is from. "
            "Set `columns.name` to the one that does."
        )
    labels = table.names()
    table.require(
        np.isin(labels, list(events)), lambda _: "this event has no place. Add it under Event(s)"
    )
    places = {axis: [str(events[label][i]) for label in labels] for i, axis in enumerate(AXES)}
    return group_rows(
        replace(table, others=dict(places)).using({axis: axis for axis in AXES}), whole
    )
