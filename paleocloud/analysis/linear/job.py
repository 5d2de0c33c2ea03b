"""A linear reconstruction: blocks of time steps, each written by its own worker."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from paleocloud.analysis import eofs
from paleocloud.analysis.job import Inputs, Job, field_named
from paleocloud.analysis.linear import (
    comparison,
    costs,
    diagnostics,
    lasting_errors,
    maps,
    uncertainty,
    withholding,
)
from paleocloud.analysis.linear.error_model import ErrorModel
from paleocloud.analysis.linear.fit_on_instruments import fit_on_instruments
from paleocloud.analysis.linear.fit_on_records import fit_on_records
from paleocloud.analysis.linear.observations import Observations, observe
from paleocloud.analysis.linear.panes import panes_of
from paleocloud.analysis.linear.reference import against_reference
from paleocloud.analysis.linear.regions import reconstruct
from paleocloud.analysis.linear.setup import Scheme, Setup, set_up
from paleocloud.analysis.output import Arrays, Output
from paleocloud.analysis.record_table import record_table
from paleocloud.cluster.runner import Runner
from paleocloud.messages import InputError, Notes
from paleocloud.prepare.fields.field import Field
from paleocloud.store.runs import SERIES
from paleocloud.study.reconstruct import Linear
from paleocloud.study.validate import LinearChecks

Part = Callable[[Field, Observations, Arrays, Runner, Notes], xr.Dataset]
"""What one method adds to the result, given the observed field and the blocks' series."""


def linear_job(
    settings: Linear,
    scheme: Scheme,
    checks: LinearChecks | None,
    inputs: Inputs,
    notes: Notes,
    own_part: Part | None = None,
) -> Job:
    setup = set_up(settings, scheme, inputs, notes)
    steps, panes, reference_steps = setup.steps, panes_of(setup), _reference_steps(setup)
    plan = None
    if checks and checks.field:
        instruments = field_named(inputs.fields, checks.field, "validate.field")[0]
        plan = comparison.planned(setup, checks, instruments, notes)

    def work(runner: Runner, output: Output) -> xr.Dataset:
        modes = eofs.leading(setup.observed, scheme.modes, runner) if scheme.modes else None
        observations = runner.hold("Read records", observe, setup, modes)
        model = runner.hold("Fit errors", _error_model, observations)
        done = reconstruct(setup, panes, reference_steps, (observations, model), runner, output)
        series = done.series
        described = runner.call("Describe", diagnostics.describe, observations, model)
        diagnostics.note(setup, described, notes)
        sections = [
            record_table(setup.records),
            *(grid.coords() for grid in panes.grids),
            maps.area_means(setup, series),
            described,
            runner.call(
                "Keep the records", against_reference, observations, model, done.references
            ),
            runner.call("Store the covariance", uncertainty.store, observations, model),
            runner.call("Find what lasts", lasting_errors.store, observations, model, series),
        ]
        if own_part:
            sections.append(own_part(setup.observed, observations, series, runner, notes))
        if checks:
            sections.append(withholding.withheld(setup, checks, observations, model, runner))
        if plan:
            sections.append(runner.call("Compare", comparison.compare, plan, series, output))
        # Later sections know more, such as the records that calibration left out.
        result = xr.merge(
            sections[::-1], join="exact", compat="override", combine_attrs="no_conflicts"
        )
        diagnostics.note_coverage(setup, result, notes)
        attrs = {
            "realisations": setup.realisations,
            "variables": " ".join(f.name for f in setup.fields),
        }
        if panes.series_grids:
            attrs["series_group"] = SERIES
        if settings.reference_years:
            attrs["reference_years"] = "{} to {}".format(*settings.reference_years)
        return result.assign_coords(steps.coords()).assign_attrs(attrs)

    remedy = "Use fewer records, realisations or years of the prior"
    memory, seconds = costs.memory(setup, panes), costs.seconds(setup)
    return Job(work, memory, remedy, setup.records, seconds=seconds)


def _error_model(observations: Observations) -> ErrorModel | None:
    if not observations.setup.settings.calibrate:
        return None
    return (fit_on_instruments if observations.calibration else fit_on_records)(observations)


def _reference_steps(setup: Setup) -> range:
    if not (years := setup.settings.reference_years):
        return range(0)
    first, last = setup.steps.index(np.array(years, float))
    if min(first, last) < 0 or setup.steps.axis == "none":
        raise InputError(
            f"reconstruct.reference_years: {years[0]} to {years[1]} CE is not within the period, "
            f"{setup.steps}. Change one of them."
        )
    return range(first, last + 1)
