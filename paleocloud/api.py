"""Running studies and opening their results."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import xarray as xr

from paleocloud import urls
from paleocloud.messages import InputError
from paleocloud.store import results
from paleocloud.study.load import StudyLike, load_study

Store = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Published:
    """A published result: its study's `name`, its `url`, and that of its `report` if it has one."""

    name: str
    url: str
    report: str | None
    _run: results.Run = field(repr=False)

    def open(self) -> xr.Dataset:
        """The result."""
        return self._run.open()


def run(
    study: StudyLike,
    store: Store = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    overrides: Sequence[str] = (),
    prefect: bool = True,
    report: bool = True,
) -> Published:
    """Stage a study's inputs, analyse them on Dask, publish the result and write its report.

    Args:
        study: A study file, or the same as a dictionary.
        store: A folder or fsspec URL; by default `$PALEOCLOUD_STORE`, then `./paleocloud-store`.
        scheduler: The address of a running Dask cluster; by default a local one starts.
        workers: How many processes the local cluster has; by default one a core, up to eight.
        overrides: Changes to the study, such as `["design.snr=1"]`.
        prefect: Whether to run as a Prefect flow.
        report: Whether to write the HTML report.

    Raises:
        InputError: The study or one of its inputs cannot be used.
    """
    loaded = load_study(study, overrides)
    if scheduler and workers:
        raise InputError(
            "--workers sizes a local cluster, and --scheduler names another. Keep one."
        )
    from paleocloud import pipeline
    from paleocloud.cluster.connect import LOCAL_MEMORY

    options = pipeline.Options(results.store_url(store), scheduler, workers, report)
    results.require_writable(options.store)
    job, _ = pipeline.inspect(pipeline.with_stored_ends(loaded, options.store), whole=False)
    if not scheduler:
        job.require(LOCAL_MEMORY)
    if prefect:
        from paleocloud_flows.study import run_here

        done = run_here(loaded, options)
    else:
        done = pipeline.execute(loaded, options)
    return Published(
        done.name, urls.redact(done.url), urls.redact(done.report) if report else None, done
    )


def open_result(
    store: Store, name: str, *, run_id: str | None = None, group: str | None = None
) -> xr.Dataset:
    """The latest result of the study `name`, or an earlier run's. Values are read on demand."""
    return results.find(results.store_url(store), name, run_id).open(group)
