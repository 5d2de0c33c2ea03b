"""Which rows of a pollen table belong to one core, and to one sample."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Ints
from paleocloud.readers.tables.cells import is_missing
from paleocloud.readers.tables.column import labels, texts_of
from paleocloud.readers.tables.header import Aliases, heading_key, match_columns
from paleocloud.readers.tables.table import Table

_SAMPLE: Aliases = {"sample_id": ("sample", "sample_name", "analysis_unit_id")}
_CORE = ("dataset", "collunit", "collectionunit", "core")


def headings_of(table: Table, known: Aliases) -> dict[str, str]:
    """The heading of each known column among the table's others."""
    others = list(table.others)
    return {key: others[positions[0]] for key, positions in match_columns(others, known).items()}


def core_headings(table: Table) -> list[str]:
    """Those that tell apart the cores and data sets of one site."""
    return [heading for heading in table.others if heading_key(heading).startswith(_CORE)]


def id_headings(table: Table) -> list[str]:
    """That of the samples' ids, if every row has one."""
    return [h for h in headings_of(table, _SAMPLE).values() if _is_full(table.others[h])]


def depth_headings(table: Table) -> list[str]:
    return [heading for heading in table.others if heading_key(heading).startswith("depth")]


def level_headings(table: Table) -> list[str]:
    """Those that tell a core's samples apart without their ages, if any do."""
    depths = depth_headings(table)
    return id_headings(table) or depths * any(_is_full(table.others[h]) for h in depths)


def groups(columns: Sequence[Sequence[str]], table: Table) -> tuple[Ints, Ints]:
    """The group of each row, where rows alike in these columns are one, and each group's first row."""
    group = np.zeros(len(table), int)
    for column in columns:
        codes = labels(column)
        group = pd.factorize(group * (codes.max() + 1) + codes, size_hint=256)[0]
    return group, np.unique(group, return_index=True)[1]


def _is_full(column: Sequence[str]) -> bool:
    return not any(map(is_missing, texts_of(column)))
