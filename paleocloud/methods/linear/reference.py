"""What a linear reconstruction's change counts from, and how its records stand against it."""

from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Floats, ratio
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.prior_chunks import PriorChunk
from paleocloud.methods.linear.setup import Setup
from paleocloud.methods.linear.smoothing import Smoothed
from paleocloud.posterior.interface import Reference


@dataclass(frozen=True)
class Part:
    """Of one part of the grid: each field's `baselines` at its valid cells; and for the records that
    lie in it, zero for others, their `slope` on their cell and that cell's `baseline`."""

    baselines: list[Floats]
    slope: Floats
    baseline: Floats


def part(chunks: list[PriorChunk], innovations: Innovations) -> Part:
    cells = innovations.records["cell"]
    slope, baseline = np.zeros((2, len(cells)))
    for chunk in chunks:
        here = np.isin(cells, chunk.cells) & (innovations.records["field"] == chunk.field)
        at = chunk.cells.searchsorted(cells[here])
        at_cell = chunk.prior.anomalies[at]
        # Regressing on the cell's own series serves seasons, moisture and users' functions alike.
        slope[here] = ratio(
            np.vecdot(innovations.signal[here], at_cell), np.vecdot(at_cell, at_cell)
        )
        baseline[here] = chunk.baseline[at]
    baselines = [
        np.concatenate(
            [np.empty(0), *(chunk.baseline for chunk in chunks if chunk.field == number)]
        )
        for number in range(len(innovations.setup.fields))
    ]
    return Part(baselines, slope, baseline)


def record_fits(
    innovations: Innovations, smoothed: Smoothed | None, parts: list[Part]
) -> tuple[Floats, Floats, Floats]:
    """The samples' errors, and each record's intercept and slope on its cell."""
    records = innovations.records
    slope, baseline = np.sum([(part.slope, part.baseline) for part in parts], axis=0)
    slope = slope * (smoothed.model.slow[0].slope_scaling if smoothed else 1)
    intercept = records.mean_per_record(records["value"] - innovations.values)
    if smoothed:  # an offset with a proper prior is part of the record's error
        own, in_reference, _ = smoothed.constants
        intercept += np.where(np.isinf(smoothed.model.errors.offsets), own, 0) + in_reference
    return records["sd"], intercept + innovations.biases[0] - slope * baseline, slope


def reference(setup: Setup, field: int, parts: list[Part]) -> Reference:
    """With `reference_years` the maps are anomalies from those already."""
    if years := setup.settings.reference_years:
        label = "the mean of {}–{} CE".format(*years)
        return Reference(label, None, f"anomaly from {label}")
    first, last = setup.fields[field].years.min(), setup.fields[field].years.max()
    label = "the prior's mean" + f" of {first}–{last} CE" * bool(0 < first < last)
    baseline = str(setup.observations.priors[field].baseline)
    if setup.settings.calibrate and setup.instrumental:
        label = f"the mean of {setup.calibration_years.min()}–{setup.calibration_years.max()} CE"
        baseline += f", with {label} taken from the prior"
    return Reference(label, np.concatenate([part.baselines[field] for part in parts]), baseline)
