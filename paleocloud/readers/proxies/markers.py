"""Numbers in proxy files that stand for no value."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import Notes, counted, listing
from paleocloud.readers.proxies.headings import Offer
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.table import Table

_FILL_ABOVE = 1e19
_NINES = {
    sign * (10.0**digits - rest)
    for sign in (-1, 1)
    for digits in range(2, 8)
    for rest in (1, 0.1, 0.01, 0.001)
}
_MARKERS = np.array([*_NINES, -32768, -32767, 32767, -888, -8888, -998, -9998])
CELSIUS_RANGE = (-95, 70)
"""A little beyond the coldest and the hottest air on record, -89.2 and 56.7 °C."""
_REACHING_ZERO = (-30, 10)
"""Degrees. A cold sea or an anomaly, even an ice sheet's, can step to zero from within this range."""
_LEAST_COMPARED = 5  # fewer samples do not show how widely a record varies


def blank(table: Table, marker: str) -> Table:
    """The table with a declared missing-value marker emptied, in any spelling of its number."""
    number = cells.number(marker, {"."}, sentinels=False) if cells.is_number(marker) else None

    def emptied(column: list[str]) -> list[str]:
        numbers = pd.to_numeric(pd.Series(column), errors="coerce")
        return [
            "" if cell == marker or x == number else cell
            for cell, x in zip(column, numbers, strict=True)
        ]

    return replace(
        table, others={key: emptied(list(column)) for key, column in table.others.items()}
    )


def numbers(table: Table, role: str) -> Floats:
    """Cells that a program wrote need none of the care that typed ones do."""
    if table.point_is_decimal and isinstance(column := table.columns[role], list):
        with contextlib.suppress(ValueError):
            values = np.array(column, float)
            if not ((values <= -999) | np.isinf(values)).any():
                return values
    return table.numbers(role)


def without_markers(values: Floats, role: str, heading: str, offer: Offer, notes: Notes) -> Floats:
    """NaN for fill values, and for undeclared markers such as -99.9 that cannot be data."""
    values = np.where(abs(values) > _FILL_ABOVE, np.nan, values)
    large = abs(values) > CELSIUS_RANGE[1]
    if not large.any():
        return values
    marked = np.zeros(len(values), bool)
    marked[large] = _is_marker(values[large])
    if role in ("year", "age"):
        marked &= (abs(values) > 9000) | ((values < 0) & (role == "age"))
    others = values[~marked & np.isfinite(values)]
    bad = marked & _far_from(others, values)
    if role in ("sd", "age_sd") or (role == "age" and not (others < -80).any()):
        bad |= marked & (values < 0)
    if role in ("value", "sd", "lower", "upper") and offer.is_celsius(heading):
        impossible = (values < CELSIUS_RANGE[0]) | (values > CELSIUS_RANGE[1])
        # If most are impossible it is the units that are wrong, and an error may be any size.
        few = role == "value" and 2 * (impossible & ~marked).sum() < len(others)
        bad |= marked | (impossible & few)
    if bad.any():
        notes.warn(
            f"{offer.where}: {counted(bad.sum(), 'cell')} of '{heading}' taken as missing, since "
            f"{listing((f'{x:g}' for x in np.unique(values[bad])), 3)} cannot be data there."
        )
    return np.where(bad, np.nan, values)


def stray_zeros(temperatures: Floats) -> Bools:
    """Exact zeros far outside all of one record's other values, as a spreadsheet's formula gives
    for an empty cell. A column of several records cannot be judged so: one may be polar."""
    zero = temperatures == 0
    others = temperatures[~zero & np.isfinite(temperatures)]
    low, high = _REACHING_ZERO
    if len(others) < max(_LEAST_COMPARED, zero.sum()) or not (
        (others < low).all() or (others > high).all()
    ):
        return np.zeros(len(zero), bool)
    return zero & (abs(others).min() > 2 * np.ptp(others))


def _is_marker(values: Floats) -> Bools:
    """Allowing for single precision."""
    known = np.sort(_MARKERS.astype(np.float32))
    single = values.astype(np.float32)
    return known[np.minimum(known.searchsorted(single), len(known) - 1)] == single


def _far_from(others: Floats, values: Floats) -> Bools:
    """Further from the others than they spread, and than half way to zero."""
    if not others.size:
        return np.zeros(len(values), bool)
    gap = np.maximum(others.min() - values, values - others.max())
    return gap > np.maximum(np.ptp(others) * np.where(values < 0, 1, 3), abs(values) / 2)
