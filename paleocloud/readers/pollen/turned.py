"""A row a taxon and a column a sample, as Tilia and Neotoma's Explorer have it."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.pollen.taxa import DESCRIPTORS, are_counts, taxon_heading
from paleocloud.readers.tables.body import long_row_warnings, read_body
from paleocloud.readers.tables.cells import is_number
from paleocloud.readers.tables.column import Column
from paleocloud.readers.tables.header import Aliases, Rows, heading_key, match_columns
from paleocloud.readers.tables.table import Table, table_of_columns

Head = Sequence[tuple[int, list[str]]]

_LABELS: Aliases = {
    "name": ("taxon", "taxon_name", "taxa", "variable_name", "variable", "species"),
    "code": (),
    "taphonomy": (),
    **DESCRIPTORS,
}
_CHRONOLOGY_UNITS = re.compile(r"years? (BP|AD)", re.IGNORECASE)
NO_SAMPLE = re.compile("(remark|note|comment|total|sum)s?|mean|average")
_AGE_IN_RANGE = re.compile(r"[^/]*/([^/]*)/[^/]*")


def _labels(row: Sequence[str]) -> dict[str, int]:
    """The position of each column that describes the variables, if this is the row that heads them."""
    positions = {key: at[0] for key, at in match_columns(row[: len(_LABELS) + 1], _LABELS).items()}
    return positions if "name" in positions and len(positions) > 1 else {}


def is_turned(head: Head, required: Sequence[str], known: Aliases) -> bool:
    """Whether what heads the columns of other tables stands down the side of this one."""
    if any(_labels(row) and "value" not in map(heading_key, row) for _, row in head[:5]):
        return True
    side = [row[0] for _, row in head]
    if match_columns(side, known).keys() >= set(required):
        return True
    levels = [row for _, row in head if heading_key(row[0]) in ("age", "depth")]
    return any(re.match(r"-?\d", cell) for row in levels for cell in row[1:2])


def _below_titles(head: Head) -> int:
    """The first row with a number, or with words in most columns. A title may spill into a few."""
    beside = [list(filter(None, row[1:])) for _, row in head]
    most = max(map(len, beside))
    return next(
        (i for i, row in enumerate(beside) if 2 * len(row) > most or any(map(is_number, row))), 0
    )


def turned(head: Head, rest: Rows, name: str, known: Aliases, notes: Notes) -> Table:
    """The table with a row a sample. Samples with places of their own are named by the header."""
    described = [i for i, (_, row) in enumerate(head[:5]) if _labels(row)]
    start = described[0] if described else _below_titles(head)
    header = head[start][1]
    labels = _labels(header) or {"name": 0}
    if not any(header[max(labels.values()) + 1 :]):  # Tilia's samples need have no names
        header = header + [""] * (max(len(row) for _, row in head) - len(header))
    body = read_body(itertools.chain(head[start + 1 :], rest), header, name)
    notes.extend(Notes(warnings=long_row_warnings(body, header, name)))
    samples = np.flatnonzero(body.codes.any(axis=0))
    samples = samples[samples > max(labels.values())]
    if idle := [i for i in samples if NO_SAMPLE.fullmatch(heading_key(header[i]))]:
        notes.tell(f"{name}: columns not used: {listing(header[i] for i in idle)}.")
        samples = np.setdiff1d(samples, idle)
    if not samples.size:
        raise InputError(f"{name}: no column holds a sample. Add the counts beside the taxa.")
    variables = [
        {key: body.row(i)[at] for key, at in labels.items()} for i in range(len(body.numbers))
    ]
    top = [header[i] for i in samples]
    columns: list[tuple[str, Sequence[str]]] = []
    left = []
    for i, (about, count) in enumerate(zip(variables, are_counts(variables), strict=True)):
        label, code = about["name"] or about.get("code", ""), about.get("code", "")
        cells = Column(body.codes[i, samples], body.texts)
        if re.fullmatch(r"(?i)#chron\d*", code) or (
            _CHRONOLOGY_UNITS.search(about.get("units", "")) and not code.startswith("#")
        ):
            ages = [match[1] if (match := _AGE_IN_RANGE.fullmatch(c)) else c for c in cells]
            columns.append((f"age: {label} ({about.get('units') or label})", ages))
        elif match_columns([label], known):
            columns.append((label, cells))
        elif count and not code.startswith("#"):
            columns.append((taxon_heading(label, about), cells))
        else:
            left.append(label)
    if left:
        notes.tell(f"{name}: not pollen counts, and not used: {listing(left)}.")
    placed = match_columns([label for label, _ in columns], known)
    corner = header[0] if len(labels) == 1 else ""
    if heading_key(corner) in ("age", "depth", "year") or match_columns([corner], known).keys() - {
        "name"
    }:
        columns.append((corner, top))
    elif "lat" in placed and "name" not in placed and "name" in known and all(top):
        columns.append(("name", top))
    headings, cells_of = [label for label, _ in columns], [cells for _, cells in columns]
    table = table_of_columns(headings, cells_of, (samples + 1).tolist(), name, known)
    return replace(table, along="column")
