"""The baseline of every cross-validation: the prior alone, at its best.

    y ~ Normal(prior mean + m b, p² prior variance + q² stated error² + r² b²)

`b` is the record's slope on its field. The bias `m` and the factors `p`, `q` and `r` minimise the
CRPS of each group of like records. They are fitted to the very values that are scored, which favours
the baseline: a method has no skill merely because its prior was too narrow or too warm.
"""

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from paleocloud.kernels import scores
from paleocloud.kernels.arrays import Floats, ratio
from paleocloud.observations.records import Records

BASELINE = "the prior with the bias and spread that suit it best"
_FEWEST_ALIKE = 10  # records; a bias fitted to fewer would follow their own climate


def baseline_crps(table: pd.DataFrame, records: Records, scale: Floats) -> Floats:
    """The CRPS of each row of `table`. In the fit each record counts once, over its `scale`."""
    record, crps = table["record"].to_numpy(), np.empty(len(table))
    rows = table.reset_index(drop=True).assign(
        weight=1 / (np.bincount(record)[record] * scale[record])
    )
    rows["field"] = records["field"][record]
    rows["kind"] = (records["kind"] + "/" + records["other_season"])[record]
    alike = rows.groupby(["field", "centred", "kind"])["record"].transform("nunique")
    rows["kind"] = rows["kind"].where(alike >= _FEWEST_ALIKE, "others")
    for (_, centred, _), group in rows.groupby(["field", "centred", "kind"]):
        crps[group.index] = _best(group, not centred and group["record"].nunique() >= _FEWEST_ALIKE)
    return crps


def _best(group: pd.DataFrame, has_bias: bool) -> Floats:
    innovation, slope, weight = (group[key].to_numpy() for key in ("innovation", "slope", "weight"))
    variances = np.array([group["prior_variance"], group["error_variance"], slope**2])
    # Each term is scaled to the innovations, so that the search is the same in any units.
    medians = np.median(variances, axis=1, keepdims=True)
    typical = np.average(abs(innovation), weights=weight)
    variances = typical**2 * ratio(variances, medians)
    bias = has_bias * np.sign(slope) * np.sqrt(variances[2])

    def crps(factors: Floats) -> Floats:
        sd = np.sqrt(factors[:3] ** 2 @ variances)
        return scores.normal_crps(innovation, factors[3] * bias, sd)

    def cost(factors: Floats) -> float:
        return float(np.average(crps(factors), weights=weight) / (typical or 1))

    return crps(minimize(cost, [0.7, 0.7, 0.7, 0], tol=1e-4).x)
