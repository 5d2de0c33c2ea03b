"""Runs of small synthetic studies while workers are killed and added, and the store fails requests."""

import contextlib
import os
import random
import signal
import threading
from dataclasses import dataclass
from unittest import mock

import fsspec
import xarray as xr
from distributed import Client, LocalCluster

import paleocloud
from paleocloud.store import files, results
from tests import small_studies
from tests.service.relay import Relay

_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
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


def _disturb(cluster, client, rng, tally, due, ended):
    """Once in each run, after a random number of its tasks have been seen at work."""
    while due.acquire() and not ended.is_set():
        for _ in range(rng.randint(1, 8)):
            while not any(client.processing().values()) and not ended.wait(0.02):
                pass
            ended.wait(0.05)
        busy = [worker for worker, tasks in client.processing().items() if tasks]
        count = len(cluster.worker_spec)
        if count == 1 and (not tally.added or rng.random() < 0.5):
            cluster.scale(2)
            tally.added += 1
        elif count > 1 and tally.killed and rng.random() < 0.3:
            cluster.scale(1)
            tally.retired += 1
            continue
        with contextlib.suppress(OSError, StopIteration):  # it has left already
            pids = client.run(os.getpid, workers=busy[:1] or None, on_error="ignore")
            os.kill(next(iter(pids.values())), signal.SIGKILL)  # its nanny starts another
            tally.killed += 1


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
    due, ended = threading.Semaphore(0), threading.Event()
    with (
        Relay(s3.endpoint, failing, seed) as relay,
        endpoint(relay.url),
        LocalCluster(n_workers=1, silence_logs=50, **_LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        arguments = (cluster, client, random.Random(seed), tally, due, ended)
        (thread := threading.Thread(target=_disturb, args=arguments)).start()
        try:
            for number in range(runs):
                method, store = methods[number % len(methods)], f"s3://paleocloud/soak-{seed}"
                inputs = rng.choice(["s3://public", f"{relay.url}/public"]) + f"/soak-{seed}"
                if rng.random() < 0.5:  # so that staging is disturbed too
                    files.remove(f"{store}/staged")
                due.release()
                study = small_studies.study(method, inputs)
                done = paleocloud.run(study, store, scheduler=cluster.scheduler_address, **_OPTIONS)
                assert done.url == results.find(store, method).url
                for group, found in whole(store, method).items():
                    xr.testing.assert_equal(found, expected[method][group])
                tally.runs += 1
                print(f"{method}: equal; {tally}", flush=True)
        finally:
            ended.set()
            due.release()
            thread.join()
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
