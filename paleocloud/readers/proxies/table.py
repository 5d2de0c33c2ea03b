"""Proxy records from a tidy table: a row a sample, with its place."""

import re
import unicodedata

from paleocloud.messages import Notes, closest, listing
from paleocloud.readers.proxies.grouping import group_rows
from paleocloud.readers.proxies.records import ROLES, Options, Reading, Record
from paleocloud.readers.proxies.samples import offer_of, read_samples, whole_record
from paleocloud.readers.tables.header import heading_key
from paleocloud.readers.tables.table import Table


def tidy_records(table: Table, source: str, options: Options, notes: Notes) -> Reading:
    offer = offer_of(table)
    table, samples = read_samples(table, offer, options, notes)
    unused = [heading for heading in table.others if heading not in table.headings.values()]
    if "name" in table and table.headings["name"].lower() != "name":
        notes.tell(f"{table.name}: records are named by '{table.headings['name']}'.")
    if unused:
        notes.tell(f"{table.name}: columns not used: {listing(unused)}.")
    for heading in unused:
        if meant := closest(heading_key(heading), [r for r in ROLES if r not in table], cutoff=0.8):
            notes.warn(f"{table.name}: the column '{heading}' is not used. Did you mean '{meant}'?")
    records = group_rows(table, whole_record(samples, source, offer, table.headings["value"]))
    if "name" in table:
        _note_twins(records, table.name, notes)
    return Reading(records)


def _note_twins(records: list[Record], where: str, notes: Notes) -> None:
    """Names at one place that differ only in case or punctuation are probably one record."""
    seen: dict[tuple[str, float, float], str] = {}
    twins = []
    for record in records:
        spelling = re.sub(r"\W+", "", unicodedata.normalize("NFKC", record.name).casefold())
        if (
            first := seen.setdefault((spelling, record.lat, record.lon), record.name)
        ) != record.name:
            twins.append(f"'{first}' and '{record.name}'")
    if twins:
        notes.warn(
            f"{where}: {listing(twins, 3)} are separate records. Spell them alike if they are one."
        )
