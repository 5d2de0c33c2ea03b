"""A reconstruction's first field, area mean and indices, scored on an instrumental field.

RE is the share of squared error removed from guessing the mean of the years of alignment, and CE the
same for the scored years' own mean. A "detrended" score is of both series less their own linear trends.
"""

import numpy as np
import xarray as xr
from scipy.signal import detrend

from paleocloud.analysis.labels import labelled, mapped
from paleocloud.kernels import scores
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import InputError
from paleocloud.posterior.interface import Maps
from paleocloud.prepare.fields.moving import maps_on
from paleocloud.validation.instruments import Plan

SERIES_SCORES = {
    "bias": "mean error",
    "rmse": "root-mean-square error",
    "re": "reduction of error",
    "ce": "coefficient of efficiency",
    "correlation": "correlation with the instruments",
    "detrended_ce": "coefficient of efficiency without linear trends",
    "detrended_correlation": "correlation without linear trends",
    "coverage": "share in the 90% interval",
}


def series_scores(truth: Floats, estimate: Floats, sd: Floats) -> dict[str, Floats]:
    """Of (step, series), as anomalies from the years of alignment. A series with gaps has none."""
    error, gaps = estimate - truth, 0 * truth.sum(axis=0)
    flat = [detrend(np.nan_to_num(series), axis=0) + gaps for series in (truth, estimate)]
    squared = (error**2).mean(axis=0)
    return {
        "bias": error.mean(axis=0),
        "rmse": np.sqrt(squared),
        "re": 1 - squared / scores.positive((truth**2).mean(axis=0)),
        "ce": scores.efficiency(truth, estimate),
        "correlation": scores.correlation(truth, estimate),
        "detrended_ce": scores.efficiency(*flat),
        "detrended_correlation": scores.correlation(*flat),
        "coverage": (abs(error) <= scores.NINETY * sd).mean(axis=0) + gaps,
    }


def labelled_scores(
    plan: Plan, prefix: str, by_region: dict[str, Floats], *dims: str
) -> dict[str, xr.Variable]:
    """Each score, (..., region), as one variable for the area mean and one for any indices."""
    variables = {}
    for key, what in SERIES_SCORES.items():
        units, values = plan.field.units if key in ("bias", "rmse") else "1", by_region[key]
        variables[f"{prefix}_area_mean_{key}"] = labelled(
            dims, values[..., 0], f"the area mean's {what}", units
        )
        if values.shape[-1] > 1:
            variables[f"{prefix}_index_{key}"] = labelled(
                (*dims, "index"), values[..., 1:], f"an index's {what}", units
            )
    return variables


def area_weights(plan: Plan, covered: Bools | bool = True) -> Floats:
    """(valid cell, region), over the cells that are `covered`; NaN for a region with none."""
    field = plan.field
    weights = np.array([field.weights(r)[field.valid] * covered for r in plan.regions.values()]).T
    return weights / scores.positive(weights.sum(axis=0))


def verified(plan: Plan, maps: Maps, area_sd: Floats) -> xr.Dataset:
    """Scores of the posterior's mean and sd, against the instruments plus `instrumental_offset`.
    Area means are compared over the cells that the instruments cover."""
    field = plan.field
    steps, truth = by_step(plan, plan.scored)
    their_mean, our_mean = baselines(plan, maps)
    offset = our_mean - their_mean
    if np.isnan(offset).all():
        raise InputError(
            f"validate.field: {plan.instruments.label} has no value where {field.label} has. "
            "Check its region."
        )
    truth, (estimate, sd) = truth + offset, maps(steps)
    weights = area_weights(plan, ~np.isnan(offset))

    def area_mean(values: np.ndarray) -> Floats:
        return np.nan_to_num(values) @ weights[:, 0]

    error, anomaly = estimate - truth, truth - our_mean
    squared, spread = (error**2).mean(axis=0), (anomaly**2).mean(axis=0)
    observed, missed = (np.nan_to_num(values) @ weights for values in (anomaly, error))
    scalars = {
        "rmse": (np.sqrt(area_mean(squared)), "root-mean-square error of the cells", field.units),
        "field_re": (
            1 - area_mean(squared) / area_mean(spread),
            "reduction of error of all cells",
            "1",
        ),
        "field_ce": (
            1 - area_mean(squared) / area_mean(truth.var(axis=0)),
            "coefficient of efficiency of all cells",
            "1",
        ),
        "coverage": (
            area_mean(abs(error) <= scores.NINETY * sd).mean(),
            "share of the cells' values in the 90% interval",
            "1",
        ),
        "bias": (
            missed[:, 0].mean(),
            "mean error of the field, and so of its area mean",
            field.units,
        ),
    }
    by_cell = {
        "correlation": (
            scores.correlation(truth, estimate),
            "correlation with the instruments",
            "1",
        ),
        "ce": (scores.efficiency(truth, estimate), "coefficient of efficiency", "1"),
        "re": (1 - squared / np.where(spread > 0, spread, np.nan), "reduction of error", "1"),
        "offset": (offset, "what aligns the instruments with the reconstruction", field.units),
    }
    aligned = np.full((len(plan.steps), weights.shape[1]), np.nan)
    aligned[steps] = observed + our_mean @ area_weights(plan)
    variables = {f"instrumental_{key}": labelled((), *about) for key, about in scalars.items()}
    by_region = series_scores(observed, observed + missed, area_sd[steps])
    variables |= labelled_scores(plan, "instrumental", by_region)
    variables["instrumental_area_mean"] = labelled(
        plan.steps.dims, aligned[:, 0], "area mean of the instruments, aligned", field.units
    )
    if len(plan.regions) > 1:
        variables["instrumental_index"] = labelled(
            (*plan.steps.dims, "index"),
            aligned[:, 1:],
            "the instruments' indices, aligned",
            field.units,
        )
    return xr.Dataset(variables).assign(
        {f"instrumental_{key}": mapped(field, *about) for key, about in by_cell.items()}
    )


def by_step(plan: Plan, chosen: Bools) -> tuple[Ints, Floats]:
    """The steps that the `chosen` time steps of the instruments fall in, and their maps there."""
    step = np.where(chosen, plan.steps.index(plan.instruments.years.astype(float)), -1)
    steps = np.unique(step[step >= 0])
    within = step[:, None] == steps
    return steps, maps_on(plan.field, plan.instruments, within / within.sum(axis=0))


def baselines(plan: Plan, maps: Maps) -> tuple[Floats, Floats]:
    """The instruments' mean over the baseline, and the reconstruction's."""
    if plan.by != "reconstruction":
        return baselines_by_prior(plan)
    steps, observed = by_step(plan, plan.baseline)
    return observed.mean(axis=0), maps(steps).mean.mean(axis=0)


def baselines_by_prior(plan: Plan) -> tuple[Floats, Floats]:
    field = plan.field
    within = np.isin(field.years, plan.instruments.years[plan.baseline])
    within |= not within.any()
    theirs, ours = (
        maps_on(field, source, chosen[:, None] / chosen.sum())[0]
        for source, chosen in ((plan.instruments, plan.baseline), (field, within))
    )
    return theirs, theirs if plan.by == "nothing" else ours + plan.climatology
