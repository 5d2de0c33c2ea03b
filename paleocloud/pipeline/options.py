"""The options of a run."""

import os
from dataclasses import dataclass
from typing import Any

from paleocloud.messages import InputError, redact_all
from paleocloud.store import results


@dataclass(frozen=True)
class Options:
    """Where and how to run; nothing here changes the answer.

    `in_process` is the preflight's finding that the job is too small to start a cluster for.
    """

    store: str
    scheduler: str | None = None
    workers: int | None = None
    report: bool = True
    skip_unchanged: bool = False
    require_converged: bool = False
    in_process: bool = False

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

    def public(self) -> dict[str, Any]:
        """As the flows take them, without credentials."""
        return redact_all({key: value for key, value in vars(self).items() if key != "in_process"})
