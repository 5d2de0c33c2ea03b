"""Several studies on one cluster."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from paleocloud.cluster.connect import connect
from paleocloud.messages import redact
from paleocloud.methods.studies import load_study
from paleocloud.pipeline.options import Options
from paleocloud.pipeline.preflight import preflight
from paleocloud.pipeline.steps import execute
from paleocloud.remote.faults import without_credentials
from paleocloud.store.runs import Run
from paleocloud.study.model import Study


@dataclass(frozen=True)
class Outcome:
    """What became of one study of a batch."""

    study: str
    run: Run | None = None
    error: Exception | None = None


def execute_many(
    studies: Sequence[str],
    overrides: Sequence[str],
    options: Options,
    execute_one: Callable[[Study, Options], Run] = execute,
) -> list[Outcome]:
    """One that fails does not stop the rest."""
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
