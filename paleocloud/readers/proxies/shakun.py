"""The deglacial temperatures of Shakun et al. (2012): a sheet a record, and one of metadata."""

import itertools
import re
from dataclasses import replace

from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.proxies.records import Implied, Options, Reading, Record, summarise
from paleocloud.readers.proxies.samples import offer_of, read_samples
from paleocloud.readers.tables.header import best_header, heading_key
from paleocloud.readers.tables.table import PLACE, Table, table_from_rows, table_under
from paleocloud.readers.tables.workbook import Sheets

METADATA = "METADATA"
_KNOWN = {
    "lat": PLACE["lat"],
    "lon": PLACE["lon"],
    "core": (),
    "location": (),
    "proxy": (),
    "reference": (),
}
_SUFFIX = re.compile(r"(.+?)(?:[_ ](UK'37|TEX86|MgCa|MBTCBT)|_(\w+))?")
_IMPLIED = Implied(sd=1.5, offset=True, shared_error=True)  # Weitzel (2019), §4.3.1
PUBLISHED = "Published age"
_ANOMALIES = ("Beringia", "EDML", "Dome", "Vostok")
_ENDING_GAP = 100  # blank rows; what stands so far below a table is out of its author's sight


def _is_record(rows: list[list[str]]) -> bool:
    return len(rows) > 2 and PUBLISHED in rows[0]


def is_shakun(sheets: Sheets) -> bool:
    return METADATA in sheets and any(map(_is_record, sheets.values()))


def record_sheets(sheets: Sheets, options: Options) -> list[str]:
    return [t for t, rows in sheets.items() if _is_record(rows) and options.sheet in (None, t)]


def read_shakun(sheets: Sheets, name: str, options: Options, notes: Notes) -> Reading:
    wanted = record_sheets(sheets, options)
    if METADATA not in sheets or not wanted:
        raise InputError(
            f"{name}: Shakun's workbook has a sheet {METADATA} and record sheets with a column "
            f"'{PUBLISHED}', which were not found. Check `format` and `sheet`."
        )
    rows = list(enumerate(sheets[METADATA], 1))
    if best_header(rows, _KNOWN, tuple(_KNOWN))[0] < len(_KNOWN):
        raise InputError(
            f"{name}: its sheet {METADATA} has the layout of neither Shakun's workbook nor "
            f"Marcott's. Head its columns {listing(_KNOWN)}, or save the records as one table."
        )
    metadata = table_from_rows(
        rows, f"{name} ({METADATA})", _KNOWN, tuple(_KNOWN), point_is_decimal=True
    )
    asked = options.columns.get("age")
    remarks = Notes()
    tables = {title: samples_table(sheets[title], f"{name} ({title})", remarks) for title in wanted}
    if asked and not any(_age(table, asked, "") for table, _ in tables.values()):
        raise InputError(
            f"{name}: columns.age = '{asked}' is in no sheet. Choose '{PUBLISHED}', "
            "'Marine04 age' or 'Marine09 age'."
        )
    records = [_record(title, *tables[title], metadata, name, options, remarks) for title in wanted]
    summarise(remarks, notes)
    if anomalies := [title for title in wanted if title.startswith(_ANOMALIES)]:
        notes.warn(f"{name}: {listing(anomalies)} are anomalies; other records are absolute.")
    return Reading(records)


def samples_table(rows: list[list[str]], where: str, notes: Notes) -> tuple[Table, dict[str, str]]:
    """The columns left of the radiocarbon dates, and their units from the second row."""
    ages = rows[0].index(PUBLISHED)
    gaps = [-1, *(i for i, heading in enumerate([*rows[0], ""]) if not heading)]
    block = slice(max(i for i in gaps if i < ages) + 1, min(i for i in gaps if i > ages))
    left = [(number, row[block]) for number, row in enumerate(rows, 1) if number != 2]
    table = table_under(_above_gap(left, where, notes), where, point_is_decimal=True)
    units = (re.sub("[()]", "", cell).strip() for cell in rows[1][block])
    return table, dict(zip(table.others, units, strict=False))


def _above_gap(
    rows: list[tuple[int, list[str]]], where: str, notes: Notes
) -> list[tuple[int, list[str]]]:
    """A sheet that began as a copy of a longer one may keep that core's last rows."""
    filled = [(number, row) for number, row in rows if any(map(str.strip, row))]
    for count, ((above, _), (below, _)) in enumerate(itertools.pairwise(filled), 1):
        if below - above > _ENDING_GAP:
            notes.warn(
                f"{where}: rows that follow {_ENDING_GAP} or more blank ones were not read, since "
                "they may be left over from another table. Close the gap if they belong to it."
            )
            return filled[:count]
    return filled


def _age(table: Table, wanted: str, otherwise: str) -> str:
    """Marine and terrestrial calibrations of one year are the same choice."""
    keys = {heading_key(h).replace("intcal", "marine"): h for h in table.others}
    return keys.get(heading_key(wanted).replace("intcal", "marine"), otherwise)


def _record(
    title: str,
    table: Table,
    units: dict[str, str],
    metadata: Table,
    name: str,
    options: Options,
    notes: Notes,
) -> Record:
    age = _age(table, options.columns.get("age", "Marine04 age"), PUBLISHED)
    value = next((h for h in table.others if "temperature" in h.lower()), "Published temperature")
    options = replace(options, columns={"value": value, **options.columns, "age": age})
    offer = offer_of(table, units)
    table, samples = read_samples(table, offer, options, notes)
    row = _row_of(title, metadata)
    lat, lon = metadata.places()
    stated = units[table.headings["value"]]
    season = "summer" if "warm" in stated else ""
    proxy = metadata.columns["proxy"][row]
    return Record(
        title.strip(),
        lat[row],
        lon[row],
        samples,
        name,
        season,
        proxy,
        stated.removeprefix("T_warm "),
        _IMPLIED,
        offer.quantity_of(table.headings["value"]),
    )


def _bare(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.lower())


def _row_of(title: str, metadata: Table) -> int:
    """A sheet's row, found by name: the sheets are not quite in the order of the rows."""
    parts = _SUFFIX.fullmatch(title.strip())
    core, hint = (_bare(parts[1]), _bare(parts[2] or parts[3] or "")) if parts else ("", "")
    column = {key: list(map(_bare, cells)) for key, cells in metadata.columns.items()}
    names = [
        core_name or location
        for core_name, location in zip(column["core"], column["location"], strict=True)
    ]
    rows = [i for i, known in enumerate(names) if core in known]
    rows = [i for i in rows if hint in column["proxy"][i] + column["reference"][i]] or rows
    rows = [i for i in rows if names[i].startswith(core)] or rows
    if len(rows) != 1:
        raise InputError(
            f"{metadata.name}: {len(rows)} rows fit the sheet '{title}', so its place is unknown. "
            "Name the sheet as its row names the core."
        )
    return rows[0]
