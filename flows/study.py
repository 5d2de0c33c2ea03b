"""The flow that runs one study: a Prefect task for each of the pipeline's steps."""

import logging
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from paleocloud import pipeline, urls
from paleocloud.messages import log
from paleocloud.store.results import Run, store_url
from paleocloud.study.load import load_study
from paleocloud.study.model import Study

# Prefect stores a flow's parameters, so a caller in this process hands over URLs that may hold
# credentials here, and gives Prefect only their redacted forms.
_handed_over: ContextVar[tuple[Study, pipeline.Options] | None] = ContextVar("job", default=None)


@flow(name="paleocloud", persist_result=False)
def run_study(
    study: str | dict[str, Any],
    store: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    overrides: list[str] | None = None,
    report: bool = True,
) -> Run:
    """Stage, analyse, publish and report a study, given as its file or as a dictionary."""
    loaded, options = _handed_over.get() or (
        load_study(study, overrides or ()),
        pipeline.Options(store_url(store), scheduler, workers, report),
    )
    return pipeline.execute(loaded, options, _as_task)


def _as_task(name: str, work: Callable[[], Any]) -> Any:
    @task(name=name, cache_policy=NO_CACHE, persist_result=False)
    def step() -> Any:
        return work()

    return step()


def run_here(study: Study, options: pipeline.Options) -> Run:
    """Run the flow in this process: on the configured Prefect server, or else an embedded one."""
    log.info("Starting the Prefect flow")
    _quiet_console()
    token = _handed_over.set((study, options))
    try:
        named = run_study.with_options(flow_run_name=study.name)
        return named(study.public(), **urls.redact_all(vars(options)))
    finally:
        _handed_over.reset(token)


def _worth_printing(record: logging.LogRecord) -> bool:
    """Prefect's console keeps to its warnings; the caller reports any error itself, once."""
    about_a_run = record.name in ("prefect.flow_runs", "prefect.task_runs")
    return record.levelno >= logging.WARNING and not about_a_run


def _quiet_console() -> None:
    for name in ("", "prefect", "prefect.flow_runs", "prefect.task_runs"):
        for handler in logging.getLogger(name).handlers:
            if handler.name == "console":
                handler.addFilter(_worth_printing)
