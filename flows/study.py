"""The flow that runs one study: a Prefect task for each of the pipeline's steps."""

import json
import os
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any

from prefect import flow, task
from prefect.artifacts import create_link_artifact, create_table_artifact
from prefect.cache_policies import NO_CACHE

from paleocloud.messages import log, redact, redact_all
from paleocloud.methods.studies import load_study
from paleocloud.pipeline import steps
from paleocloud.pipeline.options import Options
from paleocloud.pipeline.preflight import preflight
from paleocloud.remote import faults
from paleocloud.report.summary import finding, main_table
from paleocloud.store import leases
from paleocloud.store.runs import Run
from paleocloud.study.model import Study

from . import embedded
from .operations import (
    RETRIES,
    RETRY_SECONDS,
    TIMEOUT_SECONDS,
    final_unless_passing,
    logged,
    quiet_console,
)

# Prefect stores a flow's parameters, so it is given URLs only in their redacted form. The real ones
# come from a caller in this process, or from `serve` through the environment.
_handed_over: ContextVar[tuple[Study, Options] | None] = ContextVar("job", default=None)
SERVED = "PALEOCLOUD_SERVED_PARAMETERS"


@flow(
    name="paleocloud",
    persist_result=False,
    retries=RETRIES,
    retry_delay_seconds=RETRY_SECONDS,
    timeout_seconds=TIMEOUT_SECONDS,
)
def run_study(
    study: str | dict[str, Any],
    store: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    overrides: list[str] | None = None,
    report: bool = True,
    skip_unchanged: bool = False,
    require_converged: bool = False,
) -> Run:
    """Stage, analyse, publish and report a study, given as its file or as a dictionary.

    With `skip_unchanged`, nothing is published if the latest result is of the same study and inputs.
    With `require_converged`, a run whose chains have not converged fails, and does not become the latest.
    Runs of one study on one store take turns, whichever deployments they come from.
    """
    with logged(), final_unless_passing(), faults.without_credentials():
        if handed := _from_caller():
            return _execute(*handed)
        study, store, overrides = map(_real, (study, store, overrides))
        loaded = faults.retrying(lambda: load_study(study, overrides or ()))
        options = Options.of(store, scheduler, workers, report, skip_unchanged, require_converged)
        options = preflight(loaded, options)
        with _turn(loaded, options):
            return _execute(loaded, options)


def _turn(study: Study, options: Options) -> AbstractContextManager[None]:
    waiting = f"Waiting for another run of {study.name} to end"
    return leases.in_turn(f"{options.store}/drafts/{study.name}", waiting)


def _execute(study: Study, options: Options) -> Run:
    key = re.sub("[^a-z0-9]+", "-", study.name.lower()).strip("-") or "study"
    run = steps.execute(
        study, options, _as_task, lambda link: _link(f"{key}-dashboard", link, "Dask dashboard")
    )
    _announce(run, key, options.report)
    return run


def _from_caller() -> tuple[Study, Options] | None:
    """`serve` pickles the flow with the globals that it names, and a ContextVar cannot be pickled."""
    return _handed_over.get()


def _real(value: Any) -> Any:
    served = json.loads(os.environ.get(SERVED, "[]"))
    return next((real for real in served if redact_all(real) == value), value)


def _as_task(name: str, work: Callable[[], Any]) -> Any:
    @task(name=name, cache_policy=NO_CACHE, persist_result=False)
    def step() -> Any:
        with faults.without_credentials():
            return work()

    return step()


def _link(key: str, url: str, text: str) -> None:
    create_link_artifact(redact(url), f"{text}: {redact(url)}", key, text)


def _announce(run: Run, key: str, report: bool) -> None:
    result = faults.retrying(run.open)
    header, rows = main_table(result)
    table = [dict(zip(header, map(str, row), strict=True)) for row in rows]
    # Prefect shows a description as Markdown, and names in it are the user's own text.
    words = re.sub(r"([\\`*_\[\]<>!&])", r"\\\1", " ".join(finding(result)))
    create_table_artifact(table, f"{key}-summary", words)
    _link(f"{key}-result", run.url, "Result")
    if report:
        _link(f"{key}-report", run.report, "Report")


def run_here(study: Study, options: Options) -> Run:
    """Run the flow in this process: on the configured Prefect server, or else an embedded one.

    Its caller decides how long to wait, and whether to try again.
    """
    log.info("Starting the Prefect flow")
    quiet_console()
    token = _handed_over.set((study, options))
    try:
        once = run_study.with_options(flow_run_name=study.name, retries=0, timeout_seconds=0)
        with embedded.server():
            return once(study.public(), **options.public())
    finally:
        _handed_over.reset(token)


def run_in_turn(study: Study, options: Options) -> Run:
    with _turn(study, options):
        return run_here(study, options)
