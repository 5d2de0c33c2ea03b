"""Before any server or cluster starts: can the study run, and on what?"""

import contextlib
from dataclasses import replace
from functools import partial

from paleocloud.analysis.job import Job
from paleocloud.cluster import machine
from paleocloud.messages import Notes, counted, log
from paleocloud.methods.studies import completed
from paleocloud.pipeline.inputs import field_specs, job_for
from paleocloud.pipeline.options import Options
from paleocloud.pipeline.tables import Table, find_table
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.plan import Plan
from paleocloud.prepare.fields.sources import outline, sources
from paleocloud.remote.faults import is_busy, retrying
from paleocloud.store import files, leases, publishing
from paleocloud.store.runs import Run
from paleocloud.study.model import Study

_PATIENCE_SECONDS = 2.0  # a server that is down from the start is more likely a wrong address
_PATIENCE_IF_BUSY_SECONDS = 60.0
_SMALL_JOB_SECONDS = 10  # about what starting a cluster and its workers' libraries costs
_SECONDS_A_VALUE = 3e-8  # to read, average and stage it


def inspect(study: Study, table: Table, *, whole: bool) -> tuple[Job, Notes]:
    """Check a study against its inputs, here and without writing anything.

    Unless `whole`, only each field's first block of steps is read. Later steps can only lose valid cells, so
    what is refused then would be refused in any case.
    """
    by_field = {name: sources(name, spec) for name, spec in field_specs(study, table).items()}
    fields = {
        name: [Field.of(name, outline(source, whole=whole)) for source in members]
        for name, members in by_field.items()
    }
    notes = Notes()
    job = job_for(study, fields, table, notes)
    plans = (plan for members in by_field.values() for plan in members if isinstance(plan, Plan))
    staging = _SECONDS_A_VALUE * sum(plan.values_read for plan in plans)
    return replace(job, seconds=job.seconds + staging), notes


def preflight(study: Study, options: Options) -> Options:
    """Refuse what can be refused, and give the options with this machine's share of the work settled."""
    store = options.store

    def check() -> Options:
        publishing.require_writable(store)
        using = partial(leases.using, store, Run.new(store, study.name).id)
        # A lease would create the store, which a bad study must not.
        with using() if files.exists(f"{store}/staged") else contextlib.nullcontext():
            table = find_table(study, store)
            job, _ = inspect(completed(study, store), table, whole=False)
        settled = options if options.scheduler else _on_this_machine(job, options)
        with using():
            table.stage()  # so that the run need not read its files again
        return settled

    try:
        return retrying(check, _PATIENCE_SECONDS)
    except Exception as error:
        if not is_busy(error):
            raise
    return retrying(check, _PATIENCE_IF_BUSY_SECONDS)


def _on_this_machine(job: Job, options: Options) -> Options:
    if options.workers:
        job.require(machine.workers(options.workers))
        return options
    usual = machine.usual_workers()
    count = next((n for n in range(usual, 1, -1) if not job.too_small(machine.workers(n))), 1)
    job.require(machine.workers(count))
    if job.seconds < _SMALL_JOB_SECONDS:
        return replace(options, in_process=True)
    if count < usual:
        log.info("There is memory for only %s.", counted(count, "worker"))
    return replace(options, workers=count)
