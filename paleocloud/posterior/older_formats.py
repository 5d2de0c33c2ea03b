"""Results of older formats with what reports, the explorer and designs expect of the present one.

Nothing that a result holds is changed, and the store is not written to.
"""

import json
from collections.abc import Callable

import numpy as np
import xarray as xr

from paleocloud.grids import on_own_grid
from paleocloud.posterior.change import time_dim, when
from paleocloud.posterior.interface import ENSEMBLE_MEAN
from paleocloud.posterior.result import quantity_in_words
from paleocloud.prepare.units import may_be_celsius

_WARM = 5  # °C. A mean that is further from zero is taken for absolute
OpenGroup = Callable[[str | None], xr.Dataset]
_BASELINES = {
    "time-slice": "the ensemble alone, given the spread and error that suit it best",
    "space-time": "a straight line between the two ends",
}


def opened(open_group: OpenGroup) -> xr.Dataset:
    """The root of a result, given what opens its groups."""
    result = open_group(None)
    if result.attrs["kind"] != "reconstruction" or result.attrs.get("format_version", 4) >= 4:
        return result
    result, names = result.copy(), result.attrs["variables"].split()
    if f"{names[0]}_area_weight" in result:  # it is up to date already
        return result
    if "record_field" not in result:
        result["record_field"] = "record", np.full(result.sizes["record"], names[0], object)
    if "record_fit_slope" in result:
        result.attrs["window_steps"] = result["record_fit_slope"].attrs.get("window_steps", 1)
    for name in names:
        _add_area_weights(result, name)
        _add_reference(result, name, open_group)
        _describe_field(result, name)
    _describe_scores(result)
    if "instrumental_bias" in result:
        result["instrumental_area_mean_bias"] = result["instrumental_bias"]
    if "instrumental_area_mean" in result and "instrumental_offset" not in result:
        instruments, mean = result["instrumental_area_mean"], result[f"{names[0]}_area_mean"]
        # Format 1 has the instruments about their own mean.
        result["instrumental_area_mean"] = instruments + mean.where(instruments.notnull()).mean()
    return result


def _add_area_weights(result: xr.Dataset, name: str) -> None:
    """By the cosine of latitude. Only space-time's masks change from step to step."""
    mean, time = result[f"{name}_mean"], time_dim(result)
    if time:
        steps = slice(None if result.attrs["method"] == "space-time" else 1)
        known = mean.isel({time: steps}).notnull().compute()
        ever, always = known.any(time), known.all(time)
    else:
        ever = always = mean.notnull().compute()
    lat = next(values for key, values in mean.coords.items() if str(key).startswith("lat"))
    area = (always * np.cos(np.radians(lat))).where(ever)
    result[f"{name}_area_weight"] = area / area.sum()


def _describe_field(result: xr.Dataset, name: str) -> None:
    """Where the study does not give the baseline, the size of the values does, as it did then."""
    area_mean, label = (
        result[f"{name}_area_mean"],
        result[f"{name}_area_change_sd"].attrs["reference"],
    )
    study = json.loads(result.attrs.get("study", "{}"))
    field = study.get("fields", {}).get(study.get("reconstruct", {}).get("start") or name, {})
    units, baseline = area_mean.attrs.get("units", ""), "absolute"
    if "reference_years" in result.attrs:
        baseline = f"anomaly from {label}"
    elif field.get("control") and not field.get("climatology"):
        baseline = "anomaly from the control climate"
    elif not field.get("climatology") and may_be_celsius(units) and abs(area_mean.mean()) < _WARM:
        baseline = "anomaly from the zero of its anomalies"
    words = quantity_in_words(name, units, "")
    result[f"{name}_area_mean"] = area_mean.assign_attrs(baseline=baseline, quantity=words)


def _add_reference(result: xr.Dataset, name: str, open_group: OpenGroup) -> None:
    mean, area_mean, time = result[f"{name}_mean"], result[f"{name}_area_mean"], time_dim(result)
    sd, label, caveat, count = result[f"{name}_area_mean_sd"], "", "", 0
    if years := result.attrs.get("reference_years"):
        label = f"the mean of {years.replace(' to ', '–')} CE"
        caveat = "leave out the error of that mean itself"
    elif f"{name}_reference" in result:
        label = result[f"{name}_reference"].attrs["long_name"]
    elif f"{name}_anomaly" in result:
        result[f"{name}_reference"] = reference = mean - result[f"{name}_anomaly"]
        label = _label_of_a_slice(result, name)
        if f"{name}_area_mean_reference" not in result:  # formats 1 and 2 lack the cells' areas
            anomaly = on_own_grid(result, f"{name}_anomaly").load()
            weights = xr.ufuncs.cos(xr.ufuncs.deg2rad(anomaly["lat"])).fillna(0)
            difference = area_mean - anomaly.weighted(weights).mean()
            result[f"{name}_area_mean_reference"] = difference * bool(abs(reference).max())
    elif time and result.sizes[time] > 1:
        sampled = result.attrs["method"] == "space-time"
        count = 1 if sampled else max(result.sizes[time] // 10, 1)  # one year alone would be noisy
        youngest, labels = {time: slice(-count, None)}, result[time].values[[-count, -1]]
        label = f"the {'step at' if count == 1 else 'mean of'} {when(result, *labels)}"
        result[f"{name}_reference"] = mean.isel(youngest).mean(time, skipna=False)
        result[f"{name}_area_mean_reference"] = area_mean.isel(youngest).mean()
        if sampled:
            draws = open_group("posterior")[f"{name}_area_mean"].load()
            sd = (draws - draws[..., -1].variable).std(["chain", "draw"], ddof=1)
        else:  # whatever their correlation, sd(a − b) ≤ sd(a) + sd(b)
            sd = sd + sd.isel(youngest).mean()
            caveat = "are upper bounds, as the result does not say how steps covary"
    result[f"{name}_area_change_sd"] = sd.assign_attrs(
        reference=label, reference_steps=count, caveat=caveat
    )


def _label_of_a_slice(result: xr.Dataset, name: str) -> str:
    reference = result[f"{name}_reference"]
    if abs(reference).max() < 1e-9:
        field = json.loads(result.attrs.get("study", "{}")).get("fields", {}).get(name, {})
        return "the control climate" if field.get("control") else "the zero of its anomalies"
    is_prior = abs(reference - result[f"{name}_prior_mean"]).max() < 1e-6
    return ENSEMBLE_MEAN if is_prior else "the climatology"


def _describe_scores(result: xr.Dataset) -> None:
    """Each method had a baseline of its own."""
    baseline = _BASELINES.get(result.attrs["method"], "the prior alone")
    if result.attrs["method"] == "time-slice" and "withheld_crps_ensemble" not in result:
        baseline = "the ensemble alone"
    for key in list(map(str, result.data_vars)):
        if key.startswith("withheld_") and key.endswith("_skill"):
            result[key] = result[key].assign_attrs(
                baseline="the prior" if "brier" in key else baseline
            )
    if "withheld_block_crps" in result and "block_deg" not in result.attrs:
        result.attrs["block_deg"] = result["withheld_block_crps"].attrs["block_deg"]
