"""The flow that runs many studies on one cluster, each as a flow of its own."""

from collections.abc import Sequence
from contextvars import ContextVar

from prefect import flow
from prefect.states import Completed, Failed, State

from paleocloud.messages import listing, redact_all
from paleocloud.pipeline import steps

from .study import quiet_console, run_here

_handed_over: ContextVar[
    tuple[Sequence[str], Sequence[str], steps.Options, list[steps.Outcome]] | None
] = ContextVar("batch", default=None)


@flow(name="paleocloud-batch", persist_result=False)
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
    given = (
        studies,
        (),
        steps.Options.of(store, scheduler, workers, report, skip_unchanged, require_converged),
        list[steps.Outcome](),
    )
    files, overrides, options, outcomes = _handed_over.get() or given
    outcomes += steps.execute_many(files, overrides, options, run_here)
    if failed := [f"{outcome.study}: {outcome.error}" for outcome in outcomes if outcome.error]:
        return Failed(message=f"{len(failed)} of {len(outcomes)} studies failed. {listing(failed)}")
    return Completed(message=f"All {len(outcomes)} studies ran.")


def batch_here(
    studies: Sequence[str], overrides: Sequence[str], options: steps.Options
) -> list[steps.Outcome]:
    """Run the flow in this process, which gives Prefect only redacted URLs."""
    quiet_console()
    outcomes: list[steps.Outcome] = []
    token = _handed_over.set((studies, overrides, options, outcomes))
    try:
        state = run_batch(redact_all(studies), **redact_all(vars(options)), return_state=True)
    finally:
        _handed_over.reset(token)
    if len(outcomes) < len(studies):
        state.result()  # the cluster itself failed
    return outcomes
