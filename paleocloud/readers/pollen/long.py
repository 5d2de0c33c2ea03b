"""A row for each sample and taxon, as Neotoma's R package writes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from paleocloud.messages import Notes, listing
from paleocloud.readers.pollen.sample_ages import time_headings
from paleocloud.readers.pollen.taxa import DESCRIPTORS, are_counts
from paleocloud.readers.tables.column import Column, as_column, labels
from paleocloud.readers.tables.header import Aliases, distinct, heading_key, match_columns
from paleocloud.readers.tables.table import Table

_PAIR: Aliases = {
    "variable_name": ("taxon", "taxon_name", "taxa", "species", "variable"),
    "value": ("count", "counts", "abundance", "percent", "percentage"),
}
_SAMPLE: Aliases = {"sample_id": ("sample", "sample_name", "analysis_unit_id")}


def _headings(table: Table, known: Aliases) -> dict[str, str]:
    others = list(table.others)
    return {key: others[positions[0]] for key, positions in match_columns(others, known).items()}


def is_long(table: Table) -> bool:
    return len(_headings(table, _PAIR)) == len(_PAIR)


def widened(table: Table, notes: Notes) -> tuple[Table, list[str]]:
    """The table with a row a sample, and the headings that were its variables."""
    headings = _headings(table, {**_PAIR, **DESCRIPTORS})
    about = {key: table.others[heading] for key, heading in headings.items()}
    value = as_column(about.pop("value"))
    rest = {h: column for h, column in table.others.items() if h not in headings.values()}
    ids = [h for h in _headings(table, _SAMPLE).values() if all(rest[h])]
    times = time_headings(list(rest))
    levels = [*times, *(h for h in rest if heading_key(h).startswith(("depth", "dataset")))]
    sample, firsts = _groups([*table.columns.values(), *(rest[h] for h in ids or levels)], table)
    for heading in times:
        time = labels(rest[heading])
        if (time != time[firsts][sample]).any():
            notes.warn(
                f"{table.name}: some samples have several of '{heading}'. The first is used."
            )
    variable, examples = _groups(list(about.values()), table)
    codes = np.zeros((len(firsts), len(examples)), value.codes.dtype)
    codes[sample, variable] = value.codes
    amount = labels(value)
    kept = np.zeros(codes.shape, np.min_scalar_type(amount.max()))
    kept[sample, variable] = amount
    table.require(
        kept[sample, variable] == amount,
        lambda i: (
            f"a later row gives {about['variable_name'][i]} another value in the same sample. "
            "Tell the samples apart with a column sampleid, depth or age"
        ),
    )
    variables = [{key: column[i] for key, column in about.items()} for i in examples.tolist()]
    names, counts = [entry["variable_name"] for entry in variables], are_counts(variables)
    if left := [name for name, count in zip(names, counts, strict=True) if not count]:
        notes.tell(f"{table.name}: not pollen counts, and not used: {listing(left)}.")
    used = [i for i, name in enumerate(names) if name and counts[i]]
    taxa = {
        heading: Column(codes[:, i], value.texts)
        for heading, i in zip(distinct(names[i] for i in used), used, strict=True)
    }
    of_sample = {h: as_column(column)[firsts] for h, column in rest.items()}
    wide = replace(
        table,
        columns={key: as_column(column)[firsts] for key, column in table.columns.items()},
        others={**of_sample, **taxa},
        rows=np.asarray(table.rows)[firsts].tolist(),
    )
    return wide, list(taxa)


def _groups(columns: Sequence[Sequence[str]], table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The group of each row, where rows alike in these columns are one, and each group's first row."""
    group = np.zeros(len(table), int)
    for column in columns:
        codes = labels(column)
        group = pd.factorize(group * (codes.max() + 1) + codes, size_hint=256)[0]
    return group, np.unique(group, return_index=True)[1]
