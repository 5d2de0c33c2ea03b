"""Pollen tables: a row a sample, and a column a taxon."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.readers.pollen.layouts import read_layout
from paleocloud.readers.pollen.long import is_long, widened
from paleocloud.readers.pollen.taxa import is_taxon, taxon_key
from paleocloud.readers.tables.cells import is_missing
from paleocloud.readers.tables.header import heading_key
from paleocloud.readers.tables.table import PLACE, Table
from paleocloud.readers.tables.text import TABLE_ENDING
from paleocloud.remote import urls

_AXES = {"lat": PLACE["lat"], "lon": PLACE["lon"]}


@dataclass(frozen=True)
class PollenTable:
    """`taxa` has each taxon's headings, by its `taxon_key`; `stem` names a core that has no name."""

    table: Table
    taxa: dict[str, list[str]]
    stem: str

    @classmethod
    def read(
        cls,
        source: str | pd.DataFrame,
        notes: Notes,
        climate: Sequence[str] = (),
        *,
        sheet: str | None = None,
        encoding: str | None = None,
    ) -> "PollenTable":
        """A fossil table has names and places; a modern one has the `climate` columns."""
        known = {**_AXES, **{f"={column}": (column,) for column in climate}} if climate else PLACE
        name = (
            urls.file_name(source) if isinstance(source, str) else "modern" if climate else "fossil"
        )
        table = read_layout(source, name, known, tuple(climate or _AXES), notes, sheet, encoding)
        if lacking := [column for column in climate if column not in table]:
            raise InputError(
                f"{table.name}: no column is headed {listing(lacking)}. The headings are "
                f"{listing(table.others)}. Check pollen.climate."
            )
        table, variables = widened(table, notes) if is_long(table) else (table, list(table.others))
        if others := [heading for heading in variables if not is_taxon(heading)]:
            notes.tell(f"{table.name}: not taxa: {listing(others)}.")
        return cls(table, _taxa(variables, table.name, notes), TABLE_ENDING.sub("", name))

    def sites(self, places: Mapping[str, tuple[float, float]]) -> tuple[np.ndarray, Floats, Floats]:
        """Each sample's site name, latitude and longitude; `places` serves a table that has none."""
        table = self.table
        if "lat" in table and "lon" in table:
            lat, lon = table.places()
            if "name" not in table and (np.ptp(lat) or np.ptp(lon)):
                raise InputError(
                    f"{table.name}: no column is headed name. Name each sample's site."
                )
        if "name" not in table:
            table = replace(table, columns={**table.columns, "name": [self.stem] * len(table)})
        names = table.names()
        if "lat" in table and "lon" in table:
            return names, lat, lon
        if lacking := [name for name in dict.fromkeys(names) if name not in places]:
            raise InputError(
                f"{table.name}: no column or row is headed lat, lon. Add them, or give the place in "
                f'[pollen], as places = {{ "{lacking[0]}" = [LAT, LON] }}.'
            )
        lat, lon = np.array([places[name] for name in names], float).T
        return names, lat, lon

    def known_places(self) -> tuple[Floats, Floats]:
        """Latitudes and longitudes, which are NaN for a sample that lacks either."""
        table, places = self.table, np.full((2, len(self.table)), np.nan)
        if "lat" in table and "lon" in table:
            gaps = table.parse("lat", is_missing) | table.parse("lon", is_missing)
            if kept := [i for i, gap in enumerate(gaps) if not gap]:
                columns: dict[str, Sequence[str]] = {
                    key: list(itertools.compress(table.columns[key], ~gaps)) for key in _AXES
                }
                rows = [table.rows[i] for i in kept]
                places[:, kept] = replace(table, columns=columns, rows=rows).places()
        return places[0], places[1]

    def values(self, heading: str) -> Floats:
        if heading in self.table:
            return self.table.numbers(heading)
        others = self.table.others
        same = (
            [heading]
            if heading in others
            else [other for other in others if heading_key(other) == heading_key(heading)]
        )
        if not same:
            raise InputError(
                f"{self.table.name}: there is no column '{heading}'. {suggestion(heading, others)}"
            )
        return self.table.using({"value": same[0]}).numbers("value")

    def amounts(self, keys: Sequence[str]) -> Floats:
        """(sample, taxon); an empty cell is none, and so is a taxon that the table lacks."""
        amounts = np.zeros((len(self.table), len(keys)))
        for i, key in enumerate(keys):
            amounts[:, i] = sum(map(self._amounts, self.taxa.get(key, ())))
        return amounts

    def _amounts(self, heading: str) -> Floats:
        amounts = np.nan_to_num(self.values(heading))
        self.table.require(
            amounts >= 0, lambda _: f"{heading} is negative. Give counts or percentages"
        )
        return amounts


def _taxa(headings: Sequence[str], where: str, notes: Notes) -> dict[str, list[str]]:
    """Columns of one heading add up. Of two spellings, which may be counts and percentages, one is used."""
    repeats: dict[str, list[str]] = {}
    for heading in filter(is_taxon, headings):
        repeats.setdefault(re.sub(r" #\d+$", "", heading), []).append(heading)
    taxa: dict[str, list[str]] = {}
    for name, columns in repeats.items():
        if (key := taxon_key(name)) in taxa:
            notes.warn(f"{where}: '{taxa[key][0]}' and '{name}' are one taxon. The last is used.")
        if len(columns) > 1:
            notes.tell(f"{where}: the {len(columns)} series of {name} were added up.")
        taxa[key] = columns
    return taxa
