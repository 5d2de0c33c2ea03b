"""The job that a method makes of its settings and inputs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import xarray as xr

from paleocloud.analysis.job import Inputs, Job
from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes
from paleocloud.methods import Method
from paleocloud.observations import pollen as pollen_records
from paleocloud.posterior import pollen as pollen_result
from paleocloud.study.base import MethodSection
from paleocloud.study.reconstruct import Reconstruct


def job_of(
    method: Method,
    settings: MethodSection,
    checks: MethodSection | None,
    inputs: Inputs,
    notes: Notes,
) -> Job:
    """Check the inputs against the settings. No field's values are read."""
    for section in filter(None, (settings, checks)):
        section.note_unused(notes)
    build: Callable[..., Job] = (
        partial(_of_pollen, method) if inputs.estimates else method.part("job").job
    )
    job = build(settings, checks, inputs, notes)

    def work(runner: Runner, output: Output) -> xr.Dataset:
        return job.work(runner, output).assign_attrs(kind=method.kind, method=method.name)

    return replace(job, work=work)


def _of_pollen(
    method: Method,
    settings: Reconstruct,
    checks: MethodSection | None,
    inputs: Inputs,
    notes: Notes,
) -> Job:
    """The method sees ordinary records, and its result is given back by site."""
    sites, pairs = inputs.estimates, pollen_records.paired(settings, inputs, notes)
    settings, inputs = pollen_records.with_records(settings, inputs, pairs, notes)
    job: Job = method.part("job").job(settings, checks, inputs, notes)
    inside = pollen_records.in_period(settings, sites)
    pollen_result.warn_of_no_analogue(sites, inside, notes)

    def work(runner: Runner, output: Output) -> xr.Dataset:
        return pollen_result.by_site(job.work(runner, output), sites, pairs, inside)

    return replace(job, work=work)
