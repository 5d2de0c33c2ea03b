"""What a linear reconstruction departs from, and how its records stand against it."""

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled, mapped
from paleocloud.analysis.linear.error_model import ErrorModel
from paleocloud.analysis.linear.observations import Observations
from paleocloud.analysis.linear.proxy_models import calibration_years
from paleocloud.analysis.linear.setup import Setup
from paleocloud.analysis.record_values import record_values
from paleocloud.analysis.result_grid import ResultGrid
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats, ratio
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.records.seasons import level_of


def baseline(field: Field, setup: Setup) -> Bools:
    """The prior's steps that departures count from: with `calibrate`, any calibration years."""
    if setup.settings.calibrate and setup.instrumental:
        shared = np.isin(field.years, calibration_years(setup.settings, setup.calibration))
        if shared.any():
            return shared
    return np.ones(len(field.steps), bool)


def against_reference(
    observations: Observations, model: ErrorModel | None, taken: dict[str, Floats]
) -> xr.Dataset:
    """`taken` are the maps that `reference_years` took from the result, if it is set."""
    setup, kept = observations.setup, observations.records
    result, at_records = xr.Dataset(), np.empty(observations.signal.shape)
    for grid in ResultGrid.each(setup.fields):
        field, level = grid.field, level_of(grid.field, setup.cycles).astype(float)
        steps = baseline(field, setup)
        for cells, series in field.tiles():
            level[cells] += series[:, steps].mean(axis=1)
            if field is setup.observed:
                here = np.isin(kept["cell"], cells)
                at_records[here] = anomalies(series[cells.searchsorted(kept["cell"][here])])
        if field is setup.observed:
            unmoved = (level - taken.get(field.name, 0))[kept["cell"]]
        if not taken:
            result = result.assign(_reference(grid, level[field.valid], _period(field, setup)))
    # Regressing on the cell's own series serves seasons, moisture and users' functions alike.
    slope = ratio(np.vecdot(observations.signal, at_records), np.vecdot(at_records, at_records))
    count = np.maximum(kept.per_record(np.ones(len(kept["value"]))), 1)
    usual = kept.per_record(kept["value"] - observations.departures) / count
    intercept = usual + (model.offsets if model and not _has_constant(model) else 0)
    return result.assign(
        record_values(setup.records, kept, setup.steps, intercept - slope * unmoved, slope)
    )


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
