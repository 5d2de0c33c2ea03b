"""A run as plain steps that pass URLs: stage, analyse, publish, report."""

import contextlib
import datetime
import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import xarray as xr

from paleocloud.analysis.output import StoredOutput
from paleocloud.analysis.provenance import provenance
from paleocloud.cluster.runner import Runner, one_blas_thread
from paleocloud.datasets.catalogue import used_in
from paleocloud.messages import Notes, counted, log, redact
from paleocloud.methods import method_of_result
from paleocloud.methods.studies import completed
from paleocloud.pipeline.fingerprint import fingerprint, shown
from paleocloud.pipeline.inputs import field_specs, job_for
from paleocloud.pipeline.options import Options
from paleocloud.pipeline.staging import Staged, stage
from paleocloud.pipeline.tables import Table, find_table
from paleocloud.prepare.fields.station_field import is_table
from paleocloud.remote import urls
from paleocloud.remote.faults import retrying
from paleocloud.store import catalogue, checkpoints, files, leases, publishing, results
from paleocloud.store.runs import FORMAT_VERSION, Run
from paleocloud.store.staged import digest
from paleocloud.study.inputs import FieldSpec
from paleocloud.study.model import Study
from paleocloud.version import code_version

Step = Callable[[str, Callable[[], Any]], Any]
"""Does a named step and returns its result. The flow's version makes each a Prefect task."""


class NotConvergedError(OSError):
    """A run that had to converge did not."""


def execute(
    study: Study,
    options: Options,
    as_step: Step = lambda name, work: work(),
    on_dashboard: Callable[[str], None] = lambda link: None,
) -> Run:
    """Every step is safe to repeat, and is repeated while the store's faults may pass."""

    def step(name: str, work: Callable[..., Any], *args: Any) -> Any:
        runners = [arg for arg in args if isinstance(arg, Runner)]
        patiently = partial(retrying, done=lambda: sum(r.blocks_done for r in runners))
        return as_step(name, partial(patiently, partial(work, *args)))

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
        if named := used_in(hashes):
            attrs["datasets"] = json.dumps([one.credit() for one in named], ensure_ascii=False)
        attrs |= {"requires": "convergence"} if options.require_converged else {}
        with leases.using(output.folder, run.id):
            with _runner(options, specs, mark, on_dashboard) as runner:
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


@contextlib.contextmanager
def _runner(
    options: Options, specs: dict[str, FieldSpec], mark: str, on_dashboard: Callable[[str], None]
) -> Iterator[Runner]:
    """`mark` is a file in the store, by which an outside cluster shows that it sees that."""
    if options.in_process:
        log.info("The job is small, so no cluster is started; --workers starts one.")
        with one_blas_thread():
            yield Runner()
        return
    from paleocloud.cluster import checks  # Dask's cluster takes a second to import
    from paleocloud.cluster.connect import connect

    with connect(options.scheduler, options.workers) as runner:
        on_dashboard(runner.client.dashboard_link)
        if options.scheduler:
            paths = retrying(lambda: urls.expand([p for spec in specs.values() for p in spec.path]))
            checks.require_same_code(runner.client)
            checks.require_seen(runner.client, mark, [url for url in paths if not is_table(url)])
        yield runner


def _accepted(run: Run, options: Options) -> Run:
    if options.require_converged and retrying(run.attrs).get("converged") == "no":
        raise NotConvergedError(
            f"{run.name}: the chains have not converged. The run is kept as {redact(run.url)}, and the "
            "latest result is unchanged. Raise reconstruct.draws."
        )
    return run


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
    from paleocloud.posterior.older_formats import opened
    from paleocloud.report.page import render

    result = opened(run.open)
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
    job.require(runner.workers())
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
