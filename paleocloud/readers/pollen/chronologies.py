"""Rows that stand once for each of a core's chronologies, as Neotoma gives them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Bools, Ints
from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.pollen.rows import core_headings, groups, headings_of, level_headings
from paleocloud.readers.proxies.headings import is_radiocarbon
from paleocloud.readers.tables.cells import is_missing
from paleocloud.readers.tables.column import as_column
from paleocloud.readers.tables.header import Aliases
from paleocloud.readers.tables.table import Table

_CHRONOLOGY: Aliases = {
    "chronology_name": ("chronology", "chron_name"),
    "chronology_id": (),
    "age_type": (),
}
_DEFAULT: Aliases = {"is_default": ("default", "default_chronology", "is_default_chronology")}


def rows_of_chronology(table: Table, asked: str | None) -> Bools:
    """The rows whose chronology has this name, number or age type."""
    rows = np.zeros(len(table), bool)
    for heading in headings_of(table, _CHRONOLOGY).values() if asked else ():
        rows |= _cells(table, heading, lambda cell: cell.lower() == str(asked).lower())
    return rows


def of_one_chronology(table: Table, times: Sequence[str], asked: str | None, notes: Notes) -> Table:
    """Without the rows that repeat a sample under another chronology.

    The one `asked` for comes first, then one with an age in calendar years, then the core's default,
    and then the first in the table.
    """
    headings = list(headings_of(table, _CHRONOLOGY).values())
    if not headings:
        return table
    chronology, examples = groups([table.others[heading] for heading in headings], table)
    titles = np.array(
        [", ".join(filter(None, (table.others[h][i] for h in headings))) for i in examples.tolist()]
    )
    stated = ~np.all([_cells(table, heading, is_missing) for heading in headings], axis=0)
    undated = np.all([_cells(table, heading, is_missing) for heading in times], axis=0)
    # A chronology's name may mention the radiocarbon dates that it was calibrated from.
    kinds = headings_of(table, {"age_type": ()}).values()
    uncalibrated = np.any([_cells(table, heading, is_radiocarbon) for heading in kinds], axis=0)
    flags = headings_of(table, _DEFAULT).values()
    default = np.any(
        [_cells(table, h, lambda c: c.lower() in ("true", "1")) for h in flags], axis=0
    )
    faults = pd.DataFrame(
        {
            "unstated": ~stated,
            "unasked": ~rows_of_chronology(table, asked),
            "no calendar age": undated | uncalibrated,
            "not the default": ~default,
            "position": chronology,
        }
    )
    sample = _samples(table, stated & ~faults["no calendar age"].to_numpy())
    ranked = faults.sort_values(list(faults)).index.to_numpy()
    best = ranked[np.unique(sample[ranked], return_index=True)[1]][sample]
    repeats = stated & (chronology != chronology[best])
    if not repeats.any():
        return table
    rows_of_own = pd.Series(sample).groupby([sample, chronology]).transform("size").to_numpy()
    table.require(
        ~repeats | (rows_of_own <= rows_of_own[best]),
        lambda i: (
            f"its sample has more rows under the chronology '{titles[chronology[i]]}' than under "
            f"'{titles[chronology[best[i]]]}'. Keep the rows of one chronology"
        ),
    )
    reasons = faults.drop(columns="position").to_numpy()
    arbitrary = (reasons == reasons[best]).all(axis=1)[repeats].any()
    used, unused = (titles[np.unique(chronology[rows])] for rows in (best[repeats], repeats))
    (notes.warn if arbitrary else notes.tell)(
        f"{table.name}: samples with several chronologies are dated by {listing(used, 3, '; ')}, "
        f"and not by {listing(unused, 3, '; ')}. Set pollen.age to a chronology's name to choose."
    )
    return replace(
        table,
        columns={key: as_column(column)[~repeats] for key, column in table.columns.items()},
        others={key: as_column(column)[~repeats] for key, column in table.others.items()},
        rows=np.asarray(table.rows)[~repeats].tolist(),
    )


def _samples(table: Table, dated: Bools) -> Ints:
    """Each row's sample, whatever its age. Without ids or depths, each row is taken for its own."""
    core = [*table.columns.values(), *(table.others[h] for h in core_headings(table))]
    if levels := level_headings(table):
        return groups([*core, *(table.others[heading] for heading in levels)], table)[0]
    names = [h for key, h in headings_of(table, _CHRONOLOGY).items() if key != "age_type"]
    cores = groups(core, table)[0][dated]
    named = groups([*core, *(table.others[heading] for heading in names)], table)[0][dated]
    if len(set(named)) > len(set(cores)):
        raise InputError(
            f"{table.name}: '{names[0]}' gives a core several chronologies, but nothing tells which "
            "rows are of one sample. Add a column sampleid or depth, or keep one chronology."
        )
    return np.arange(len(table))


def _cells(table: Table, heading: str, test: Callable[[str], bool]) -> Bools:
    return table.using({"cell": heading}).parse("cell", test)
