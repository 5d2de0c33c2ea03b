"""A table's rows as samples: each with its value, error and time."""

import itertools
import statistics
from collections.abc import Mapping
from functools import cache

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes
from paleocloud.readers.proxies.columns import choose
from paleocloud.readers.proxies.headings import Offer, quoted, stem
from paleocloud.readers.proxies.markers import numbers, without_markers
from paleocloud.readers.proxies.materials import headed
from paleocloud.readers.proxies.records import Implied, Options, Record, Samples
from paleocloud.readers.proxies.times import read_times
from paleocloud.readers.proxies.uncertainty import spread
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.hemispheres import with_signs
from paleocloud.readers.tables.table import Table

_CELLS_TRIED = 5
_WARMEST_SEA = 40


def offer_of(
    table: Table,
    units: Mapping[str, str] | None = None,
    *,
    archive: bool = False,
    roles: Mapping[str, str] | None = None,
) -> Offer:
    @cache
    def is_numeric(heading: str) -> bool:
        present = itertools.filterfalse(cells.is_missing, filter(None, table.others[heading]))
        tried = list(itertools.islice(present, _CELLS_TRIED))
        if tried and all(map(cells.is_number, tried)):
            return True
        tried += itertools.islice(present, _CELLS_TRIED**4)
        return 2 * sum(map(cells.is_number, set(tried))) > len(set(tried))

    @cache
    def filled(heading: str) -> bytes:
        column = table.using({"column": heading})
        return column.parse("column", cells.is_missing).tobytes()

    def typical(heading: str) -> float:
        first = itertools.islice(filter(cells.is_number, table.others[heading]), _CELLS_TRIED)
        return statistics.median([cells.number(cell, {"."}) for cell in first] or [np.nan])

    stated = {heading: (units or {}).get(heading, "") for heading in table.others}
    return Offer(table.name, stated, is_numeric, archive, roles or {}, filled, typical)


def read_samples(
    table: Table, offer: Offer, options: Options, notes: Notes
) -> tuple[Table, Samples]:
    """Every row as a sample, and the table with its columns under our names."""
    asked = {role: heading for role, heading in options.columns.items() if role not in table}
    table = with_signs(table.using(choose(offer, asked, notes)), notes)
    measures = {
        role: _measured(table, role, offer, notes)
        for role in ("value", "sd", "lower", "upper")
        if role in table
    }
    value = measures.pop("value")
    try:
        sd, rule = spread(value, measures, table.headings, offer, table.require)
    except InputError as error:
        if not offer.archive or asked.keys() & measures.keys():
            raise
        # Nobody can be asked to correct a published file.
        sd, rule = np.full(len(value), np.nan), "no error column"
        notes.warn(
            f"{table.name}: {quoted([table.headings[role] for role in measures])} cannot be its "
            f"errors, and went unused ({str(error).partition(': ')[2].partition('. ')[0]})."
        )
    times = read_times(table, offer, options.time_units, notes)
    notes.tell(
        f"{table.name}: value '{offer.label(table.headings['value'])}'; {rule}; {times.rule}."
    )
    return table, Samples(times.counts, times.year, value, sd, times.age_sd)


def whole_record(samples: Samples, source: str, offer: Offer, heading: str) -> Record:
    """A record without name or place, with all that the heading of its values says."""
    # A sea's temperature is in °C unless it is too high for that.
    celsius = "sst" in stem(heading) and not (samples.value > _WARMEST_SEA).any()
    record = Record(
        "",
        np.nan,
        np.nan,
        samples,
        source,
        offer.season_of(heading),
        units=offer.units_of(heading),
        implied=Implied(units="degC" * celsius),
        quantity=offer.quantity_of(heading),
    )
    return headed(record, heading)


def column_numbers(table: Table, heading: str) -> Floats:
    """The numbers under one of the file's own headings."""
    return numbers(table.using({"column": heading}), "column")


def _measured(table: Table, role: str, offer: Offer, notes: Notes) -> Floats:
    return without_markers(numbers(table, role), role, table.headings[role], offer, notes)
