"""The table of records and their samples."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, Notes, counted, listing

_MOST_NAMED = 10  # records in one message


@dataclass(frozen=True)
class Records:
    """All records that were read, with their samples. One with a `reason` has been dropped.

    Beside what was staged (see `read_proxies`), a prepared table has these columns:

    | Column | Holds |
    | --- | --- |
    | `field` | The number of the reconstructed field that the record observes |
    | `cell`, `cell_lat`, `cell_lon`, `distance_km` | The nearest valid cell of that field |
    | `kind` | Its proxy type and species, in one spelling for all records of that kind |
    | `model` | Its proxy system model: "direct", "given", "function" or "calibrated" |
    | `offset` | Whether it differs from the field by an unknown constant |
    | `shared_sd` | The known error that it has in common with the others of its kind |
    | `other_season` | The part of the year that it senses, if that is not the field's |
    | `season_shift` | The usual value of that season less the field's, where that is known |
    | `samples` | How many of its samples lie in the period |
    """

    data: xr.Dataset

    def __getitem__(self, key: str) -> np.ndarray:
        return self.data[key].values

    @property
    def used(self) -> Bools:
        return self["reason"] == ""

    def with_values(self, **columns: np.ndarray) -> "Records":
        """New values for variables along `sample`."""
        return Records(
            self.data.assign({key: ("sample", values) for key, values in columns.items()})
        )

    def with_columns(self, **columns: np.ndarray) -> "Records":
        return Records(
            self.data.assign({key: ("record", values) for key, values in columns.items()})
        )

    def per_record(self, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self["of_record"], weights, self.data.sizes["record"])

    def mean_per_record(self, values: np.ndarray) -> Floats:
        """Zero for a record without samples."""
        return self.per_record(values) / np.maximum(self.per_record(np.ones(len(values))), 1)

    def names(self, chosen: Bools) -> str:
        """The first few of some records, for a message."""
        return listing(self["record"][chosen], 5)

    def in_kinds(self) -> Floats:
        """(record, kind): 1 where a record is of a stated proxy type and species."""
        kinds = self["kind"]
        return 1.0 * (kinds[:, None] == np.unique(kinds[kinds != ""]))

    @property
    def has_several_kinds(self) -> bool:
        """If all records are of one kind, its bias cannot be told from the climate."""
        return len(set(self["kind"])) > 1

    def dropping(self, bad: Bools, reason: str, notes: Notes, remedy: str) -> "Records":
        """Without the `bad` records; if none is left, an error that ends with `remedy`."""
        bad = bad & self.used
        if bad.sum() == self.used.sum():
            raise InputError(
                f"{listing(dict.fromkeys(self['source']), 3)}: no record is left: {reason}. {remedy}"
            )
        if bad.any():
            notes.warn(
                f"Dropped {counted(bad.sum(), 'record')} ({reason}): "
                f"{listing(self['record'][bad], _MOST_NAMED)}."
            )
        return self.with_columns(reason=np.where(bad, reason, self["reason"]).astype(object))

    def kept(self) -> "Records":
        """Only the records in use, numbered afresh."""
        of_record = self["of_record"]
        data = self.data.isel(record=self.used, sample=self.used[of_record])
        return Records(data).with_values(
            of_record=(np.cumsum(self.used) - 1)[of_record[self.used[of_record]]]
        )

    def of_samples(self, chosen: Bools) -> "Records":
        return Records(self.data.isel(sample=chosen))

    def along_all(self, values: np.ndarray) -> np.ndarray:
        """Values (..., record in use) along all the records."""
        full = np.full(
            (*values.shape[:-1], len(self.used)),
            "" if values.dtype == object else np.nan,
            values.dtype if values.dtype == object else float,
        )
        full[..., self.used] = values
        return full
