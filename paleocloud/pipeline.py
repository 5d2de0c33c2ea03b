"""A run as plain steps that pass URLs: stage, analyse, publish, report."""

import datetime
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from paleocloud import urls
from paleocloud.analyses.job import Job
from paleocloud.analyses.methods import field_specs, job_for
from paleocloud.analyses.output import StoredOutput
from paleocloud.analyses.provenance import code_version, provenance
from paleocloud.cluster.connect import connect
from paleocloud.cluster.runner import Runner
from paleocloud.messages import InputError, Notes, counted, log
from paleocloud.prepare.field import Field
from paleocloud.prepare.sources import outline, sources
from paleocloud.store import checkpoints, results, zarr_io
from paleocloud.store.fingerprint import digest, fingerprint
from paleocloud.store.results import Run
from paleocloud.store.staging import Staged, stage
from paleocloud.study.inputs import FieldSpec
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


def with_stored_ends(study: Study, store: str) -> Study:
    """The study with a field for each end of a space-time model that names a time-slice result."""
    settings, fields, spreads = study.reconstruct, dict(study.fields), {}
    if not settings or settings.method != "space-time":
        return study
    for key in ("start", "end"):
        if (name := getattr(settings, key)) in study.fields:
            continue
        try:
            run = results.find(store, name)
        except InputError as error:
            raise InputError(
                f"reconstruct.{key}: no field is called '{name}', and in {error}"
            ) from None
        result = run.open()
        if result.attrs["method"] != "time-slice":
            raise InputError(
                f"reconstruct.{key}: '{name}' is no time-slice result. Name one, or a field."
            )
        known = result.attrs["variables"].split()
        variable = next((field for field in settings.field if field in known), known[0])
        fields[name] = FieldSpec(path=[run.url], variable=f"{variable}_mean", members="files")
        variance = (
            (result[f"{variable}_sd"] ** 2)
            .weighted(xr.ufuncs.cos(xr.ufuncs.radians(result["lat"])))
            .mean()
        )
        spreads[f"{key}_sd"] = getattr(settings, f"{key}_sd") or float(variance) ** 0.5
    return study.model_copy(
        update={"fields": fields, "reconstruct": settings.model_copy(update=spreads)}
    )


def inspect(study: Study, *, whole: bool) -> tuple[Job, Notes]:
    """Check a study against its inputs, here and without writing anything.

    Unless `whole`, only each field's first piece is read. Later steps can only lose valid cells, so
    what is refused then would be refused in any case.
    """
    fields = {
        name: [Field.of(name, outline(source, whole=whole)) for source in sources(name, spec)]
        for name, spec in field_specs(study).items()
    }
    notes = Notes()
    return job_for(study, fields, notes), notes


def execute(study: Study, options: Options, step: Step = lambda name, work: work()) -> Run:
    study = with_stored_ends(study, options.store)
    run, specs = Run.new(options.store, study.name), field_specs(study)
    hashes = {urls.redact(url): fingerprint(url) for url in study.inputs()}
    key = study_key(study, hashes)
    folder = f"{run.store}/checkpoints/{key}"
    with checkpoints.lease(folder, run.id):
        with connect(options.scheduler, options.workers) as runner:
            staged = {
                name: step(f"stage {name}", partial(stage, name, spec, run.store, runner, hashes))
                for name, spec in specs.items()
            }
            attrs = {"inputs": json.dumps(hashes, ensure_ascii=False), "study_key": key}
            step(
                "analyse",
                partial(
                    _analyse, study, staged, run, runner, StoredOutput(run.store, folder), attrs
                ),
            )
        step("publish", partial(_publish, run, folder))
    if options.report:
        step("report", partial(write_report, run))
    return run


def study_key(study: Study, hashes: dict[str, str]) -> str:
    """The same for two runs only if they must give the same result."""
    return digest([study.public(), hashes, code_version()])[:32]


def write_report(run: Run) -> None:
    from paleocloud.report.page import render

    zarr_io.replace_file(run.report, render(run.open()).encode())


def _analyse(
    study: Study,
    staged: dict[str, Staged],
    run: Run,
    runner: Runner,
    output: StoredOutput,
    attrs: dict[str, str],
) -> None:
    notes = Notes()
    job = job_for(study, {name: members.open(name) for name, members in staged.items()}, notes)
    notes.announce()
    job.require(runner.memory)
    if done := checkpoints.finished(output.folder):
        log.info("Resuming after %s", counted(done, "finished block"))
    result = job.work(runner, output)
    notes.announce()
    result = result.assign_attrs(
        provenance(study.seed, notes) | attrs,
        title=study.name,
        format_version=results.FORMAT_VERSION,
        run_id=run.id,
        created=f"{datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%SZ}",
        study=json.dumps(study.public(), ensure_ascii=False),
        staged=json.dumps(
            [
                urls.file_name(url)
                for each in (*(s.urls for s in staged.values()), output.reused)
                for url in each
            ]
        ),
    )
    zarr_io.copy_tree(output.url, run.draft)
    zarr_io.write_dataset(result, run.draft)


def _publish(run: Run, folder: str) -> None:
    try:
        results.publish(run)
    except results.IncompleteError:
        checkpoints.remove(f"{folder}/done")  # they speak of chunks that are gone
        raise
    if checkpoints.live_runs(folder) == [run.id]:
        checkpoints.remove(folder)
