"""Perfect-model and pseudo-proxy experiments: draws of a field against a truth that is known."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import mapped
from paleocloud.analysis.output import Arrays
from paleocloud.kernels import scores
from paleocloud.kernels.arrays import Floats
from paleocloud.prepare.fields.field import Field

STATISTICS = {"statistic": np.array(scores.SKILL, object)}
_MAPS = {
    "rmse": "root-mean-square error",
    "bias": "mean error",
    "crps": "mean CRPS",
    "coverage": "share of the truths in their 90% intervals",
}


def scored(truth: Floats, draws: Floats, area: Floats) -> Arrays:
    """For a `truth`, (step, cell): the area-weighted `skill`, and `maps` of means over the steps."""
    error, (low, high) = draws.mean(axis=0) - truth, np.quantile(draws, [0.05, 0.95], axis=0)
    by_cell = [error**2, error, scores.sample_crps(truth, draws), (low <= truth) & (truth <= high)]
    return {"skill": scores.skill(truth, draws, area), "maps": np.mean(by_cell, axis=1)}


def skill_maps(field: Field, prefix: str, maps: Floats, dims: Sequence[str] = ()) -> xr.Dataset:
    """From the `maps` of some trials, (*dims, trial, map, valid cell)."""
    means = np.moveaxis(maps.mean(axis=-3), -2, 0)
    means[0] **= 0.5
    return xr.Dataset(
        {
            f"{prefix}_{key}": mapped(
                field, values, what, "1" if key == "coverage" else field.units, *dims
            )
            for (key, what), values in zip(_MAPS.items(), means, strict=True)
        }
    )
