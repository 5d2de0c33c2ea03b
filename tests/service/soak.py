"""Runs of small synthetic studies while workers are killed and added, and the store fails requests."""

import asyncio
import contextlib
import logging
import multiprocessing
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from unittest import mock

import fsspec
import xarray as xr
from distributed import Client, LocalCluster, Worker

import paleocloud
from paleocloud.methods import METHODS
from paleocloud.store import files, results
from tests import small_studies
from tests.service.relay import Relay

_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
_OPTIONS = {"prefect": False, "report": False}


@dataclass
class Tally:
    runs: int = 0
    killed: int = 0
    added: int = 0
    retired: int = 0
    requests: int = 0
    failed: int = 0


def whole(store, name):
    """Every group of the latest result."""
    run = results.find(results.store_url(store), name)
    return {group: run.open(group).load() for group in (None, *run.groups())}


def _work(address, environment):
    async def serve():
        async with Worker(address, nthreads=1, name=os.getpid(), **_LOOPBACK) as worker:
            await worker.finished()

    os.environ.update(environment)
    logging.disable()
    asyncio.run(serve())


class _Workers:
    """Processes forked from one that has the libraries loaded, so that a new worker joins at once."""

    def __init__(self, client, rng, tally):
        self.client, self.rng, self.tally, self.processes = client, rng, tally, {}
        self.context = multiprocessing.get_context("forkserver")
        jobs = [f"{method.package}.job" for method in METHODS]
        self.context.set_forkserver_preload([__name__, "s3fs", "dask.array", *jobs])
        self.add()

    def add(self):
        arguments = (self.client.scheduler.address, dict(os.environ))
        (process := self.context.Process(target=_work, args=arguments, daemon=True)).start()
        self.processes[process.pid] = process

    def disturb(self, ended):
        """Strike a worker that is at work, after some of the run's tasks have passed."""
        seen, wanted = set(), self.rng.randint(1, 6)
        while len(seen) < wanted and not ended.wait(0.01):
            busy = {worker: keys for worker, keys in self.client.processing().items() if keys}
            seen.update(key for keys in busy.values() for key in keys if "await" not in key)
        if len(seen) < wanted:
            return
        address = next(iter(busy))
        victim = self.processes.pop(self.client.scheduler_info(-1)["workers"][address]["name"])
        if self.tally.killed and self.processes and self.rng.random() < 0.25:
            self.client.retire_workers([address], close_workers=True)
            self.tally.retired += 1
        else:
            self.tally.killed += 1
        victim.kill()
        victim.join()
        while len(self.processes) < self.rng.randint(1, 3):
            self.add()
            self.tally.added += 1

    @contextlib.contextmanager
    def disturbed(self):
        with ThreadPoolExecutor(1) as pool:
            striking = pool.submit(self.disturb, ended := threading.Event())
            try:
                yield
            finally:
                ended.set()
        striking.result()

    def close(self):
        for process in self.processes.values():
            process.kill()
            process.join()


def soak(s3, folder, methods, runs, seed=0, failing=0.05):
    """Raises if any run fails, or publishes anything but what an undisturbed one does."""
    small_studies.write_inputs(folder)
    expected, tally, rng = {}, Tally(), random.Random(seed)
    bucket = fsspec.filesystem("s3", skip_instance_cache=True)
    for path in list(folder.glob("*.*")):
        bucket.pipe_file(f"public/soak-{seed}/{path.name}", path.read_bytes())
    for method in methods:
        paleocloud.run(small_studies.study(method, folder), folder / "calm", **_OPTIONS)
        expected[method] = whole(folder / "calm", method)
    with (
        Relay(s3.endpoint, failing, seed) as relay,
        endpoint(relay.url),
        LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **_LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
        contextlib.closing(_Workers(client, random.Random(seed), tally)) as workers,
    ):
        for number in range(runs):
            method, store = methods[number % len(methods)], f"s3://paleocloud/soak-{seed}"
            inputs = rng.choice(["s3://public", f"{relay.url}/public"]) + f"/soak-{seed}"
            if rng.random() < 0.5:  # so that staging is disturbed too
                files.remove(f"{store}/staged")
            with workers.disturbed():
                study = small_studies.study(method, inputs)
                done = paleocloud.run(study, store, scheduler=cluster.scheduler_address, **_OPTIONS)
            assert done.url == results.find(store, method).url
            for group, found in whole(store, method).items():
                xr.testing.assert_equal(found, expected[method][group])
            tally.runs += 1
            print(f"Run {tally.runs}, {method}: equal", flush=True)
        tally.requests, tally.failed = relay.requests, relay.failed
    return tally


@contextlib.contextmanager
def endpoint(url):
    """fsspec keeps its file systems, each with the endpoint that it was made with."""
    s3 = fsspec.get_filesystem_class("s3")
    with mock.patch.dict(os.environ, AWS_ENDPOINT_URL=url):
        s3.clear_instance_cache()
        try:
            yield
        finally:
            s3.clear_instance_cache()
