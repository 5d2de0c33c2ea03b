"""Pollen tables: a row a sample, and a column a taxon."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.readers.pollen.chronologies import of_one_chronology
from paleocloud.readers.pollen.layouts import read_layout
from paleocloud.readers.pollen.long import is_long, widened
from paleocloud.readers.pollen.sample_ages import time_headings
from paleocloud.readers.pollen.taxa import COUNTS, PERCENT, is_taxon, name_and_units, taxon_key
from paleocloud.readers.pollen.turned import NO_SAMPLE
from paleocloud.readers.tables.cells import is_missing
from paleocloud.readers.tables.column import as_column
from paleocloud.readers.tables.header import heading_key
from paleocloud.readers.tables.hemispheres import with_signs
from paleocloud.readers.tables.table import PLACE, Table
from paleocloud.readers.tables.text import TABLE_ENDING
from paleocloud.remote import urls

_AXES = {"lat": PLACE["lat"], "lon": PLACE["lon"]}


@dataclass(frozen=True)
class PollenTable:
    """`taxa` has each taxon's headings, by its `taxon_key`; `stem` names a core that has no name.

    In a table of several units, `units` are those in which each sample's amounts are taken.
    """

    table: Table
    taxa: dict[str, list[str]]
    stem: str
    units: np.ndarray | None = None

    @classmethod
    def read(
        cls,
        source: str | pd.DataFrame,
        notes: Notes,
        climate: Sequence[str] = (),
        *,
        sheet: str | None = None,
        encoding: str | None = None,
        chronology: str | None = None,
    ) -> "PollenTable":
        """A fossil table has names and places; a modern one has the `climate` columns."""
        known = {**_AXES, **{f"={column}": (column,) for column in climate}} if climate else PLACE
        name = (
            urls.file_name(source) if isinstance(source, str) else "modern" if climate else "fossil"
        )
        table = read_layout(source, name, known, tuple(climate or _AXES), notes, sheet, encoding)
        table = with_signs(table, notes)
        if lacking := [column for column in climate if column not in table]:
            raise InputError(
                f"{table.name}: no column is headed {listing(lacking)}. The headings are "
                f"{listing(table.others)}. Check pollen.climate."
            )
        labels = next(iter(table.others.values()), [""])
        if (
            "name" not in table
            and not is_long(table)
            and NO_SAMPLE.fullmatch(heading_key(labels[-1]))
        ):
            raise table.error(len(table) - 1, "this looks like a summary row. Remove it")
        table = of_one_chronology(table, time_headings(list(table.others)), chronology, notes)
        table, variables = widened(table, notes) if is_long(table) else (table, list(table.others))
        if others := [heading for heading in variables if not is_taxon(heading)]:
            notes.tell(f"{table.name}: not taxa: {listing(others)}.")
        return cls(table, _taxa(variables, table, notes), TABLE_ENDING.sub("", name))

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

    def in_one_unit(self, keys: Sequence[str], first: str, notes: Notes) -> "PollenTable":
        """With each sample in units that it has for all these taxa, if possible the `first`."""
        series = [(key, h, name_and_units(h)[1]) for key in keys for h in self.taxa.get(key, ())]
        stated = dict.fromkeys(units for _, _, units in series)
        twice = len({(key, units) for key, _, units in series}) > len({key for key, *_ in series})
        if not twice and len(stated.keys() - {""}) < 2:
            return self
        choices = [u for u in dict.fromkeys([first, "", COUNTS, PERCENT, *stated]) if u in stated]
        present = np.zeros((len(self.table), len(keys)), bool)
        given = np.zeros((len(choices), *present.shape), bool)
        for key, heading, units in series:
            values = self.values(heading)
            present[:, keys.index(key)] |= values > 0
            given[choices.index(units), :, keys.index(key)] |= np.isfinite(values)
        complete = (given | ~present).all(axis=2)

        def mixture(row: int) -> str:
            found = [heading for _, heading, _ in series if self.values(heading)[row] > 0]
            examples = {name_and_units(heading)[1]: f"'{heading}'" for heading in found}
            return (
                f"its taxa are in different units, as {listing(examples.values())} are. Give all of "
                "a sample as counts, or all as percentages"
            )

        self.table.require(complete.sum(axis=0) > 0, mixture)
        chosen = np.array(choices, object)[complete.argmax(axis=0)]
        if twice:
            used = listing(units or "no stated units" for units in dict.fromkeys(chosen))
            notes.tell(
                f"{self.table.name}: of a taxon's series in several units, that in {used} is used."
            )
        return replace(self, units=chosen)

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
        return (
            amounts if self.units is None else amounts * (self.units == name_and_units(heading)[1])
        )


def _taxa(headings: Sequence[str], table: Table, notes: Notes) -> dict[str, list[str]]:
    """Series of one name and unit add up. If a sample has two spellings of one, the last is used."""
    repeats: dict[tuple[str, str], list[str]] = {}
    for heading in filter(is_taxon, headings):
        repeats.setdefault(name_and_units(heading), []).append(heading)

    def filled(columns: list[str]) -> Bools:
        return np.any([as_column(table.others[heading]).codes > 0 for heading in columns], axis=0)

    series: dict[tuple[str, str], list[str]] = {}
    for (name, units), columns in repeats.items():
        own = series.setdefault((taxon_key(name), units), [])
        if own and (filled(own) & filled(columns)).any():
            notes.warn(
                f"{table.name}: '{own[0]}' and '{columns[0]}' are one taxon. The last is used."
            )
            own.clear()
        own.extend(columns)
        if len(own) > 1:
            notes.tell(f"{table.name}: the {len(own)} series of {name} were added up.")
    taxa: dict[str, list[str]] = {}
    for (key, _), columns in series.items():
        taxa.setdefault(key, []).extend(columns)
    return taxa
