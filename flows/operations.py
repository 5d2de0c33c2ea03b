"""What the flows share: their retries and time-outs, and their logs."""

import contextlib
import logging
from collections.abc import Iterator

from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import FlowRunPolicy
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler

from paleocloud.messages import InputError, log
from paleocloud.pipeline.steps import NotConvergedError
from paleocloud.remote import faults

# Each new try resumes from the checkpoints, so a time-out loses little of a job that is only slow.
RETRIES, RETRY_SECONDS, TIMEOUT_SECONDS = 2, 60, 24 * 3600
_to_prefect = APILogHandler()
_to_prefect.addFilter(lambda _: FlowRunContext.get() is not None)


@contextlib.contextmanager
def logged() -> Iterator[None]:
    """Send paleocloud's own lines to the run's log."""
    log_level = log.level
    log.addHandler(_to_prefect)
    log.setLevel(log_level or logging.INFO)
    try:
        yield
    finally:
        log.setLevel(log_level)


@contextlib.contextmanager
def final_unless_passing() -> Iterator[None]:
    """Prefect retries a flow whatever its error, but bad input would only fail again."""
    try:
        yield
    except (InputError, NotConvergedError) as error:
        if not faults.passes(error):
            no_retry()
        raise


def no_retry() -> None:
    """Make the failure of this flow run final."""
    if (context := FlowRunContext.get()) and context.flow_run:
        with get_client(sync_client=True) as client:
            client.update_flow_run(context.flow_run.id, empirical_policy=FlowRunPolicy(retries=0))


def _worth_printing(record: logging.LogRecord) -> bool:
    about_a_run = record.name in ("prefect.flow_runs", "prefect.task_runs")
    return record.levelno >= logging.WARNING and not about_a_run


def quiet_console() -> None:
    """Keep Prefect's console to its warnings; the caller reports any error itself, once."""
    for name in ("", "prefect", "prefect.flow_runs", "prefect.task_runs"):
        for handler in logging.getLogger(name).handlers:
            if handler.name == "console":
                handler.addFilter(_worth_printing)
