"""A run as plain steps that pass URLs: stage, analyse, publish, report."""

import contextlib
import datetime
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import xarray as xr

from paleocloud import urls
from paleocloud.analysis.job import Job
from paleocloud.analysis.output import StoredOutput
from paleocloud.analysis.provenance import provenance
from paleocloud.cluster import checks
from paleocloud.cluster.connect import LOCAL_MEMORY, connect
from paleocloud.cluster.runner import Runner
from paleocloud.faults import retrying, without_credentials
from paleocloud.messages import InputError, Notes, counted, log, redact
from paleocloud.methods import method_of_result
from paleocloud.methods.studies import completed, load_study
from paleocloud.pipeline.fingerprint import fingerprint, shown
from paleocloud.pipeline.inputs import field_specs, job_for
from paleocloud.pipeline.staging import Staged, stage
from paleocloud.pipeline.tables import Table, find_table
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.sources import outline, sources
from paleocloud.prepare.fields.station_field import is_table
from paleocloud.store import catalogue, checkpoints, files, leases, publishing, results
from paleocloud.store.runs import FORMAT_VERSION, Run
from paleocloud.store.staged import digest
from paleocloud.study.inputs import FieldSpec
from paleocloud.study.model import Study
from paleocloud.version import code_version

Step = Callable[[str, Callable[[], Any]], Any]
"""Does a named step and returns its result. The flow's version makes each a Prefect task."""


_PATIENCE_AT_FIRST = (
    2.0  # seconds: a server that is down from the start is more likely a wrong address
)


class NotConvergedError(OSError):
    """A run that had to converge did not."""


@dataclass(frozen=True)
class Options:
    """Where and how to run; nothing here changes the answer."""

    store: str
    scheduler: str | None = None
    workers: int | None = None
    report: bool = True
    skip_unchanged: bool = False
    require_converged: bool = False

    @classmethod
    def of(
        cls,
        store: Any,
        scheduler: str | None,
        workers: int | None,
        report: bool,
        skip_unchanged: bool,
        require_converged: bool = False,
    ) -> "Options":
        """With the environment's store and scheduler where none is given."""
        if scheduler and workers:
            raise InputError(
                "--workers sizes a local cluster, and --scheduler names another. Keep one."
            )
        usual = None if workers else os.environ.get("PALEOCLOUD_SCHEDULER")
        return cls(
            results.store_url(store),
            scheduler or usual or None,
            workers,
            report,
            skip_unchanged,
            require_converged,
        )


@dataclass(frozen=True)
class Outcome:
    """What became of one study of a batch."""

    study: str
    run: Run | None = None
    error: Exception | None = None


def inspect(study: Study, table: Table, *, whole: bool) -> tuple[Job, Notes]:
    """Check a study against its inputs, here and without writing anything.

    Unless `whole`, only each field's first block of steps is read. Later steps can only lose valid cells, so
    what is refused then would be refused in any case.
    """
    fields = {
        name: [Field.of(name, outline(source, whole=whole)) for source in sources(name, spec)]
        for name, spec in field_specs(study, table).items()
    }
    notes = Notes()
    return job_for(study, fields, table, notes), notes


def preflight(study: Study, options: Options) -> None:
    """Refuse what can be refused before any server or cluster starts."""

    store = options.store

    def check() -> None:
        publishing.require_writable(store)
        using = partial(leases.using, store, Run.new(store, study.name).id)
        # A lease would create the store, which a bad study must not.
        with using() if files.exists(f"{store}/staged") else contextlib.nullcontext():
            table = find_table(study, store)
            job, _ = inspect(completed(study, store), table, whole=False)
        if not options.scheduler:
            job.require(LOCAL_MEMORY)
        with using():
            table.stage()  # so that the run need not read its files again

    retrying(check, _PATIENCE_AT_FIRST)


