"""The text template of NOAA's World Data Service for Paleoclimatology."""

import re
from dataclasses import replace

import numpy as np

from paleocloud.messages import InputError, Notes
from paleocloud.readers.proxies.archive_text import PADDING, split_table
from paleocloud.readers.proxies.grouping import AXES, at_one_site, group_rows
from paleocloud.readers.proxies.markers import blank
from paleocloud.readers.proxies.materials import statements
from paleocloud.readers.proxies.records import Options, Reading, checked_place
from paleocloud.readers.proxies.samples import offer_of, read_samples, whole_record
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.header import distinct
from paleocloud.readers.tables.table import table_under

_EDGES = {"NS": ("southernmost_latitude", "northernmost_latitude"),
          "EW": ("westernmost_longitude", "easternmost_longitude")}  # fmt: skip
_EDGE = re.compile(r"(?i)(north|south|east|west)(?:ern)?[ _]?most[ _]?(lat|lon)\w*")
# What a spreadsheet shows in place of a number starts a row of data, and no comment.
_SPREADSHEET_ERROR = re.compile(r"(?i)#(N/?A|[A-Z/0]+[!?]|#{2,})(?=[\s,;|\"]+[-+.\d#N]|$)")
_FREE_TEXT = re.compile(
    r"(?im)^\W*(NAME OF DATA ?SET:|NOAA Paleoclimatology Program"
    r"|World Data (Center|Service)[- A]* for Paleoclimatology)"
)
_WIDEST_SITE_DEG = 2
# Some files write the size of a measurement's own error in the same part.
_KIND_OF_ERROR = re.compile(
    r"(?i)(\d\d(\.\d)? ?% )?(one |two |[12] )?"
    r"(standard (dev|err)|sigma|confidence|unspecified|(range )?(lower|upper) bound|root mean)"
)
_NO_MEASURE = ("age", "depth", "radiocarbon age", "number of samples", "sample identification")
# A variable's line: what, material, error, units, seasonality, archive, detail, method, format
# and, in later templates, remarks.
_PARTS = 10
_WHAT, _MATERIAL, _ERROR, _UNITS, _SEASON, _DETAIL, _REMARKS = 0, 1, 2, 3, 4, 6, 9


def is_noaa(content: str) -> bool:
    return bool(re.search(r"(?im)^\W*#\W*north(ern)?[ _]?most[ _]?lat", content))


def free_text_error(content: str, name: str) -> InputError | None:
    """The refusal of a file from NOAA's archive that does not follow its template, if this is one."""
    if not _FREE_TEXT.search(content):
        return None
    return InputError(
        f"{name}: this is NOAA's older free-text format, which states no place or units in a fixed "
        "form, and is not read. Fetch the study's template file (its name often ends in -noaa.txt) "
        "or LiPD file, or copy the table into a CSV file with columns lat, lon, age or year, and value."
    )


def read_noaa(content: str, name: str, options: Options, notes: Notes) -> Reading:
    lines = [
        re.sub(r'^[ \xa0"]+(?=#)(?!#[A-Z/0]+[!?]?")', "", line) for line in content.split("\n")
    ]
    pairs = (re.match(r'#[\s,;|"]*([\w ]+?)\s*:(.*)', line) for line in lines)
    keys = {_key(pair[1]): pair[2].strip(PADDING) for pair in pairs if pair}
    table = table_under(split_table(_data_lines(lines), name, notes, spaces=r"\s+"), name)
    for marker in filter(
        None, re.split(r"[,;]\s|\sor\s", keys.get("missing_values", keys.get("missing_value", "")))
    ):
        table = blank(table, marker.strip())
    described = _descriptions(lines, list(table.others))
    units = {heading: _units(heading, parts, keys) for heading, parts in described.items()}
    roles = {heading: _role(parts) for heading, parts in described.items()}
    remarks = {h: f"{parts[_DETAIL]}; {parts[_REMARKS]}" for h, parts in described.items()}
    offer = offer_of(table, units, archive=True, roles=roles).with_levels(remarks)
    table, samples = read_samples(table, offer, options, notes)
    parts = described[table.headings["value"]]
    whole = whole_record(samples, name, offer, table.headings["value"])
    whole = replace(
        whole,
        season=parts[_SEASON] or whole.season,
        proxy_type=parts[_WHAT] or whole.proxy_type,
        material=statements(parts[_MATERIAL], keys.get("species_name", ""), whole.material),
        remarks=statements(parts[_DETAIL], parts[_REMARKS]),
        archive=keys.get("archive") or keys.get("data_type", ""),
    )
    if not all(axis in table for axis in AXES):
        table = at_one_site(table, keys.get("site_name") or name, *_place(keys, name, notes))
    return Reading(group_rows(table, whole, notes))


