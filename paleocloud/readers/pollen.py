"""Pollen tables: a row a sample, and a column a taxon."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, suggestion
from paleocloud.readers.tables.header import heading_key
from paleocloud.readers.tables.table import PLACE, Table, read_table, table_from_frame

_NOT_TAXA = re.compile(
    r"(age|depth|elev|alt|year|unnamed|sample|site|entity|id|index|country|total|sum|count)(bp|ka|cm|m|ation|itude|id|name|\d*)"
)
_MODERN = {"lat": PLACE["lat"], "lon": PLACE["lon"]}


@dataclass(frozen=True)
class PollenTable:
    table: Table

    @classmethod
    def read(
        cls, source: str | pd.DataFrame, notes: Notes, climate: Sequence[str] = ()
    ) -> "PollenTable":
        """A fossil table has names and places; a modern one has the `climate` columns."""
        known = {**_MODERN, **{f"={column}": (column,) for column in climate}} if climate else PLACE
        required = tuple(climate or PLACE)
        if isinstance(source, pd.DataFrame):
            return cls(table_from_frame(source, "modern" if climate else "fossil", known, required))
        return cls(read_table(source, known, required, notes))

    @property
    def taxa(self) -> dict[str, str]:
        """The headings that could be taxa, by a form that ignores case and punctuation."""
        keys = {re.sub(r"[\W_]+", "", heading.lower()): heading for heading in self.table.others}
        return {
            key: heading
            for key, heading in keys.items()
            if not _NOT_TAXA.fullmatch(heading_key(heading))
        }

    def values(self, heading: str) -> Floats:
        if heading in self.table:
            return self.table.numbers(heading)
        same = [own for own in self.table.others if own == heading] or [
            own for own in self.table.others if heading_key(own) == heading_key(heading)
        ]
        if not same:
            raise InputError(
                f"{self.table.name}: there is no column '{heading}'. {suggestion(heading, self.table.others)}"
            )
        return self.table.using({"value": same[0]}).numbers("value")

    def amounts(self, headings: Sequence[str]) -> Floats:
        """(sample, taxon); an empty cell is none."""
        amounts = np.nan_to_num(np.transpose([self.values(heading) for heading in headings]))
        self.table.require(
            (amounts >= 0).all(axis=1),
            lambda i: f"{headings[amounts[i].argmin()]} is negative. Give counts or percentages",
        )
        return amounts
