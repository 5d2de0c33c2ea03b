"""The numbers that the explorer shows of a reconstruction's field."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.explore.raster import places
from paleocloud.grids import on_own_grid
from paleocloud.kernels.scores import NINETY
from paleocloud.posterior.change import Change, time_dim, when
from paleocloud.posterior.record_fit import RecordFit
from paleocloud.readers.fields.time_axis import PRESENT

QUANTITIES = ("mean", "uncertainty", "change")


class Values:
    """A step, a cell and a record are positions; a cell's is in the flattened grid."""

    def __init__(self, result: xr.Dataset, name: str) -> None:
        self.result, self.name, self.time = result, name, time_dim(result)
        self.labels = result[self.time].values if self.time else np.zeros(1, int)
        self.change, self.like = Change.of(result, name), self.map("mean", 0)
        self.units = self.like.attrs.get("units", "").replace("degC", "°C")

    @cached_property
    def fits(self) -> RecordFit:
        return RecordFit(self.result, self.name)

    def when(self, step: int) -> str:
        return when(self.result, int(self.labels[step])) if self.time else ""

    def step_like(self, other: "Values", step: int) -> int | None:
        """The step here that holds the middle of one of `other`'s, if any."""
        if not (self.time and other.time):
            return None if self.time else 0
        years, theirs = (PRESENT - v.labels if v.time == "age" else v.labels for v in (self, other))
        apart = abs(years - theirs[step])
        length = self.result[self.time].attrs.get("step_years", abs(np.diff(years)).max(initial=1))
        return int(apart.argmin()) if apart.min() <= length / 2 else None

    def map(self, quantity: str, step: int) -> xr.DataArray:
        """Not yet read, unless it is a change."""
        if quantity == "change":
            return self.change.map(step)
        field = on_own_grid(self.result, f"{self.name}_{'mean' if quantity == 'mean' else 'sd'}")
        return field.isel({self.time: step}) if self.time else field

    def place(self, cell: int) -> tuple[float, float]:
        lat, lon = places(self.like)
        return float(lat[cell]), float(lon[cell])

    def series(self, quantity: str, cell: int | None) -> pd.DataFrame:
        """A cell's, or the area mean's: `value` and `sd`, and the `low` and `high` ends of its 90%
        interval. The value is the change if that is the `quantity`, and otherwise the mean."""
        if cell is None and quantity == "change":
            value, sd = self.change.area_mean()
        elif cell is None:
            value, sd = (self.result[f"{self.name}_area_mean{end}"] for end in ("", "_sd"))
        else:
            at = dict(zip(self.like.dims, np.unravel_index(cell, self.like.shape), strict=True))
            value, sd = (
                on_own_grid(self.result, f"{self.name}_{key}").isel(at) for key in ("mean", "sd")
            )
            if quantity == "change":
                baseline = self.change.reference
                value = value - (
                    baseline.isel(at).values if isinstance(baseline, xr.DataArray) else baseline
                )
        table = self._along_time(value=value, sd=sd)
        half = NINETY * table["sd"]
        return table.assign(low=table["value"] - half, high=table["value"] + half)

    @cached_property
    def records(self) -> pd.DataFrame:
        """Those that measure the field, by their position."""
        table = pd.DataFrame({"name": self.result["record"].values.astype(object)})
        for key in ("lat", "lon", "units"):
            column = self.result.get(f"record_{key}")
            table[key] = "" if column is None else column.values.tolist()
        if f"{self.name}_record_value" in self.result:  # a pollen site estimates each field
            table["units"] = self.like.attrs.get("units", "")
        return table[self.fits.measuring]

    def records_at(self, step: int) -> pd.DataFrame:
        """Those with a `value` in the step; or all, if the result does not hold their values."""
        if not self.fits.has_values:
            return self.records.assign(value=np.nan)
        values = self.fits.values().isel({self.time: step} if self.time else {}).values
        return self.records.assign(value=values[self.records.index]).dropna(subset="value")

    def record(self, record: int) -> pd.DataFrame:
        """Its `value` and `value_sd` in each step, and the `fit` with its 90% interval."""
        record_fit = self.fits.of_record(record)
        table = self._along_time(
            **{key: record_fit[key] for key in ("value", "value_sd", "fit", "fit_sd")}
        )
        half = NINETY * table["fit_sd"]
        return table.assign(low=table["fit"] - half, high=table["fit"] + half)

    def _along_time(self, **series: xr.DataArray) -> pd.DataFrame:
        columns = {key: np.atleast_1d(array.values).astype(float) for key, array in series.items()}
        return pd.DataFrame({"time": self.labels} | columns)
