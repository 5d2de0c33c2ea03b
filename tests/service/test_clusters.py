"""Clusters that grow, shrink and lack memory, and runs that are cut short. Inputs are synthetic."""

import signal
import time

import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import paleocloud
from paleocloud.analysis.job import Job
from paleocloud.cluster import machine, resident
from paleocloud.cluster.runner import Worker
from paleocloud.pipeline import preflight
from paleocloud.pipeline.options import Options
from tests import small_studies
from tests.conftest import STUDY
from tests.service.conftest import until
from tests.service.soak import soak

LONG = STUDY.replace("count = 5", "count = 400\nlocalisation_km = 4000")


def test_items_are_dealt_evenly_and_few_move():
    first = resident.dealt({}, 7, "ab")
    grown = resident.dealt(first, 7, "abc")
    shrunk = resident.dealt(grown, 7, "bc")
    assert ["".join(own.values()) for own in (first, grown, shrunk)] == [
        "aaaabbb",
        "aaacbbc",
        "bbccbbc",
    ]


def test_a_short_soak_publishes_only_right_results(s3, tmp_path):
    tally = soak(s3, tmp_path, ["kalman"], runs=1)
    assert (tally.runs, tally.killed, tally.added > 0, tally.failed > 5) == (1, 1, True, True)


def test_an_adaptive_cluster_starts_from_no_workers_and_gives_the_same_numbers(
    study, run, tmp_path
):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    setting = "design.localisation_km=4000"
    with LocalCluster(n_workers=0, **loopback) as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="100ms", wait_count=1)
        options = {"scheduler": cluster.scheduler_address, "prefect": False, "report": False}
        done = paleocloud.run(study, tmp_path / "other", overrides=[setting], **options)
    xr.testing.assert_equal(done.open(), run(study, setting))


def test_memory_is_held_against_each_worker_and_not_their_sum():
    whole, divided = Job(None, 3e9, "Use fewer cells"), Job(None, 0, "Use fewer cells", spread=12e9)
    divided.require([Worker(1, 2e9)] * 10)
    with pytest.raises(
        paleocloud.InputError,
        match=r"3\.2 GB .* has 2\.0 GB\. Use fewer cells, or use workers with more",
    ):
        whole.require([Worker(1, 2e9)] * 10 + [Worker(1, 64e9)])
    with pytest.raises(paleocloud.InputError, match="or use more workers"):
        divided.require([Worker(1, 2e9)] * 4)


def test_a_local_cluster_has_as_many_workers_as_fit_and_a_small_job_none(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 16e9)
    monkeypatch.setattr(machine, "usual_workers", lambda: 8)
    settled = [
        preflight._on_this_machine(job, Options("store"))
        for job in (Job(None, 0, ""), Job(None, 4e9, ""), Job(None, 0, "", seconds=1))
    ]
    assert [(own.workers, own.in_process) for own in settled] == [
        (8, False),
        (3, False),
        (None, True),
    ]


@pytest.mark.parametrize(
    "ending", [signal.SIGTERM, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)]
)
def test_a_run_that_is_cut_short_leaves_nothing_on_the_workers(ending, study, start, scheduler):
    def held():
        return sum(client.run(lambda: sum(map(len, resident._shelves.values()))).values())

    study.write_text(LONG)
    with Client(scheduler, set_as_default=False) as client:
        running = start("run", study, "--scheduler", scheduler, "--no-prefect", "--no-report")
        until(held)
        running.send_signal(ending)
        assert running.wait(60) != 0
        until(lambda: not any(client.processing().values()) and not held(), 20)


@pytest.mark.slow
def test_a_closed_terminal_leaves_no_process_behind(study, start, tmp_path):
    small_studies.write_inputs(tmp_path)
    study.write_text(LONG)
    running = start("run", study, "--workers", 1)
    until(lambda: any(tmp_path.glob("paleocloud-store/checkpoints/*/done/*")), 200)
    children = psutil.Process(running.pid).children(recursive=True)
    running.send_signal(signal.SIGHUP)
    assert running.wait(60) > 0
    time.sleep(1)
    assert children
    assert not [
        own for own in children if own.is_running() and own.status() != psutil.STATUS_ZOMBIE
    ]
