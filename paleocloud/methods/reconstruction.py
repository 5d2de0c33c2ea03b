"""The job of any reconstruction: solve, and then describe and validate the posterior."""

import math
from collections import ChainMap
from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

from paleocloud.analysis.job import Inputs, Job
from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes
from paleocloud.observations.table import Observations
from paleocloud.posterior.interface import Posterior
from paleocloud.posterior.result import area_mean_draws, common_variables
from paleocloud.study.reconstruct import Reconstruct
from paleocloud.study.validate import RecordChecks
from paleocloud.validation import instruments, nested_networks
from paleocloud.validation.cross_validation import cross_validated
from paleocloud.validation.verification import verified

_LOW_COVERAGE = 0.8  # of 90% intervals; chance alone seldom gives so little


def reconstruction_job(
    settings: Reconstruct,
    checks: RecordChecks | None,
    inputs: Inputs,
    notes: Notes,
    observations: Observations,
    solve: Callable[[Runner, Output], Posterior],
    *,
    memory: float = 0,
    seconds: float = math.inf,
    remedy: str = "Use a coarser grid",
    plan: instruments.Plan | None = None,
) -> Job:
    """`memory`, `seconds` and `remedy` are as in `Job`. A `plan` verifies on instruments."""

    def work(runner: Runner, output: Output) -> xr.Dataset:
        posterior = solve(runner, output)
        # The longest work is handed out first, and the rest fills the time that it leaves.
        networks = list(plan.networks.values()) if plan else []
        nested = posterior.nested_area_means(networks) if networks else ()
        scores, of_scores = [], Notes()
        if checks and checks.fold_count != 0:
            scores.append(cross_validated(posterior, checks, inputs.seed, of_scores))
        parts = [*posterior.details(), *common_variables(posterior), *scores]
        notes.extend(of_scores)
        for name, group in posterior.groups().items():
            output.add_group(name, group)
        for draws in area_mean_draws(posterior):
            output.add_group("posterior", draws)
        if plan:
            maps, means = posterior.maps(0), posterior.area_means(0)
            parts.append(runner.call("Verify", verified, plan, maps, means.sd))
        if plan and networks:
            parts.append(runner.call("Verify", nested_networks.verified, plan, list(nested)))
        result = xr.merge(parts, join="exact", compat="override", combine_attrs=_first_of_each)
        _warn_of_low_coverage(result, settings, notes)
        return result

    return Job(work, memory, remedy, observations.records.data, seconds=seconds)


def _first_of_each(attrs: Sequence[dict[str, Any]], context: object) -> dict[str, Any]:
    return dict(ChainMap(*attrs))


def _warn_of_low_coverage(result: xr.Dataset, settings: Reconstruct, notes: Notes) -> None:
    remedy = "" if getattr(settings, "calibrate", True) else " Set reconstruct.calibrate = true."
    for key, what in (
        ("withheld_coverage_all", "withheld samples"),
        ("instrumental_coverage", "the instruments' values"),
        ("instrumental_area_mean_coverage", "the instruments' area means"),
    ):
        if key in result and result[key] < _LOW_COVERAGE:
            notes.warn(
                f"The errors are too small: the 90% intervals hold "
                f"{float(result[key]):.0%} of {what}.{remedy}"
            )
