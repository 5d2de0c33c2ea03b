"""Slopes for records that cannot be calibrated, from the calibrated ones of their kind and units."""

import numpy as np
import pandas as pd

from paleocloud.observations.linear_models import FEWEST_LENDERS, slope_groups
from paleocloud.observations.records import Records

_LEAST_T = 2  # a mean slope within so many standard errors of zero is not known


def with_borrowed_slopes(records: Records) -> Records:
    """A record takes its group's mean slopes and typical residual. Its `slope_error` is the group's
    spread with the error of that mean, as a share of the mean."""
    borrows = records["model"] == "borrowed"
    if not borrows.any():
        return records
    keys, groups = ["slope", "moisture_slope", "residual_sd"], slope_groups(records)
    lends = (records["model"] == "calibrated") & records.used
    lenders = pd.DataFrame({key: records[key][lends] for key in keys}).groupby(groups[lends])
    mean, spread, count = (
        table.reindex(groups) for table in (lenders.mean(), lenders["slope"].std(), lenders.size())
    )
    known = (count >= FEWEST_LENDERS) & (abs(mean["slope"]) > _LEAST_T * spread / np.sqrt(count))
    takes, unknown = borrows & known.to_numpy(), borrows & ~known.to_numpy()
    columns = {key: np.where(takes, mean[key], records[key]) for key in keys}
    columns["slope"][unknown] = 0
    columns["residual_sd"][unknown] = 1  # it takes no part, but must have an error
    reason = "it cannot be calibrated, and the slope of its kind is not known"
    return records.with_columns(
        slope_error=np.where(takes, spread * np.sqrt(1 + 1 / count) / abs(mean["slope"]), np.nan),
        reason=np.where(unknown, reason, records["reason"]).astype(object),
        **columns,
    )
