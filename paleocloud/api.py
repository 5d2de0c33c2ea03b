"""Running studies and opening their results."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import xarray as xr

from paleocloud.messages import redact
from paleocloud.methods.studies import load_study
from paleocloud.posterior.older_formats import opened
from paleocloud.remote.faults import without_credentials
from paleocloud.store import results
from paleocloud.store.runs import Run
from paleocloud.study.load import StudyLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Store = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Published:
    """A published result: its study's `name`, its `url`, and that of its `report` if it has one."""

    name: str
    url: str
    report: str | None
    _run: Run = field(repr=False)

    def open(self) -> xr.Dataset:
        """The result."""
        return self._run.open()

    def figures(self) -> dict[str, "Figure"]:
        """The report's main figures by name, such as `"tas_series"`, as matplotlib figures."""
        from paleocloud.methods import method_of_result
        from paleocloud.report.page import figures

        result = opened(self._run.open)
        return figures(result, method_of_result(result.attrs).part("report"))

    def _repr_html_(self) -> str:
        from paleocloud.report.templates import card

        return card(opened(self._run.open), {"Result": self.url, "Report": self.report})


def run(
    study: StudyLike,
    store: Store = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    overrides: Sequence[str] = (),
    prefect: bool = True,
    report: bool = True,
    skip_unchanged: bool = False,
    require_converged: bool = False,
) -> Published:
    """Stage a study's inputs, analyse them on Dask, publish the result and write its report.

    Args:
        study: A study file, or the same as a dictionary.
        store: A folder or fsspec URL; by default `$PALEOCLOUD_STORE`, then `./paleocloud-store`.
        scheduler: The address of a running Dask cluster; by default `$PALEOCLOUD_SCHEDULER`,
            or else a local one starts, unless the job is small.
        workers: How many processes the local cluster has; by default one a core, up to eight.
        overrides: Changes to the study, such as `["design.snr=1"]`.
        prefect: Whether to run as a Prefect flow.
        report: Whether to write the HTML report.
        skip_unchanged: Whether to publish nothing if the latest result is of this study and inputs.
        require_converged: Whether chains that have not converged are an error. Their result is kept
            under its run id, and does not become the latest.

    Raises:
        InputError: The study or one of its inputs cannot be used.
    """
    loaded = load_study(study, overrides)
    from paleocloud.pipeline import steps
    from paleocloud.pipeline.options import Options
    from paleocloud.pipeline.preflight import preflight

    options = Options.of(store, scheduler, workers, report, skip_unchanged, require_converged)
    with without_credentials():
        options = preflight(loaded, options)
        if prefect:
            from paleocloud_flows.study import run_here

            return published(run_here(loaded, options), report)
        return published(steps.execute(loaded, options), report)


def published(done: Run, report: bool) -> Published:
    return Published(done.name, redact(done.url), redact(done.report) if report else None, done)


def open_result(
    store: Store, name: str, *, run_id: str | None = None, group: str | None = None
) -> xr.Dataset:
    """The latest result of the study `name`, or an earlier run's. Values are read on demand."""
    return results.find(results.store_url(store), name, run_id).open(group)
