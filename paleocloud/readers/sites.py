"""Site tables: where records exist or could be taken."""

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.messages import Notes, closest, counted, listing
from paleocloud.readers.tables.hemispheres import with_signs
from paleocloud.readers.tables.table import PLACE, Table, heading_key, read_table, table_from_frame

NUMBERS = ("snr", "error", "weight", "cost", "first_year", "last_year", "a1", "a2")
_KNOWN = {**PLACE, "existing": (), **dict.fromkeys(NUMBERS, ())}
_REQUIRED = tuple(PLACE)


def read_sites(
    url: str, notes: Notes, *, sheet: str | None = None, encoding: str | None = None
) -> xr.Dataset:
    """Every column along `site`, with NaN for what the table leaves open."""
    table = read_table(url, _KNOWN, _REQUIRED, notes, sheet=sheet, encoding=encoding)
    return _sites(table, notes).assign_attrs(builtin=url.startswith("builtin://"))


def sites_from_frame(frame: pd.DataFrame, notes: Notes) -> xr.Dataset:
    """The same, with the same checks, from a table in memory."""
    return _sites(table_from_frame(frame, "sites", _KNOWN, _REQUIRED), notes)


def _sites(table: Table, notes: Notes) -> xr.Dataset:
    table = with_signs(table, notes)
    names = table.names()
    lat, lon = table.places()
    table.require(
        ~pd.Index(names).duplicated(),
        lambda i: (
            f"row {table.rows[list(names).index(names[i])]} has the same name. "
            "Give each row its own, such as 'Palmyra (2)' for a second core"
        ),
    )
    values = {column: table.numbers(column) for column in NUMBERS}
    _check_ranges(table, values)
    existing = table.flags("existing")
    notes.tell(f"{table.name}: {counted(len(table), 'site')}, {existing.sum()} existing.")
    _note_unused(table, notes)
    columns = {"lat": lat, "lon": lon, "existing": existing, "row": np.array(table.rows), **values}
    variables = {column: ("site", value) for column, value in columns.items()}
    return xr.Dataset(variables, {"site": names}, {"source": table.name})


def _check_ranges(table: Table, values: dict[str, np.ndarray]) -> None:
    for column in ("snr", "error", "cost"):
        table.require(
            ~(values[column] <= 0),
            lambda i, c=column: (
                f"{c} {values[c][i]:g} is not positive. Correct it, or leave it empty"
            ),  # type: ignore[misc]
        )
    table.require(
        ~(values["weight"] < 0), lambda _: "the weight is negative. Use 0 to rule a site out"
    )
    table.require(
        np.isnan(values["snr"]) | np.isnan(values["error"]),
        lambda _: "it has both an snr and an error. Keep one",
    )
    table.require(
        ~(values["first_year"] > values["last_year"]),
        lambda _: "first_year is after last_year. Give years CE, earliest first",
    )


def _note_unused(table: Table, notes: Notes) -> None:
    if table.others:
        notes.tell(f"{table.name}: columns not used: {listing(table.others)}.")
    absent = [column for column in _KNOWN if column not in table]
    for heading in table.others:
        if meant := closest(heading_key(heading), absent, cutoff=0.75):
            notes.warn(f"{table.name}: the column '{heading}' is not used. Did you mean '{meant}'?")
