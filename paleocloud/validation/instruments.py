"""Verification of a reconstruction's first field on an instrumental one."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled, mapped
from paleocloud.kernels import scores
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import InputError, Notes, counted
from paleocloud.observations.baseline import Baseline
from paleocloud.observations.table import Observations
from paleocloud.observations.time_steps import TimeSteps
from paleocloud.posterior.interface import Maps
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.moving import maps_on
from paleocloud.study.validate import LinearChecks


@dataclass(frozen=True)
class Alignment:
    """The `years` on which the reconstruction should have the instruments' mean, if not all that are
    not scored; whether records were `calibrated` on those; and whether the result is `rebased` on
    its own mean over some years."""

    years: Ints | None = None
    calibrated: bool = False
    rebased: bool = False


@dataclass(frozen=True)
class Plan:
    """Which of the instruments' time steps are `scored`, and which give the `baseline` on which the
    two are aligned. They are aligned `by` the reconstruction; by its prior, if it lacks those years;
    or by nothing, if both are absolute. `climatology` is added to the prior's valid cells."""

    field: Field
    steps: TimeSteps
    instruments: Field
    scored: Bools
    baseline: Bools
    by: Literal["reconstruction", "prior", "nothing"]
    climatology: Floats


def planned(
    observations: Observations,
    checks: LinearChecks,
    instruments: Field,
    alignment: Alignment,
    notes: Notes,
) -> Plan:
    prior, steps = observations.priors[0], observations.steps
    years, field = instruments.years, prior.field
    step, (first, last) = steps.index(years.astype(float)), checks.years or (-np.inf, np.inf)
    scored = (first <= years) & (years <= last) & (step >= 0)
    if (count := len(set(step[scored]))) < 3:
        raise InputError(
            f"validate.field: {instruments.label} ({years.min()} to {years.max()}) shares under 3 steps "
            "with the reconstruction. Widen the period or validate.years."
        )
    wanted = ~scored if alignment.years is None else np.isin(years, alignment.years)
    if alignment.calibrated and (both := years[scored & wanted]).size:
        notes.warn(
            f"validate.years and the calibration years overlap, from {both.min()} to {both.max()}, "
            "so the scores flatter."
        )
    if instruments.name == field.name:
        notes.warn(f"{instruments.label} is also the prior, so the comparison with it flatters.")
    in_prior = (wanted if alignment.calibrated else True) & np.isin(years, field.years)
    climatology = prior.added[field.valid]
    plan = Plan(
        field, steps, instruments, scored, wanted & (step >= 0), "reconstruction", climatology
    )
    if not plan.baseline.any() and not alignment.rebased:
        # Absolute records correct the prior's mean, which then cannot stand in for the result.
        if alignment.calibrated or not prior.baseline.absolute:
            baseline = in_prior if in_prior.any() else wanted & alignment.calibrated
            plan = replace(plan, baseline=baseline, by="prior")
        elif Baseline.of(instruments).absolute:
            plan = replace(plan, baseline=wanted if wanted.any() else scored, by="nothing")
    if not plan.baseline.any():
        plan = replace(plan, baseline=scored, by="reconstruction")
        notes.warn(
            f"{instruments.label} has no other years on which to align it with the reconstruction, "
            "so they are aligned on those that are scored, which hides any bias."
        )
    how = f"aligned on {years[plan.baseline].min()} to {years[plan.baseline].max()}"
    notes.tell(
        f"Compared with {instruments.label} over {counted(count, 'step')}, "
        f"{'as absolute values' if plan.by == 'nothing' else how}."
    )
    return plan


def verified(plan: Plan, maps: Maps, area_sd: Floats) -> xr.Dataset:
    """Scores of the posterior's mean and sd, against the instruments plus `instrumental_offset`."""
    field = plan.field
    steps, truth = _by_step(plan, plan.scored)
    their_mean, our_mean = _baselines(plan, maps)
    offset = our_mean - their_mean
    truth, (estimate, sd) = truth + offset, maps(steps)
    weights = field.weights()[field.valid] * ~np.isnan(offset)
    if not weights.any():
        raise InputError(
            f"validate.field: {plan.instruments.label} has no value where {field.label} has. "
            "Check its region."
        )
    weights /= weights.sum()

    def area_mean(values: np.ndarray) -> Floats:
        return np.nan_to_num(values) @ weights

    error, anomaly = estimate - truth, truth - our_mean
    squared, spread = (error**2).mean(axis=0), (anomaly**2).mean(axis=0)
    mean_error, mean_anomaly = area_mean(error), area_mean(anomaly)
    mean_sd = area_sd[steps]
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
            mean_error.mean(),
            "mean error of the field, and so of its area mean",
            field.units,
        ),
        "area_mean_rmse": (
            np.sqrt(np.mean(mean_error**2)),
            "root-mean-square error of the area mean",
            field.units,
        ),
        "area_mean_re": (
            1 - np.mean(mean_error**2) / np.mean(mean_anomaly**2),
            "reduction of error of the area mean",
            "1",
        ),
        "area_mean_ce": (
            scores.efficiency(mean_anomaly, mean_anomaly + mean_error),
            "coefficient of efficiency of the area mean",
            "1",
        ),
        "area_mean_correlation": (
            scores.correlation(mean_anomaly, mean_anomaly + mean_error),
            "correlation of the two area means",
            "1",
        ),
        "area_mean_coverage": (
            np.mean(abs(mean_error) <= scores.NINETY * mean_sd),
            "share of the area means in the 90% interval",
            "1",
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
    observed = np.full(len(plan.steps), np.nan)
    observed[steps] = mean_anomaly + field.weights()[field.valid] @ our_mean
    variables = {f"instrumental_{key}": labelled((), *about) for key, about in scalars.items()}
    variables["instrumental_area_mean"] = labelled(
        plan.steps.dims, observed, "area mean of the instruments, aligned", field.units
    )
    return xr.Dataset(variables).assign(
        {f"instrumental_{key}": mapped(field, *about) for key, about in by_cell.items()}
    )


def _by_step(plan: Plan, chosen: Bools) -> tuple[Ints, Floats]:
    """The steps that the `chosen` time steps of the instruments fall in, and their maps there."""
    step = np.where(chosen, plan.steps.index(plan.instruments.years.astype(float)), -1)
    steps = np.unique(step[step >= 0])
    within = step[:, None] == steps
    return steps, maps_on(plan.field, plan.instruments, within / within.sum(axis=0))


def _baselines(plan: Plan, maps: Maps) -> tuple[Floats, Floats]:
    """The instruments' mean over the baseline, and the reconstruction's."""
    field = plan.field
    if plan.by == "reconstruction":
        steps, observed = _by_step(plan, plan.baseline)
        return observed.mean(axis=0), maps(steps).mean.mean(axis=0)
    within = np.isin(field.years, plan.instruments.years[plan.baseline])
    within |= not within.any()
    theirs, ours = (
        maps_on(field, source, chosen[:, None] / chosen.sum())[0]
        for source, chosen in ((plan.instruments, plan.baseline), (field, within))
    )
    return theirs, theirs if plan.by == "nothing" else ours + plan.climatology
