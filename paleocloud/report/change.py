"""What a reconstruction's change is counted from, and that change. Only what is asked for is read."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from paleocloud.grids import on_own_grid

ENSEMBLE = "the ensemble's mean"
if TYPE_CHECKING:
    from paleocloud.report.record_fit import RecordFit

_SEA_NAMES = {"sst", "tos", "sss", "sos"}


def time_dim(result: xr.Dataset) -> str:
    """'year', 'age', or '' for a result without time."""
    return next((dim for dim in ("year", "age") if dim in result.dims), "")


def when(result: xr.Dataset, first: int, last: int | None = None) -> str:
    """'1601 CE', '21,000 BP' or '1801–2000 CE'."""
    labels, ages = dict.fromkeys((first, first if last is None else last)), "age" in result.dims
    return (
        "–".join(f"{each:,}" if ages else f"{each}" for each in labels)
        + " "
        + ("BP" if ages else "CE")
    )


def of_the_sea(name: str) -> bool:
    """Whether a field of this name, such as `sst` or `tos_lgm`, means nothing over land."""
    return not _SEA_NAMES.isdisjoint(re.split(r"[\W_]", name.lower()))


def opened_for_changes(open_group: Callable[[str | None], xr.Dataset]) -> xr.Dataset:
    """A run's result. A space-time one of format 1 or 2 gets the sd of its change from its draws."""
    result = open_group(None)
    name = result.attrs.get("variables")
    if result.attrs["method"] != "space-time" or f"{name}_area_change_sd" in result:
        return result
    draws = open_group("posterior")[f"{name}_area_mean"].load()
    change = draws - draws[..., -1].variable
    return result.assign({f"{name}_area_change_sd": change.std(["chain", "draw"], ddof=1)})


@dataclass(frozen=True)
class Change:
    """The field `name` less its reference, which `label` names: 'the mean of 1925–2000 CE'.

    The reference is the mean of some `steps` of the result, a `stored` map, or else zero. A
    `caveat` says what the area mean's sd is, if it is not just that of the change. Without
    `counts`, the result has nothing to count a change from, and gives its values as they are.
    """

    result: xr.Dataset
    name: str
    label: str
    steps: slice | None = None
    stored: bool = False
    caveat: str = ""
    counts: bool = True

    @classmethod
    def of(cls, result: xr.Dataset, name: str) -> "Change":
        time = time_dim(result)
        if years := result.attrs.get("reference_years"):
            label = f"the mean of {years.replace(' to ', '–')} CE"
            return cls(result, name, label, caveat="leave out the error of that mean itself")
        if f"{name}_reference" in result:
            return cls(result, name, result[f"{name}_reference"].attrs["long_name"], stored=True)
        if f"{name}_anomaly" in result:
            return cls(result, name, _slices_reference(result, name), stored=True)
        if not time or result.sizes[time] < 2:
            return cls(result, name, "zero", counts=False)
        # One year alone would be a noisy reference.
        count = 1 if result.attrs["method"] == "space-time" else max(result.sizes[time] // 10, 1)
        labels = result[time].values[-count:]
        label = f"the {'step at' if count == 1 else 'mean of'} {when(result, *labels[[0, -1]])}"
        exact = f"{name}_area_change_sd" in result
        caveat = "" if exact else "are upper bounds, as the result does not say how steps covary"
        return cls(result, name, label, slice(-count, None), caveat=caveat)

    @cached_property
    def reference(self) -> xr.DataArray | float:
        """The map that is taken away, on a grid called lat and lon."""
        if self.steps:
            time = time_dim(self.result)
            return self._field("mean").isel({time: self.steps}).mean(time, skipna=False)
        if f"{self.name}_reference" in self.result:
            return self._field("reference").load()
        return self._field("mean") - self._field("anomaly") if self.stored else 0.0

    def map(self, step: int | np.ndarray | None = None) -> xr.DataArray:
        """The change at a `step`'s position, or at several. A result without time needs none."""
        mean, time = self._field("mean"), time_dim(self.result)
        chosen = mean.isel({time: 0 if step is None else step}) if time else mean
        return (chosen - self.reference).assign_attrs(mean.attrs)

    def series(self, **cell: int) -> xr.DataArray:
        """The change in one cell, which is given by its position along the grid's dimensions."""
        mean, level = self._field("mean"), self.reference
        level = level.isel(cell) if isinstance(level, xr.DataArray) else level
        return (mean.isel(cell) - level).assign_attrs(mean.attrs)

    def at_records(self, fits: "RecordFit", step: int | None = None) -> xr.DataArray:
        """The change that each record implies by itself, with its `lat` and `lon`."""
        level, implied = self.reference, fits.at_step(step)["implied"]
        if isinstance(level, xr.DataArray):
            implied = implied - level.values[tuple(fits.cells.values())]
        places = {key: ("record", self.result[f"record_{key}"].values) for key in ("lat", "lon")}
        return implied.assign_coords(places).assign_attrs(self._field("mean").attrs)

    @cached_property
    def area_reference(self) -> float:
        mean = self.result[f"{self.name}_area_mean"]
        if self.steps:
            return float(mean[self.steps].mean())
        if (level := self.result.get(f"{self.name}_area_mean_reference")) is not None:
            return float(level)
        if not self.stored or not np.nanmax(np.abs(self.reference)):
            return 0.0
        anomaly = self._field("anomaly").load()  # formats 1 and 2 do not hold the cells' areas
        weights = xr.ufuncs.cos(xr.ufuncs.deg2rad(anomaly["lat"])).fillna(0)
        return float(mean - anomaly.weighted(weights).mean())

    def area_mean(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The change of the area mean and its standard deviation; see `caveat`."""
        mean, sd = (self.result[f"{self.name}_area_mean{end}"].compute() for end in ("", "_sd"))
        if self.steps and not self.caveat:
            sd = self.result[f"{self.name}_area_change_sd"].compute()
        elif self.steps:  # whatever their correlation, sd(a − b) ≤ sd(a) + sd(b)
            sd = sd + sd[self.steps].mean()
        return (mean - self.area_reference).assign_attrs(mean.attrs), sd

    def _field(self, key: str) -> xr.DataArray:
        return on_own_grid(self.result, f"{self.name}_{key}")


def _slices_reference(result: xr.Dataset, name: str) -> str:
    level = result[f"{name}_mean"] - result[f"{name}_anomaly"]
    if abs(level).max() < 1e-9:
        field = json.loads(result.attrs.get("study", "{}")).get("fields", {}).get(name, {})
        return "the control climate" if field.get("control") else "the zero of its anomalies"
    if abs(level - result[f"{name}_prior_mean"]).max() < 1e-6:
        return ENSEMBLE
    return "the climatology"
