"""Proxy records from a tidy table: a row a sample, with its place."""

import re
import unicodedata
from dataclasses import replace

from paleocloud.messages import Notes, closest, listing
from paleocloud.readers.proxies.by_time import by_time
from paleocloud.readers.proxies.grouping import group_rows
from paleocloud.readers.proxies.headings import Offer
from paleocloud.readers.proxies.markers import without_markers
from paleocloud.readers.proxies.records import ROLES, Options, Reading, Record
from paleocloud.readers.proxies.samples import offer_of, read_samples, whole_record
from paleocloud.readers.tables.header import heading_key
from paleocloud.readers.tables.table import Table


def tidy_records(table: Table, source: str, options: Options, notes: Notes) -> Reading:
    table = by_time(table, options, notes)
    offer = offer_of(table)
    table, samples = read_samples(table, offer, options, notes)
    unused = [heading for heading in table.others if heading not in table.headings.values()]
    if (samples.year % 1 > 0).any():  # a month and a day have then placed the samples
        unused = [heading for heading in unused if heading_key(heading) not in ("month", "day")]
    if "name" in table and table.headings["name"].lower() != "name":
        notes.tell(f"{table.name}: records are named by '{table.headings['name']}'.")
    if unused:
        notes.tell(f"{table.name}: columns not used: {listing(unused)}.")
    spare = [role for role in ROLES if role not in table]
    for heading in (h for h in unused if heading_key(h) not in ROLES):
        if meant := closest(heading_key(heading), spare, cutoff=0.8):
            notes.warn(f"{table.name}: the column '{heading}' is not used. Did you mean '{meant}'?")
    records = group_rows(
        table, whole_record(samples, source, offer, table.headings["value"]), notes
    )
    if "units" in table or "variable" in table:
        records = [_within_range(record, table.name, notes) for record in records]
    if "name" in table:
        _note_duplicates(records, table.name, notes)
    return Reading(records)


def _within_range(record: Record, where: str, notes: Notes) -> Record:
    """A column of several quantities hides a marker that is plain within one record."""
    offer = Offer(where, {record.name: record.units}, bool)
    value = without_markers(record.samples.value, "value", record.name, offer, notes)
    return replace(record, samples=replace(record.samples, value=value))


def _note_duplicates(records: list[Record], where: str, notes: Notes) -> None:
    """Names at one place that differ only in case or punctuation are probably one record."""
    seen: dict[tuple[str, float, float], str] = {}
    duplicates = []
    for record in records:
        spelling = re.sub(r"\W+", "", unicodedata.normalize("NFKC", record.name).casefold())
        if (
            first := seen.setdefault((spelling, record.lat, record.lon), record.name)
        ) != record.name:
            duplicates.append(f"'{first}' and '{record.name}'")
    if duplicates:
        notes.warn(
            f"{where}: {listing(duplicates, 3)} are separate records. Spell them alike if they are one."
        )
