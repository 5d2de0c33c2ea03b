"""Which years of an instrumental field verify a reconstruction, and how the two are aligned."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from paleocloud.analysis.job import Inputs, field_named
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.observations.baseline import Baseline
from paleocloud.observations.table import Observations
from paleocloud.observations.time_steps import TimeSteps
from paleocloud.prepare.fields.field import Field
from paleocloud.study.inputs import Region
from paleocloud.study.validate import LinearChecks

# By default a network is verified for the first step, and wherever the records first number these
# shares of the way, on a logarithmic scale, from that step's to all of them.
_SHARES = (0, 0.25, 0.5, 0.75)
_LEAST_GROWTH = 1.2  # from one network to the next; less would show nothing new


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
    or by nothing, if both are absolute. `climatology` is added to the prior's valid cells.
    `networks` marks the records in use that reach back to each of some years CE."""

    field: Field
    steps: TimeSteps
    instruments: Field
    scored: Bools
    baseline: Bools
    by: Literal["reconstruction", "prior", "nothing"]
    climatology: Floats
    regions: dict[str, Region | None]
    networks: dict[int, Bools]

    @property
    def step_range(self) -> range:
        """The steps in which the reconstruction is scored or aligned."""
        wanted = self.scored | (self.baseline & (self.by == "reconstruction"))
        steps = self.steps.index(self.instruments.years[wanted].astype(float))
        return range(steps.min(), steps.max() + 1)


def plan_for(
    observations: Observations,
    checks: LinearChecks | None,
    inputs: Inputs,
    alignment: Alignment,
    notes: Notes,
) -> Plan | None:
    if not (checks and checks.field):
        return None
    instruments = field_named(inputs.fields, checks.field, "validate.field")[0]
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
    plan = Plan(
        field,
        steps,
        instruments,
        scored,
        wanted & (step >= 0),
        "reconstruction",
        prior.added[field.valid],
        observations.regions,
        _nested_networks(observations, checks.networks, step[scored].min(), notes),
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


def _nested_networks(
    observations: Observations, years: list[int] | None, first_scored: int, notes: Notes
) -> dict[int, Bools]:
    records, steps = observations.in_use(), observations.steps
    starts = np.full(len(records.used), len(steps))
    np.minimum.at(starts, records["of_record"], steps.index(records["year"]))
    if years is not None:
        networks = {year: starts <= steps.nearest(np.array(float(year))) for year in sorted(years)}
        if empty := [year for year, network in networks.items() if not network.any()]:
            raise InputError(
                f"validate.networks: no record in use reaches back to {empty[-1]} CE. The first "
                f"sample of the period is of {steps.years[starts.min()]} CE. Give later years."
            )
        return networks
    ordered, networks, before = np.sort(starts), {}, 0.0
    fewest = (starts == ordered[0]).sum()
    for share in _SHARES:
        step = ordered[round(fewest * (len(starts) / fewest) ** share) - 1]
        count = (starts <= step).sum()
        if step < first_scored and before * _LEAST_GROWTH <= count <= len(starts) / _LEAST_GROWTH:
            networks[int(steps.years[step])], before = starts <= step, count
    if networks:
        notes.tell(f"The networks of {listing(map(str, networks))} CE are verified too.")
    return networks
