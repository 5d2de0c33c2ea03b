"""A row for each sample and taxon, as Neotoma's R package writes."""

from dataclasses import replace

import numpy as np

from paleocloud.messages import Notes, listing
from paleocloud.readers.pollen.rows import (
    core_headings,
    depth_headings,
    groups,
    headings_of,
    id_headings,
)
from paleocloud.readers.pollen.sample_ages import time_headings
from paleocloud.readers.pollen.taxa import DESCRIPTORS, are_counts, taxon_heading
from paleocloud.readers.tables.column import Column, as_column, labels
from paleocloud.readers.tables.header import Aliases, distinct
from paleocloud.readers.tables.table import Table

_PAIR: Aliases = {
    "variable_name": ("taxon", "taxon_name", "taxa", "species", "variable"),
    "value": ("count", "counts", "abundance", "percent", "percentage"),
}


def is_long(table: Table) -> bool:
    return len(headings_of(table, _PAIR)) == len(_PAIR)


def widened(table: Table, notes: Notes) -> tuple[Table, list[str]]:
    """The table with a row a sample, and the headings that were its variables."""
    headings = headings_of(table, {**_PAIR, **DESCRIPTORS})
    about = {key: table.others[heading] for key, heading in headings.items()}
    value = as_column(about.pop("value"))
    rest = {h: column for h, column in table.others.items() if h not in headings.values()}
    times = time_headings(list(rest))
    levels = id_headings(table) or [*times, *depth_headings(table), *core_headings(table)]
    sample, firsts = groups([*table.columns.values(), *(rest[h] for h in levels)], table)
    for heading in times:
        time = labels(rest[heading])
        if (time != time[firsts][sample]).any():
            notes.warn(
                f"{table.name}: some samples have several of '{heading}'. The first is used."
            )
    variable, examples = groups(list(about.values()), table)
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
        for heading, i in zip(
            distinct(taxon_heading(names[i], variables[i]) for i in used), used, strict=True
        )
    }
    of_sample = {h: as_column(column)[firsts] for h, column in rest.items()}
    wide = replace(
        table,
        columns={key: as_column(column)[firsts] for key, column in table.columns.items()},
        others={**of_sample, **taxa},
        rows=np.asarray(table.rows)[firsts].tolist(),
    )
    return wide, list(taxa)
