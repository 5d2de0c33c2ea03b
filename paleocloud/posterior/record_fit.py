"""The records' values, and the reconstruction's fit at them. Only what is asked for is read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from paleocloud.grids import on_own_grid
from paleocloud.kernels import sphere
from paleocloud.posterior.change import Change, time_dim


@dataclass(frozen=True)
class RecordFit:
    """The records that measure the field `name`. A record is a position along `record`.

    Values and fits are in each record's own units. The fit's sd is that of the field in the
    record's cell, and leaves out the record's error.
    """

    result: xr.Dataset
    name: str

    @property
    def has_values(self) -> bool:
        """A very large result holds none, and nor does one of taxa or of formats 1 and 2."""
        return "record_value" in self.result

    @cached_property
    def measuring(self) -> np.ndarray:
        """Whether each record is used, and measures this field."""
        return self._of_records("used").values.astype(bool) & (
            self._of_records("field").values == self.name
        )

    @cached_property
    def cells(self) -> dict[str, np.ndarray]:
        """Each record's position along the grid's dimensions."""
        field, time = self._field("mean"), time_dim(self.result)
        like = field.isel({time: 0}) if time else field
        lat, lon = (
            like[key].variable.set_dims(like.sizes).values.ravel() for key in ("lat", "lon")
        )
        placed = np.flatnonzero(np.isfinite(lat + lon))
        places = (np.nan_to_num(self._of_records(f"cell_{key}").values) for key in ("lat", "lon"))
        index, _ = sphere.nearest(
            sphere.unit_vectors(*places), sphere.unit_vectors(lat[placed], lon[placed])
        )
        return dict(
            zip(map(str, like.dims), np.unravel_index(placed[index], like.shape), strict=True)
        )

    @cached_property
    def direct(self) -> np.ndarray:
        """Whether each record is in the field's units, and so can share its colour scale."""
        if "record_model" in self.result:
            return self._of_records("model").values == "direct"
        return np.ones(len(self.measuring), bool)

    @cached_property
    def signs(self) -> np.ndarray:
        """−1 for a record that falls as the field rises, and otherwise 1."""
        return np.where(self._of_records("fit_slope").values < 0, -1, 1)

    def values(self) -> xr.DataArray:
        """(step, record), or (record) without time; NaN where there is no sample. Not yet read."""
        return self._of_records("value")

    def of_record(self, record: int) -> xr.Dataset:
        """`value`, `value_sd`, `fit` and `fit_sd` in every step."""
        cell = {dim: int(index[record]) for dim, index in self.cells.items()}
        mean, sd = (self._field(key).isel(cell).reset_coords(drop=True) for key in ("mean", "sd"))
        window = self.result.attrs.get("window_steps", 1)
        if window > 1 and "record_gain" in self.result:  # it answers fast changes less strongly
            slow_gain, fast_gain = self.result["record_gain"][:2, record].values
            slow = mean.load().rolling({mean.dims[0]: window}, 1, center=True).mean()
            mean = slow + fast_gain / slow_gain * (mean - slow)
        return self._beside({"record": record}, mean, sd)

    def at_step(self, step: int | None = None) -> xr.Dataset:
        """The same for every record, at one `step`'s position; NaN for those of other fields. It
        also has `implied`, the field that would fit the value exactly. A record calibrated on
        instruments is taken to answer that step as it does slow changes."""
        time = time_dim(self.result)
        at = {time: step or 0} if time else {}
        mean, sd = (
            xr.Variable("record", self._field(key).isel(at).values[tuple(self.cells.values())])
            for key in ("mean", "sd")
        )
        fits = self._beside(at, mean, sd)
        slope = self._of_records("fit_slope").load()
        fits["implied"] = (fits["value"] - self._of_records("fit_intercept")) / slope.where(
            slope != 0
        )
        return fits.where(xr.DataArray(self.measuring, dims="record"))

    def changes(self, change: Change, step: int | None = None) -> xr.DataArray:
        """The change that each record implies by itself, with its `lat` and `lon`."""
        reference, implied = change.reference, self.at_step(step)["implied"]
        if isinstance(reference, xr.DataArray):
            implied = implied - reference.values[tuple(self.cells.values())]
        places = {key: ("record", self.result[f"record_{key}"].values) for key in ("lat", "lon")}
        return implied.assign_coords(places).assign_attrs(self._field("mean").attrs)

    def _beside(
        self, at: dict[str, int], mean: xr.DataArray | xr.Variable, sd: xr.DataArray | xr.Variable
    ) -> xr.Dataset:
        value, value_sd, intercept, slope = (
            self._of_records(key).isel(at, missing_dims="ignore").compute()
            for key in ("value", "value_sd", "fit_intercept", "fit_slope")
        )
        fit = {"fit": intercept + slope * mean, "fit_sd": abs(slope) * sd}
        return xr.Dataset({"value": value, "value_sd": value_sd} | fit)

    def _of_records(self, key: str) -> xr.DataArray:
        """A pollen site has a version for each field."""
        of_field = f"{self.name}_record_{key}"
        return self.result[of_field if of_field in self.result else f"record_{key}"]

    def _field(self, key: str) -> xr.DataArray:
        return on_own_grid(self.result, f"{self.name}_{key}")