def _key(text: str) -> str:
    """A key of the description, as the template spells it."""
    if edge := _EDGE.fullmatch(text):
        return f"{edge[1]}ernmost_{'latitude' if edge[2].lower() == 'lat' else 'longitude'}".lower()
    return text.lower().replace(" ", "_")


def _data_lines(lines: list[str]) -> list[tuple[int, str]]:
    """The table after the variables or, with none, the last: a chronology may come before it."""
    rows = [
        (number, line)
        for number, line in enumerate(lines, 1)
        if line.strip(PADDING) and (line[0] != "#" or _SPREADSHEET_ERROR.match(line))
    ]
    marks = [i for i, line in enumerate(lines) if re.match(r"##\s*\w|#\s*Data\W*$", line)]
    if not marks and rows:
        marks = [i for i, line in enumerate(lines[: rows[-1][0]]) if re.match(r"#\s*-{5}", line)]
    return [row for row in rows if row[0] > max(marks, default=0)]


def _descriptions(lines: list[str], headings: list[str]) -> dict[str, list[str]]:
    """The parts of each column's description, found by its short name or else by its position."""
    # A short name runs to a tab or, on a line without one, to a space or another separator.
    variable = r'##\s*([^\t,;|"]+?(?= *\t\s*\S)|[^\s,;|"]+)(?:\s+|[,;|]\s*)"?(.*)'
    matches = [match for line in lines if (match := re.match(variable, line))]
    names = distinct(match[1].lower() for match in matches)
    texts = dict(zip(names, (match[2] for match in matches), strict=True))
    known = {heading.lower() for heading in headings}
    described = {}
    for position, heading in enumerate(headings):
        name = heading.lower()
        if name not in texts and len(names) == len(headings) and names[position] not in known:
            name = names[position]
        parts = [part.strip(PADDING) for part in texts.get(name, "").split(",", _PARTS - 1)]
        described[heading] = parts + [""] * (_PARTS - len(parts))
    return described


def _role(parts: list[str]) -> str:
    """What a variable's description says that it is, unless that is a measurement."""
    what = parts[_WHAT].lower()
    return parts[_ERROR] if _KIND_OF_ERROR.match(parts[_ERROR]) else what * (what in _NO_MEASURE)


def _units(heading: str, parts: list[str], keys: dict[str, str]) -> str:
    """A time with no units of its own has the collection's."""
    bare_time = heading.lower() in ("age", "time") and not parts[_UNITS]
    return keys.get("time_unit", "") if bare_time else parts[_UNITS]


def _place(keys: dict[str, str], name: str, notes: Notes) -> tuple[float, float]:
    """The middle of the site's box, if that is small enough to be one place."""
    middle = []
    for hemispheres, edges in _EDGES.items():
        try:
            first, last = (cells.coordinate(keys.get(edge, ""), hemispheres) for edge in edges)
        except ValueError as error:
            raise InputError(f"{name}, Site_Information: {error}.") from None
        extent = last - first if abs(last - first) >= 360 else (last - first + 180) % 360 - 180
        if abs(extent) > _WIDEST_SITE_DEG:
            raise InputError(
                f"{name}: the site spans {first:g} to {last:g} degrees, a region rather than one "
                "place. Set `columns.lat` and `columns.lon`, or leave the file out."
            )
        if extent and np.isfinite(extent):
            notes.warn(f"{name}: the site is a box, so the record was put at its middle.")
        middle.append(first + extent / 2)
    return checked_place(middle[0], middle[1], f"{name}, Site_Information")
