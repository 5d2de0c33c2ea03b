"""The records' values in each step, and how the reconstruction at their cells predicts them."""

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.kernels.arrays import Floats
from paleocloud.prepare.records.records import Records
from paleocloud.prepare.records.time_steps import TimeSteps

MOST_VALUES = 20_000_000  # steps × records; a report says so if a result has none


def record_values(
    records: Records,
    kept: Records,
    steps: TimeSteps,
    intercept: Floats,
    slope: Floats | None = None,
) -> xr.Dataset:
    """`kept` are the `records` in use, with the samples that count. Each one's fit is its
    `intercept` plus its `slope`, by default 1, times the field in its cell."""
    shape = len(steps), len(records.used)
    if shape[0] * shape[1] > MOST_VALUES:
        return xr.Dataset()
    step, own = steps.index(kept["year"]), np.flatnonzero(records.used)
    counts = (step >= 0) & (kept["sd"] > 0)
    record, weight = kept["of_record"][counts], kept["sd"][counts] ** -2.0
    where, first, group = np.unique(
        step[counts].astype(int) * shape[1] + own[record], return_index=True, return_inverse=True
    )
    total = np.bincount(group, weight)
    sharing = np.where(kept["shared_error"][record[first]], np.bincount(group), 1)
    value, sd = np.full((2, *shape), np.nan, np.float32)
    value.flat[where] = np.bincount(group, weight * kept["value"][counts]) / total
    sd.flat[where] = np.sqrt(sharing / total)
    return xr.Dataset(
        {
            "record_value": labelled(
                *steps.along(value, "record"),
                "mean of the record's samples at their given ages, in record_units",
            ),
            "record_value_sd": labelled(*steps.along(sd, "record"), "its stated error"),
            "record_fit_intercept": labelled(
                "record", records.spread(intercept), "the record's fit where the field is zero"
            ),
            "record_fit_slope": labelled(
                "record",
                records.spread(np.ones(len(own)) if slope is None else slope),
                "change of its fit with the field in its cell",
            ),
        }
    )
