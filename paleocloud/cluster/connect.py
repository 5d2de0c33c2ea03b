"""Starting a local Dask cluster, or joining one that is running."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator
from importlib.machinery import ModuleSpec

import dask
from distributed import Client, LocalCluster

from paleocloud.cluster import machine
from paleocloud.cluster.on_dask import DaskRunner, NoWorkerError
from paleocloud.messages import InputError, counted, log, redact

_LOCAL_SETTINGS = {
    # Realisations live outside Dask's accounts, and spilling cannot free them: a paused worker
    # would wait for ever. The memory needed is checked before the work starts.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.target": False,
    "distributed.worker.profile.enabled": False,
    # With Dask's usual setting glibc maps and unmaps every NumPy temporary, which halves the speed.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


@contextlib.contextmanager
def connect(scheduler: str | None = None, workers: int | None = None) -> Iterator[DaskRunner]:
    with _quiet(), _joined(scheduler) if scheduler else _local(workers) as client:
        runner = DaskRunner(client)
        try:
            runner.await_worker()
        except NoWorkerError as error:
            address = redact(scheduler or "")
            raise InputError(
                f"--scheduler {address}: {str(error).lower()}. Start one with `dask worker {address}`."
            ) from None
        count = counted(len(runner.workers()), "worker")
        log.info("Dask dashboard: %s (%s)", redact(client.dashboard_link), count)
        yield runner


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Keep Dask's chatter out of a user's own logging."""
    logger = logging.getLogger("distributed")
    log_level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(log_level)


@contextlib.contextmanager
def _joined(scheduler: str) -> Iterator[Client]:
    address = redact(scheduler)
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({redact(str(error))}). "
            "Check the address, or leave it out to use this machine."
        ) from None
    with client:
        yield client


@contextlib.contextmanager
def _local(workers: int | None) -> Iterator[Client]:
    workers = workers or machine.usual_workers()
    with dask.config.set(_LOCAL_SETTINGS), _main_not_rerun(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Port .* is already in use")
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:8787",
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=machine.memory() // workers,
            silence_logs=logging.CRITICAL,
        )
        with cluster, Client(cluster, set_as_default=False) as client:
            yield client


@contextlib.contextmanager
def _main_not_rerun() -> Iterator[None]:
    """Keep worker processes from running the user's script again as they start.

    multiprocessing imports the parent's main module in each child unless it is called `__main__`.
    """
    main = sys.modules["__main__"]
    original, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = original
