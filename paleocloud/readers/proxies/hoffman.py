"""The Last Interglacial sea temperatures of Hoffman et al. (2017), with a sheet for each record."""

from dataclasses import replace

import numpy as np

from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.readers.proxies.records import (
    TEMPERATURE,
    Implied,
    Options,
    Reading,
    Record,
    summarise,
)
from paleocloud.readers.proxies.samples import offer_of, read_samples
from paleocloud.readers.tables.table import table_under
from paleocloud.readers.tables.workbook import Sheets

# As Chen (2025) identifies them from the paper's Table S1; the workbook does not mark them.
SUMMER = (
    "M23323-1_UK37", "EW9302-JPC8", "ODP 980", "NA87-25", "NEAP18k", "MD04-2845", "SU92-03",
    "CH69-K09", "MD95-2040_Foram", "SU90-03", "MD95-2036", "KNR140-37JPC", "ODP 1089_Radiolaria",
    "MD94-101", "PS2489-2", "MD84-527", "MD94-102", "MD88-770_Diatom", "MD02-2488",
)  # fmt: skip
_COLUMNS = {"value": "SST mean", "age": "Age (yr)"}
_BOUNDS = {"lower": "SST -2sd", "upper": "SST +2sd"}
_MARKS = {"ID", "Longitude", "Latitude", *_COLUMNS.values()}


def _is_record(rows: list[list[str]]) -> bool:
    return len(rows) > 1 and {cell.strip() for cell in rows[0]} >= _MARKS


def is_hoffman(sheets: Sheets) -> bool:
    return any(_is_record(rows) and "Tie Point Age (yr)" in rows[0] for rows in sheets.values())


def read_hoffman(sheets: Sheets, name: str, options: Options, notes: Notes) -> Reading:
    wanted = [title for title, rows in sheets.items() if _is_record(rows) and title != "TEMPLATE"]
    wanted = [title for title in wanted if options.sheet in (None, title)]
    if not wanted:
        raise InputError(
            f"{name}: no sheet read has the headings {listing(sorted(_MARKS))} of a Hoffman "
            "record. Check `format` and `sheet`."
        )
    bounds = {} if options.columns.keys() & {"sd", *_BOUNDS} else _BOUNDS
    options = replace(options, columns={**_COLUMNS, **bounds, **options.columns})
    remarks = Notes()
    records = [_record(title, sheets[title], name, options, remarks) for title in wanted]
    summarise(remarks, notes)
    if others := [title for title in sheets if title not in wanted]:
        notes.tell(f"{name}: {counted(len(others), 'sheet')} not used: {listing(others)}.")
    return Reading(records)


def _record(title: str, rows: list[list[str]], name: str, options: Options, notes: Notes) -> Record:
    table = table_under(enumerate(rows, 1), f"{name} ({title})", point_is_decimal=True)
    # The tie points' errors are no sample's age error: dating is already in the SST bounds.
    others = {key: column for key, column in table.others.items() if not key.startswith("Tie")}
    table = replace(table, others=others)
    table, samples = read_samples(table, offer_of(table), options, notes)
    # Longer columns of raw measurements run on below the reconstruction.
    samples = samples.take(np.isfinite(samples.year) | np.isfinite(samples.value))
    top = replace(table, columns={key: column[:1] for key, column in table.columns.items()})
    (lat,), (lon,) = top.places()
    proxy = top.columns.get("proxy_type", [""])[0]
    implied = Implied(summer=title.strip() in SUMMER)
    record = Record(title.strip(), lat, lon, samples, name, "annual", proxy, "degC", implied)
    return replace(record, quantity=TEMPERATURE, archive="MarineSediment")
