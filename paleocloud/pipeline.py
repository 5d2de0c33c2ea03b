"""A run as plain steps that pass URLs: stage, analyse, publish, report."""

import datetime
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from paleocloud import urls
from paleocloud.analyses.job import Job
from paleocloud.analyses.methods import job_for
from paleocloud.analyses.provenance import provenance
from paleocloud.cluster.connect import connect
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes
from paleocloud.prepare.field import Field
from paleocloud.prepare.sources import outline, sources
from paleocloud.store import results, zarr_io
from paleocloud.store.fingerprint import fingerprint
from paleocloud.store.results import Run
from paleocloud.store.staging import Staged, stage
from paleocloud.study.model import Study

Step = Callable[[str, Callable[[], Any]], Any]
"""Does a named step and returns its result. The flow's version makes each a Prefect task."""


@dataclass(frozen=True)
class Options:
    """Where and how to run; nothing here changes the answer."""

    store: str
    scheduler: str | None = None
    workers: int | None = None
    report: bool = True


def inspect(study: Study, *, whole: bool) -> tuple[Job, Notes]:
    """Check a study against its inputs, here and without writing anything.

    Unless `whole`, only each field's first piece is read. Later steps can only lose valid cells, so
    what is refused then would be refused in any case.
    """
    fields = {
        name: [Field.of(name, outline(source, whole=whole)) for source in sources(name, spec)]
        for name, spec in study.fields.items()
    }
    notes = Notes()
    return job_for(study, fields, notes), notes


def execute(study: Study, options: Options, step: Step = lambda name, work: work()) -> Run:
    run = Run.new(options.store, study.name)
    with connect(options.scheduler, options.workers) as runner:
        staged = {
            name: step(f"stage {name}", partial(stage, name, spec, run.store, runner))
            for name, spec in study.fields.items()
        }
        step("analyse", lambda: _analyse(study, staged, run, runner))
    step("publish", lambda: results.publish(run))
    if options.report:
        step("report", lambda: write_report(run))
    return run


def write_report(run: Run) -> None:
    from paleocloud.report.page import render

    zarr_io.replace_file(run.report, render(run.open()).encode())


def _analyse(study: Study, staged: dict[str, Staged], run: Run, runner: Runner) -> None:
    notes = Notes()
    fields = {name: members.open(name) for name, members in staged.items()}
    hashes = {source: digest for s in staged.values() for source, digest in s.hashes.items()}
    hashes |= {urls.redact(url): fingerprint(url) for url in study.tables()}
    job = job_for(study, fields, notes)
    notes.announce()
    job.require(runner.memory)
    result = job.run(runner)
    notes.announce()
    result = result.assign_attrs(
        provenance(study.seed, notes),
        title=study.name,
        format_version=results.FORMAT_VERSION,
        run_id=run.id,
        created=f"{datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%SZ}",
        study=json.dumps(study.public(), ensure_ascii=False),
        inputs=json.dumps(hashes, ensure_ascii=False),
    )
    zarr_io.write_dataset(result, run.draft)
