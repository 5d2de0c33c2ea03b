"""The flow that runs many studies on one cluster, each as a flow of its own."""

from collections.abc import Sequence
from contextvars import ContextVar

from prefect import flow
from prefect.states import Completed, Failed, State

from paleocloud.messages import listing, redact_all
from paleocloud.pipeline.batch import Outcome, execute_many
from paleocloud.pipeline.options import Options

from . import embedded
from .operations import RETRIES, RETRY_SECONDS, TIMEOUT_SECONDS, logged, no_retry, quiet_console
from .study import run_here, run_in_turn

_handed_over: ContextVar[tuple[Sequence[str], Sequence[str], Options, list[Outcome]] | None] = (
    ContextVar("batch", default=None)
)


@flow(
    name="paleocloud-batch",
    persist_result=False,
    retries=RETRIES,
    retry_delay_seconds=RETRY_SECONDS,
    timeout_seconds=TIMEOUT_SECONDS,
)
def run_batch(
    studies: list[str],
    store: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    report: bool = True,
    skip_unchanged: bool = False,
    require_converged: bool = False,
) -> State:
    """Run every study, whatever becomes of the others. The batch fails at the end if any did."""
    arguments = (
        studies,
        (),
        Options.of(store, scheduler, workers, report, skip_unchanged, require_converged),
        list[Outcome](),
    )
    files, overrides, options, outcomes = _handed_over.get() or arguments
    with logged():
        run_study = run_here if _handed_over.get() else run_in_turn
        outcomes += execute_many(files, overrides, options, run_study)
    if failed := [f"{outcome.study}: {outcome.error}" for outcome in outcomes if outcome.error]:
        no_retry()  # it would repeat the studies that did not fail
        return Failed(message=f"{len(failed)} of {len(outcomes)} studies failed. {listing(failed)}")
    return Completed(message=f"All {len(outcomes)} studies ran.")


def batch_here(studies: Sequence[str], overrides: Sequence[str], options: Options) -> list[Outcome]:
    """Run the flow in this process, which gives Prefect only redacted URLs."""
    quiet_console()
    outcomes: list[Outcome] = []
    token = _handed_over.set((studies, overrides, options, outcomes))
    try:
        once = run_batch.with_options(retries=0, timeout_seconds=0)
        with embedded.server():
            state = once(redact_all(studies), **options.public(), return_state=True)
    finally:
        _handed_over.reset(token)
    if len(outcomes) < len(studies):
        state.result()  # the cluster itself failed
    return outcomes
