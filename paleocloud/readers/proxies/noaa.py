"""The text template of NOAA's World Data Service for Paleoclimatology."""

import re
from dataclasses import replace

import numpy as np

from paleocloud.messages import InputError, Notes
from paleocloud.readers.proxies.grouping import AXES, group_rows
from paleocloud.readers.proxies.markers import blank
from paleocloud.readers.proxies.materials import statements
from paleocloud.readers.proxies.records import Options, Reading, checked_place
from paleocloud.readers.proxies.samples import offer_of, read_samples, whole_record
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.table import table_under

_EDGES = {"NS": ("southernmost_latitude", "northernmost_latitude"),
          "EW": ("westernmost_longitude", "easternmost_longitude")}  # fmt: skip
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
    return bool(re.search(r"^\W*#\s*Northernmost_Latitude", content, re.MULTILINE | re.IGNORECASE))


def read_noaa(content: str, name: str, options: Options, notes: Notes) -> Reading:
    lines = [re.sub(r'^[ \xa0"]+(?=#)', "", line) for line in content.split("\n")]
    pairs = (re.match(r"#\s*([\w ]+?)\s*:(.*)", line) for line in lines)
    keys = {pair[1].lower().replace(" ", "_"): pair[2].strip(' \t"\xa0') for pair in pairs if pair}
    table = table_under(_data_rows(lines), name)
    for marker in filter(
        None, re.split(r"[,;]\s|\sor\s", keys.get("missing_values", keys.get("missing_value", "")))
    ):
        table = blank(table, marker.strip())
    variables = _variables(lines)
    described = {heading: variables.get(heading.lower(), [""] * _PARTS) for heading in table.others}
    units = {heading: _units(heading, parts, keys) for heading, parts in described.items()}
    roles = {heading: _role(parts) for heading, parts in described.items()}
    offer = offer_of(table, units, archive=True, roles=roles)
    table, samples = read_samples(table, offer, options, notes)
    parts = described[table.headings["value"]]
    whole = whole_record(samples, name, offer, table.headings["value"])
    whole = replace(
        whole,
        season=parts[_SEASON] or whole.season,
        proxy_type=parts[_WHAT] or whole.proxy_type,
        material=statements(
            parts[_MATERIAL],
            parts[_DETAIL],
            parts[_REMARKS],
            keys.get("species_name", ""),
            whole.material,
        ),
        archive=keys.get("archive") or keys.get("data_type", ""),
    )
    if all(axis in table for axis in AXES):
        return Reading(group_rows(table, whole))
    lat, lon = _place(keys, name, notes)
    return Reading([replace(whole, name=keys.get("site_name") or name, lat=lat, lon=lon)])


def _data_rows(lines: list[str]) -> list[tuple[int, list[str]]]:
    """The table after the variables or, with none, the last: a chronology may come before it."""
    marks = [i for i, line in enumerate(lines) if re.match(r"##\s*\w|#\s*Data\W*$", line)]
    rows = [(i, line) for i, line in enumerate(lines, 1) if line.strip() and line[0] != "#"]
    if marks:
        rows = [row for row in rows if row[0] > marks[-1]]
    elif rows:
        rules = [i for i, line in enumerate(lines[: rows[-1][0]]) if re.match(r"#\s*-{5}", line)]
        rows = [row for row in rows if row[0] > max(rules, default=0)]
    split = cells.tabbed if rows and "\t" in rows[0][1].strip() else str.split
    return [(number, split(line)) for number, line in rows]


def _variables(lines: list[str]) -> dict[str, list[str]]:
    """The parts of each variable's description, by its short name."""
    matches = (re.match(r"##\s*(\S+)\s+(.*)", line) for line in lines)
    return {
        line[1].lower(): [
            part.strip(' \t"')
            for part in [*line[2].split(",", _PARTS - 1), *[""] * _PARTS][:_PARTS]
        ]
        for line in matches
        if line
    }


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
