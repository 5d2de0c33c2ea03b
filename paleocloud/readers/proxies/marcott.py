"""The Holocene temperatures of Marcott et al. (2013): a sheet a record, and one of metadata."""

import re
from dataclasses import replace

import numpy as np

from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.proxies import shakun
from paleocloud.readers.proxies.records import (
    TEMPERATURE,
    Dropped,
    Implied,
    Options,
    Reading,
    Record,
    checked_place,
    summarise,
)
from paleocloud.readers.proxies.samples import offer_of, read_samples
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.header import best_header, heading_key, match_columns
from paleocloud.readers.tables.table import PLACE
from paleocloud.readers.tables.workbook import Sheets

_KNOWN = {
    "number": (),
    "core": ("location_core",),
    "lat": PLACE["lat"],
    "lon": PLACE["lon"],
    "proxy": (),
    "calibration": ("temperature_calibration_reference", "temperature_calibration"),
    "season": ("published_seasonal_interpretation",),
}
_REQUIRED = ("number", "core", "lat", "lon")
_RECALIBRATED = re.compile(r"(?i)(marine|intcal|shcal)\d+ age")


def is_marcott(sheets: Sheets) -> bool:
    rows = enumerate(sheets.get(shakun.METADATA, []))
    return shakun.is_shakun(sheets) and best_header(rows, _KNOWN, _REQUIRED)[0] == len(_REQUIRED)


def read_marcott(sheets: Sheets, name: str, options: Options, notes: Notes) -> Reading:
    wanted = shakun.record_sheets(sheets, options)
    if not wanted or not is_marcott(sheets):
        raise InputError(
            f"{name}: it lacks the layout of Marcott's workbook, with numbered cores in a sheet "
            f"{shakun.METADATA} and a sheet for each. Check `format` and `sheet`."
        )
    metadata, reading, remarks = _metadata(sheets[shakun.METADATA]), Reading([]), Notes()
    for title in wanted:
        about = _row_of(title, sheets[title], metadata, name)
        if cells.is_number(about["lat"]) and cells.is_number(about["lon"]):
            reading.records.append(
                _record(title.strip(), sheets[title], about, name, options, remarks)
            )
        else:
            place = f"latitude '{about['lat']}', longitude '{about['lon']}'"
            reading.dropped.append(
                Dropped(title.strip(), "it has no single place", name, "", place)
            )
    summarise(remarks, notes)
    if anomalies := [record.name for record in reading.records if record.implied.offset]:
        notes.warn(f"{name}: {listing(anomalies)} are anomalies; other records are absolute.")
    return reading


def _metadata(rows: list[list[str]]) -> list[dict[str, str]]:
    """The numbered rows; others carry on a reference, or are footnotes."""
    start = best_header(enumerate(rows), _KNOWN, _REQUIRED)[1]
    columns = match_columns(rows[start], _KNOWN)
    said = [{key: row[at[0]].strip() for key, at in columns.items()} for row in rows[start + 1 :]]
    return [dict.fromkeys(_KNOWN, "") | about for about in said if about["number"].isdigit()]


def _row_of(
    title: str, rows: list[list[str]], metadata: list[dict[str, str]], name: str
) -> dict[str, str]:
    """By the sheet's number, since several cores are spelt differently in the two places."""
    numbered = heading_key(rows[1][0]) == "uniqueid"
    key, wanted = ("number", rows[2][0]) if numbered else ("core", title)
    matches = [about for about in metadata if heading_key(about[key]) == heading_key(wanted)]
    if len(matches) != 1:
        raise InputError(
            f"{name}: {len(matches)} rows of {shakun.METADATA} fit the sheet '{title}', so its place "
            "is unknown. Give it its row's number as its Unique ID."
        )
    return matches[0]


def _record(
    title: str,
    rows: list[list[str]],
    about: dict[str, str],
    name: str,
    options: Options,
    notes: Notes,
) -> Record:
    table, units = shakun.samples_table(rows, f"{name} ({title})", notes)
    value = [h for h in table.others if h.lower().startswith("published temp")] or ["temperature"]
    asked = options.columns.get("age", "Marine09 age")
    recalibrated = next(filter(_RECALIBRATED.fullmatch, table.others), shakun.PUBLISHED)
    age = recalibrated if _RECALIBRATED.fullmatch(asked) else asked
    options = replace(options, columns={"value": value[-1], **options.columns, "age": age})
    offer = offer_of(table, units)
    table, samples = read_samples(table, offer, options, notes)
    heading = table.headings["value"]
    # The radiocarbon dates beside them may run on below the samples.
    samples = samples.take(np.isfinite(samples.year) | np.isfinite(samples.value))
    quantity = offer.quantity_of(heading)
    stated = re.match(r"±\s*([\d.]+) ?°?C", about["calibration"])
    if stated and quantity == TEMPERATURE and np.isnan(samples.sd).all():
        notes.tell(f"{table.name}: the sd is the uncertainty in {shakun.METADATA}, taken as 1σ.")
        samples = replace(samples, sd=np.full(len(samples.sd), float(stated[1])))
    return Record(
        title,
        *checked_place(float(about["lat"]), float(about["lon"]), table.name),
        samples,
        name,
        _season(about["season"]),
        about["proxy"],
        "degC" if quantity == TEMPERATURE else units[heading],
        Implied(offset=True, baseline="anomaly")
        if any("anomal" in unit.lower() for unit in units.values())
        else Implied(),
        quantity,
    )


def _season(text: str) -> str:
    """'Late Spring to Summer' is summer; 'Winter and Summer**' and 'Spring to Winter' are the year."""
    said = set(re.findall("annual|spring|summer|winter", text.lower()))
    if said in ({"summer"}, {"spring", "summer"}):
        return "summer"
    return "winter" if said == {"winter"} else "annual" if said else text
