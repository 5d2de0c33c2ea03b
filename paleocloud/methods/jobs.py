"""The job that a method makes of its settings and inputs."""

from dataclasses import replace

import xarray as xr

from paleocloud.analysis.job import Inputs, Job
from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes
from paleocloud.methods import Method
from paleocloud.study.base import MethodSection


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
    job: Job = method.part("job").job(settings, checks, inputs, notes)

    def work(runner: Runner, output: Output) -> xr.Dataset:
        return job.work(runner, output).assign_attrs(kind=method.kind, method=method.name)

    return replace(job, work=work)
