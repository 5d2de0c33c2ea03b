"""PANGAEA's tab-delimited export: a description between /* and */, then one table."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.readers.proxies.archive_text import PADDING, split_table
from paleocloud.readers.proxies.columns import LABELS
from paleocloud.readers.proxies.error_words import unnumbered
from paleocloud.readers.proxies.grouping import AXES, at_one_site, group_rows
from paleocloud.readers.proxies.materials import material_in, raw_proxy_in
from paleocloud.readers.proxies.records import Options, Reading, Record, checked_place
from paleocloud.readers.proxies.samples import offer_of, read_samples, whole_record
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.header import match_columns
from paleocloud.readers.tables.table import Table, table_under

_SEASON = re.compile(r"\((\d{1,2}-\d{1,2}|\d{1,2})\)|\b(sum|win|summer|winter|warm|cold|spr|aut)\b")
# Questionable, not valid, unknown, individually defined, and beyond a limit of detection.
_FLAGGED = re.compile(r"[?/*#<>]\s*[-+]?\.?\d[\d.eE+-]*")
_ABBREVIATED = {"sum": "summer", "win": "winter", "spr": "spring", "aut": "autumn"}


def is_pangaea(content: str) -> bool:
    return bool(
        re.search(r"^\W*/\*\s*DATA DESCRIPTION", content[:2000], re.MULTILINE | re.IGNORECASE)
    )


def read_pangaea(content: str, name: str, options: Options, notes: Notes) -> Reading:
    lines = content.split("\n")
    end = next((i for i, line in enumerate(lines) if line.strip(PADDING) == "*/"), None)
    if end is None:
        raise InputError(f"{name}: no line '*/' ends PANGAEA's description. Fetch the file again.")
    sections = sections_of(lines[:end])
    below = list(enumerate(lines[end + 1 :], end + 2))
    table = table_under(split_table(below, name, notes, spaces=r"\s{2,}|(?<=\d) (?=[-\d])"), name)
    parameters = _parameters(sections.get("parameter(s)", []), list(table.others))
    table, flagged = _without_flagged(table)
    long_names = {h: re.split(r"[\[(*]", line)[0] for h, line in parameters.items()}
    remarks = {
        h: f"{_part(line, 'COMMENT')}; {_part(line, 'METHOD')}" for h, line in parameters.items()
    }
    offer = offer_of(table, archive=True, roles=_stated_roles(long_names)).with_levels(remarks)
    table, samples = read_samples(table, offer, options, notes)
    heading = table.headings["value"]
    for used in table.headings.values():
        if flagged[used]:
            notes.warn(
                f"{name}: {counted(flagged[used], 'cell')} of '{used}' with a quality flag "
                "(? / * # < >) taken as missing."
            )
    about = parameters.get(heading, "")
    title = re.split(r"\s*(?:\[|\* |\([^()]*\)\s*(?:\*|$))", about)[0]
    found = _SEASON.search(heading.partition("[")[0])
    season = found[1] or _ABBREVIATED.get(found[2], found[2]) if found else ""
    whole = whole_record(samples, name, offer, heading)
    whole = replace(
        whole,
        season=season or whole.season,
        proxy_type=raw_proxy_in(title) or raw_proxy_in(about) or whole.proxy_type,
        material=material_in(title) or whole.material,
        remarks=_part(about, "COMMENT"),
    )
    return Reading(_placed(table, whole, event_places(sections.get("event(s)", []), name), notes))


def _parameters(lines: list[str], headings: list[str]) -> dict[str, str]:
    """Each column's line of description: in order, or by short name if the counts differ."""
    if len(lines) == len(headings):
        return dict(zip(headings, lines, strict=True))
    found, spare = {}, list(lines)
    for heading in headings:
        short_name = unnumbered(heading).partition(" [")[0]
        if line := next((line for line in spare if f"({short_name})" in line), None):
            found[heading] = line
            spare.remove(line)
    return found


def _part(parameter: str, key: str) -> str:
    """What follows '* COMMENT:', or another key, in a parameter's line."""
    part = re.search(rf"\* {key}[\w/]*:(.*?)(?= \* [A-Z/]+:|$)", parameter)
    return part[1].strip() if part else ""


def _without_flagged(table: Table) -> tuple[Table, dict[str, int]]:
    """The table with its flagged numbers emptied, and how many each column had."""
    flagged = {
        heading: {cell for cell in set(column) if _FLAGGED.fullmatch(cell)}
        for heading, column in table.others.items()
        if not match_columns([heading], LABELS)
    }
    others, counts = dict(table.others), Counter[str]()
    for heading, bad in flagged.items():
        if bad:
            counts[heading] = sum(cell in bad for cell in others[heading])
            others[heading] = ["" if cell in bad else cell for cell in others[heading]]
    return replace(table, others=others), counts


def _stated_roles(long_names: dict[str, str]) -> dict[str, str]:
    """What a parameter's full name adds to its heading: 'Age, 14C AMS' is headed 'Age dated'."""
    qualifiers = {heading: text.partition(",")[2].strip() for heading, text in long_names.items()}
    telling = r"(?i)14c|calibrated|error|standard deviation|uncertainty|confidence|sigma|σ"
    return {heading: text for heading, text in qualifiers.items() if re.search(telling, text)}


def sections_of(lines: list[str]) -> dict[str, list[str]]:
    """The lines under each key; an indented line continues the last."""
    sections: dict[str, list[str]] = {}
    current: list[str] = []
    for line in lines:
        if key := re.match(r'"?([A-Za-z][\w ()/]*):(.*)', line) or re.match(
            r"\s+(\w+\(s\)):(.*)", line
        ):
            current, line = sections.setdefault(key[1].lower(), []), key[2]
        if entry := cells.tidy(line).strip(PADDING):
            current.append(entry)
    return sections


def event_places(lines: list[str], name: str) -> dict[str, tuple[float, float]]:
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
            # One event of many at 0, 0 is pointed out later, and costs the others nothing.
            spared = len(lines) > 1 and place == (0, 0)
            events[label] = place if spared else checked_place(*place, f"{name}, event {label}")
    return events


def _placed(
    table: Table, whole: Record, events: dict[str, tuple[float, float]], notes: Notes
) -> list[Record]:
    if all(axis in table for axis in AXES):
        return group_rows(table, whole, notes)
    if not events:
        raise InputError(
            f"{table.name}: neither an event nor a column gives latitude and longitude. Add them, "
            "or set `columns.lat` and `columns.lon`."
        )
    if len(events) == 1:
        ((label, (lat, lon)),) = events.items()
        return group_rows(at_one_site(table, label or table.name, lat, lon), whole, notes)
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
        replace(table, others=dict(places)).using({axis: axis for axis in AXES}), whole, notes
    )
