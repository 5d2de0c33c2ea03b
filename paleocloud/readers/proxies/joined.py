"""A table of samples and a table of the records that they are of, made into one tidy table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.proxies.columns import labels
from paleocloud.readers.proxies.headings import TIMES, Offer, is_part_of_date
from paleocloud.readers.proxies.records import Options
from paleocloud.readers.proxies.samples import offer_of
from paleocloud.readers.tables.column import Column, as_column, factorized, texts_of
from paleocloud.readers.tables.header import heading_key
from paleocloud.readers.tables.hemispheres import with_signs
from paleocloud.readers.tables.table import Table


def record_names(table: Table, options: Options) -> list[str]:
    """The names in a table that could describe records, having neither values nor times."""
    heading = _name_heading(table, options)
    if heading is None or {"value", *TIMES} & set(map(heading_key, table.others)):
        return []
    return list(table.others[heading])


def sample_names(table: Table, options: Options) -> list[str]:
    """The records that a table has samples of: in a column of names, or else a column each."""
    heading = _name_heading(table, options)
    return list(texts_of(table.others[heading]) if heading else table.others)


def joined(samples: Table, records: Table, options: Options, notes: Notes) -> Table:
    """The samples of these records, each with its record's place, labels and errors."""
    names = record_names(records, options)
    records = records.using({"name": _name_heading(records, options) or ""})
    records = with_signs(records, notes)
    records.places()
    records.require(
        ~pd.Index(records.names()).duplicated(), lambda _: "an earlier row has this name. Keep one"
    )
    heading = _name_heading(samples, options)
    if heading is None:
        samples, heading = _melted(samples, names, notes), "name"
    codes, texts = factorized(samples.others[heading])
    row = pd.Index(names).get_indexer(list(texts))[codes]
    kept = np.flatnonzero(row >= 0)
    others = {h: as_column(column)[kept] for h, column in samples.others.items()}
    describing = _describing(records, offer_of(samples), options)
    if unused := [h for h in records.others if h not in (*describing, *records.headings.values())]:
        notes.tell(f"{records.name}: not used: {listing(unused)}.")
    for h in describing:
        others.setdefault(h, as_column(records.others[h])[row[kept]])
    return replace(
        samples,
        columns={axis: as_column(records.columns[axis])[row[kept]] for axis in ("lat", "lon")},
        headings={axis: records.headings[axis] for axis in ("lat", "lon")},
        others=dict(others),
        rows=_numbers_of(samples, kept),
    )


def _own_columns(table: Table, options: Options) -> dict[str, str]:
    """Those of the study's columns that are in this one of the two tables."""
    keys = set(map(heading_key, table.others))
    return {role: h for role, h in options.columns.items() if heading_key(h) in keys}


def _name_heading(table: Table, options: Options) -> str | None:
    return labels(offer_of(table), _own_columns(table, options)).get("name")


def _describing(records: Table, samples: Offer, options: Options) -> list[str]:
    """The columns that hold for every sample of a record. A sample's own errors come first."""
    offer = offer_of(records)
    kinds = {samples.about_time(h) for h in samples.units if samples.is_error(h) or samples.side(h)}
    errors = [h for h in records.others if offer.is_error(h) and offer.about_time(h) not in kinds]
    by_role = labels(offer, _own_columns(records, options))
    return [*errors, *(heading for role, heading in by_role.items() if role != "name")]


def _melted(table: Table, names: Sequence[str], notes: Notes) -> Table:
    """A table with a column for each of `names`, as one with a row for each filled cell."""
    offer, wanted = offer_of(table), set(names)
    series = [h for h in table.others if h in wanted]
    shared = [h for h in table.others if h not in wanted and _tells_time(h, offer)]
    errors = _errors_of(series, [h for h in table.others if h not in wanted], offer)
    if unused := [h for h in table.others if h not in {*series, *shared, *errors.values()}]:
        notes.warn(f"{table.name}: columns without a place were not used: {listing(unused)}.")

    filled = np.array([as_column(table.others[h]).codes > 0 for h in series])
    filled[~filled.any(axis=1), 0] = True  # so that an empty column is reported
    record, row = (index.astype(np.int32) for index in np.nonzero(filled))

    def stacked(headings: Sequence[str | None]) -> Column:
        """The columns of a table that was read from rows share their texts."""
        first = as_column(table.others[series[0]])
        codes = [as_column(table.others[h]).codes if h else 0 * first.codes for h in headings]
        return Column(np.array(codes)[filled], first.texts)

    others = {"name": as_column(series)[record]} | {
        h: as_column(table.others[h])[row] for h in shared
    }
    others["value"] = stacked(series)
    if errors:
        kinds = {heading.removeprefix(name).strip(" _") for name, heading in errors.items()}
        if len(kinds) > 1:
            raise InputError(
                f"{table.name}: its errors are headed in several ways ({listing(sorted(kinds))}). "
                "Head them all alike, as in 'NAME sd'."
            )
        others[kinds.pop()] = stacked(list(map(errors.get, series)))
    return replace(table, others=dict(others), rows=_numbers_of(table, row))


def _tells_time(heading: str, offer: Offer) -> bool:
    return (
        offer.about_time(heading) or is_part_of_date(heading) or heading_key(heading) == "agetype"
    )


def _numbers_of(table: Table, rows: np.ndarray) -> Sequence[int]:
    return cast(Sequence[int], np.asarray(table.rows, np.int32)[rows])


def _errors_of(series: list[str], spare: list[str], offer: Offer) -> dict[str, str]:
    """For each series, any column headed by its name and a word for error."""
    errors = {}
    for heading in filter(offer.is_error, spare):
        if owner := max(filter(heading.startswith, series), key=len, default=None):
            errors[owner] = heading
    return errors
