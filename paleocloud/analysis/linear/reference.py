"""What a linear reconstruction departs from, and how its records stand against it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled, mapped
from paleocloud.analysis.linear.bands import Band
from paleocloud.analysis.linear.error_model import ErrorModel
from paleocloud.analysis.linear.observations import Observations
from paleocloud.analysis.linear.proxy_models import calibration_years
from paleocloud.analysis.linear.setup import Setup
from paleocloud.analysis.record_values import record_values
from paleocloud.analysis.result_grid import ResultGrid
from paleocloud.kernels.arrays import Floats, ratio
from paleocloud.prepare.fields.field import Field


@dataclass(frozen=True)
class Part:
    """Of one region: each field's `levels` at its valid cells; and for the records that lie in it,
    zero for others, their `slope` on their cell and that cell's `level`."""

    levels: list[Floats]
    slope: Floats
    level: Floats


def part(bands: list[Band], observations: Observations) -> Part:
    cells = observations.records["cell"]
    slope, level = np.zeros((2, len(cells)))
    for band in (band for band in bands if band.prior.observed):
        here = np.isin(cells, band.cells)
        at = band.cells.searchsorted(cells[here])
        own = band.prior.anomalies[at]
        # Regressing on the cell's own series serves seasons, moisture and users' functions alike.
        slope[here] = ratio(np.vecdot(observations.signal[here], own), np.vecdot(own, own))
        level[here] = band.level[at]
    levels = [
        np.concatenate([np.empty(0), *(band.level for band in bands if band.field == number)])
        for number in range(len(observations.setup.fields))
    ]
    return Part(levels, slope, level)


def against_reference(
    observations: Observations, model: ErrorModel | None, parts: list[Part]
) -> xr.Dataset:
    """With `reference_years` the maps are departures already, and need no reference."""
    setup, kept, result = observations.setup, observations.records, xr.Dataset()
    for number, grid in enumerate(ResultGrid.each(setup.fields)):
        if not setup.settings.reference_years:
            level = np.concatenate([own.levels[number] for own in parts])
            result = result.assign(_reference(grid, level, _period(grid.field, setup)))
    slope, unmoved = np.sum([(own.slope, own.level) for own in parts], axis=0)
    slope = slope * (model.scales[0].gain if model else 1)
    count = np.maximum(kept.per_record(np.ones(len(kept["value"]))), 1)
    usual = kept.per_record(kept["value"] - observations.departures) / count
    intercept = usual + (model.offsets if model and not _has_constant(model) else 0)
    values = record_values(setup.records, kept, setup.steps, intercept - slope * unmoved, slope)
    if model and values:
        values["record_fit_slope"].attrs["window_steps"] = model.window
    return result.assign(values)


def _has_constant(model: ErrorModel) -> bool:
    """Then the records' constants are data on the climate, and not errors of theirs."""
    return any(scale.name == "constant" for scale in model.scales)


def _reference(grid: ResultGrid, level: Floats, period: str) -> dict[str, object]:
    field = grid.field
    mean = field.weights()[field.valid] @ level
    return {
        f"{field.name}_reference": grid.renamed(mapped(field, level, period, field.units)),
        f"{field.name}_area_mean_reference": labelled((), mean, "its area mean", field.units),
    }


def _period(field: Field, setup: Setup) -> str:
    if setup.settings.calibrate and setup.instrumental:
        years = calibration_years(setup.settings, setup.calibration)
        return f"the mean of {years.min()}–{years.max()} CE"
    first, last = field.years.min(), field.years.max()
    return "the prior's mean" + f" of {first}–{last} CE" * bool(0 < first < last)