def execute(
    study: Study,
    options: Options,
    as_step: Step = lambda name, work: work(),
    on_dashboard: Callable[[str], None] = lambda link: None,
) -> Run:
    """Every step is safe to repeat, and is repeated while the store's faults may pass."""

    def step(name: str, work: Callable[..., Any], *args: Any) -> Any:
        return as_step(name, partial(retrying, partial(work, *args)))

    run = Run.new(options.store, study.name)
    with leases.using(run.store, run.id) as mark:
        study, table, specs, hashes = step("read inputs", _read_inputs, study, run.store)
        key = study_key(study, hashes)
        if options.skip_unchanged and (latest := retrying(partial(_unchanged, run, key))):
            log.info("%s and its inputs are unchanged, so nothing is published.", study.name)
            retrying(partial(publishing.announce, latest))  # a killed run may have left it undone
            if options.report:
                step("report", _complete_report, latest)
            return _accepted(latest, options)
        output = StoredOutput(run.store, f"{run.store}/checkpoints/{key}")
        attrs = {"inputs": json.dumps(shown(hashes), ensure_ascii=False), "study_key": key}
        attrs |= {"requires": "convergence"} if options.require_converged else {}
        with leases.using(output.folder, run.id):
            with connect(options.scheduler, options.workers) as runner:
                on_dashboard(runner.client.dashboard_link)
                if options.scheduler:
                    paths = (url for spec in specs.values() for url in urls.expand(spec.path))
                    checks.require_same_code(runner.client)
                    checks.require_seen(runner.client, mark, [p for p in paths if not is_table(p)])
                staged = {
                    name: step(f"stage {name}", stage, name, spec, run.store, runner, hashes)
                    for name, spec in specs.items()
                }
                result = step("analyse", _analyse, study, table, staged, run, runner, output, attrs)
            step("publish", _publish, run, result, output)
        retrying(partial(checkpoints.remove_if_unused, output.folder))
        if options.report:
            step("report", write_report, run)
    return _accepted(run, options)


def _accepted(run: Run, options: Options) -> Run:
    if options.require_converged and retrying(run.attrs).get("converged") == "no":
        raise NotConvergedError(
            f"{run.name}: the chains have not converged. The run is kept as {redact(run.url)}, and the "
            "latest result is unchanged. Raise reconstruct.draws."
        )
    return run


def execute_many(
    studies: Sequence[str],
    overrides: Sequence[str],
    options: Options,
    execute_one: Callable[[Study, Options], Run] = execute,
) -> list[Outcome]:
    """Several studies on one cluster. One that fails does not stop the rest."""
    outcomes = []
    with connect(options.scheduler, options.workers) as runner:
        shared = replace(
            options, scheduler=options.scheduler or runner.client.scheduler.address, workers=None
        )
        for file in studies:
            try:
                with without_credentials():
                    study = load_study(file, overrides)
                    preflight(study, shared)
                    outcomes.append(Outcome(redact(file), execute_one(study, shared)))
            except Exception as error:  # noqa: BLE001  (it is reported with the batch)
                outcomes.append(Outcome(redact(file), error=error))
    return outcomes


def _read_inputs(
    study: Study, store: str
) -> tuple[Study, Table, dict[str, FieldSpec], dict[str, str]]:
    study = completed(study, store)
    hashes = {url: fingerprint(url) for url in study.inputs()}
    if study.given is not None:
        hashes[study.given.attrs["title"]] = f"run:{study.given.attrs['run_id']}"
    table = find_table(study, store, hashes)
    return study, table, field_specs(study, table), hashes


def _unchanged(run: Run, key: str) -> Run | None:
    latest = results.latest(run.store, run.name)
    return latest if latest and latest.attrs()["study_key"] == key else None


def study_key(study: Study, hashes: dict[str, str]) -> str:
    """The same for two runs only if they must give the same result."""
    return digest([study.public(), shown(hashes), code_version()])[:32]


def write_report(run: Run) -> None:
    from paleocloud.report.page import render

    result = run.open()
    page = render(result, method_of_result(result.attrs).part("report"))
    publishing.add_report(run, page)


def _complete_report(run: Run) -> None:
    if files.exists(run.report):
        catalogue.write_item(run)  # its run may have died before naming the report there
    else:
        write_report(run)


def _analyse(
    study: Study,
    table: Table,
    staged: dict[str, Staged],
    run: Run,
    runner: Runner,
    output: StoredOutput,
    attrs: dict[str, str],
) -> xr.Dataset:
    notes = Notes()
    job = job_for(
        study, {name: members.open(name) for name, members in staged.items()}, table, notes
    )
    notes.announce()
    job.require(runner.memory)
    if done := checkpoints.finished(output.folder):
        log.info("Resuming after %s", counted(done, "finished block"))
    result = job.work(runner, output)
    notes.announce()
    used = [*(url for field in staged.values() for url in field.urls), table.url, *output.reused]
    return result.assign_attrs(
        provenance(study.seed, notes) | attrs,
        title=study.name,
        format_version=FORMAT_VERSION,
        run_id=run.id,
        created=f"{datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%SZ}",
        study=json.dumps(study.public(), ensure_ascii=False),
        staged=json.dumps([urls.file_name(url) for url in used if url]),
    )


def _publish(run: Run, result: xr.Dataset, output: StoredOutput) -> None:
    try:
        publishing.publish(run, result, output.url)
    except publishing.IncompleteError:
        files.remove(f"{output.folder}/done")  # they speak of chunks that are gone
        raise
