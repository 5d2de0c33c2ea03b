"""A result's change from its reference. Only what is asked for is read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from paleocloud.grids import on_own_grid


def time_dim(result: xr.Dataset) -> str:
    """'year', 'age', or '' for a result without time."""
    return next((dim for dim in ("year", "age") if dim in result.dims), "")


def era(axis: str, *labels: int) -> str:
    """'1601 CE', '21,000 BP' or '1801–2000 CE'."""
    if axis == "age":
        return "–".join(f"{age:,}" for age in dict.fromkeys(labels)) + " BP"
    return "–".join(map(str, dict.fromkeys(labels))) + " CE"


def when(result: xr.Dataset, *labels: int) -> str:
    return era(time_dim(result), *labels)


@dataclass(frozen=True)
class Change:
    """The field `name` less its reference, which `label` names: 'the mean of 1925–2000 CE'.

    The reference may be the mean of the result's youngest `steps`. A `caveat` says what the area
    mean's sd is, if it is not just that of the change. Without a label there is nothing to count
    a change from, and the values are given as they are.
    """

    result: xr.Dataset
    name: str
    label: str
    steps: int
    caveat: str

    @classmethod
    def of(cls, result: xr.Dataset, name: str) -> "Change":
        attrs = result[f"{name}_area_change_sd"].attrs
        return cls(result, name, attrs["reference"], attrs["reference_steps"], attrs["caveat"])

    @cached_property
    def reference(self) -> xr.DataArray | float:
        """The map that is taken away, on a grid called lat and lon."""
        return self._field("reference").load() if f"{self.name}_reference" in self.result else 0.0

    @cached_property
    def area_reference(self) -> float:
        return float(self.result.get(f"{self.name}_area_mean_reference", 0))

    def map(self, step: int | np.ndarray | None = None) -> xr.DataArray:
        """The change at a `step`'s position, or at several. A result without time needs none."""
        mean, time = self._field("mean"), time_dim(self.result)
        chosen = mean.isel({time: 0 if step is None else step}) if time else mean
        return (chosen - self.reference).assign_attrs(mean.attrs)

    def series(self, **cell: int) -> xr.DataArray:
        """The change in one cell, which is given by its position along the grid's dimensions."""
        mean, reference = self._field("mean"), self.reference
        reference = reference.isel(cell) if isinstance(reference, xr.DataArray) else reference
        return (mean.isel(cell) - reference).assign_attrs(mean.attrs)

    def area_mean(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The change of the area mean and its standard deviation; see `caveat`."""
        mean, sd = (
            self.result[f"{self.name}_area_{key}"].compute() for key in ("mean", "change_sd")
        )
        return (mean - self.area_reference).assign_attrs(mean.attrs), sd

    def _field(self, key: str) -> xr.DataArray:
        return on_own_grid(self.result, f"{self.name}_{key}")
