import os
import signal
import subprocess
import time

import pytest
import xarray as xr
from distributed import Client

import paleocloud
from paleocloud.remote import faults
from paleocloud.store import checkpoints, leases
from tests import small_studies
from tests.conftest import STUDY
from tests.service.conftest import until

SLICE = 'name = "trial"\n[fields.sst]\npath = "runs.nc"\nmembers = "member"\n[proxies]\npath = "proxies.csv"\n[reconstruct]\nmethod = "time-slice"\nchains = 2\ndraws = 2000\n'
LONG = {
    "picks-": STUDY.replace("count = 5", "count = 120\nlocalisation_km = 4000"),
    "chain-": SLICE,
}


def finished(folder, prefix):
    return {
        path: path.stat().st_mtime_ns
        for path in folder.glob(f"paleocloud-store/checkpoints/*/done/{prefix}*.npz")
    }


@pytest.mark.parametrize("prefix", ["picks-", pytest.param("chain-", marks=pytest.mark.slow)])
def test_killing_a_worker_and_then_the_whole_run_changes_nothing(
    prefix, tmp_path, start, run, scheduler
):
    small_studies.write_inputs(tmp_path)
    (tmp_path / "study.toml").write_text(LONG[prefix])
    expected, command = (
        run(tmp_path / "study.toml"),
        ("run", "study.toml", "--scheduler", scheduler, "--no-prefect", "--no-report"),
    )
    with Client(scheduler, set_as_default=False) as client:
        victim = min(client.run(os.getpid).values())
        first = start(*command)
        until(lambda: len(finished(tmp_path, prefix)) >= 3)
        os.kill(victim, signal.SIGKILL)
        count = len(finished(tmp_path, prefix))
        until(lambda: len(finished(tmp_path, prefix)) >= count + 5)
        first.kill()
        assert first.wait() == -signal.SIGKILL
        client.wait_for_workers(2)
        until(lambda: not any(client.processing().values()))
    done = finished(tmp_path, prefix)
    assert not (tmp_path / "paleocloud-store/results").exists()
    second = start(*command)
    assert second.wait(120) == 0, second.output()
    assert "Resuming after" in second.output()
    assert (
        done.items() <= finished(tmp_path, prefix).items()
    )  # the dead run's lease keeps them there
    xr.testing.assert_equal(
        paleocloud.open_result(tmp_path / "paleocloud-store", "trial"), expected
    )


@pytest.mark.slow
def test_two_runs_at_once_both_publish_whole_results(tmp_path, start, run, scheduler):
    small_studies.write_inputs(tmp_path)
    (tmp_path / "study.toml").write_text(SLICE.replace("2000", "500"))
    both = [
        start("run", "study.toml", "--scheduler", scheduler, "--no-prefect", "--no-report")
        for _ in range(2)
    ]
    assert [process.wait(120) for process in both] == [0, 0], [process.output() for process in both]
    one, two = (
        xr.open_datatree(path, engine="zarr")
        for path in tmp_path.glob("paleocloud-store/results/trial/*.zarr")
    )
    xr.testing.assert_equal(one, two)
    xr.testing.assert_equal(
        paleocloud.open_result(tmp_path / "paleocloud-store", "trial"), run(tmp_path / "study.toml")
    )


def test_a_full_disk_leaves_the_latest_result_whole(study, cli, scheduler, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk], capture_output=True
    ).returncode:
        pytest.skip("a small disk cannot be mounted here")
    try:
        command = (
            "run",
            study,
            "--store",
            disk,
            "--scheduler",
            scheduler,
            "--no-prefect",
            "--no-report",
        )
        assert cli(*command)[0] == 0
        earlier, room = paleocloud.open_result(disk, "trial").load(), os.statvfs(disk)
        (disk / "ballast").write_bytes(bytes(room.f_bavail * room.f_frsize - 100_000))
        code, _, errors = cli(*command, "--set", "design.count=3")
        assert (code, "No space left" in errors, "Traceback" in errors) == (1, True, False)
        xr.testing.assert_identical(paleocloud.open_result(disk, "trial").load(), earlier)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_lost_chunk_is_staged_again_and_never_published(tmp_path, run, monkeypatch):
    small_studies.write_inputs(tmp_path)
    study = small_studies.study("kalman", tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "remove_if_unused", lambda folder: False)
        expected = run(study)
    for pattern in ("staged/*/value/c/0/0/0", "checkpoints/*/arrays.zarr/sst_mean/c/0/0/0"):
        next((tmp_path / "store").glob(pattern)).unlink()
    with pytest.raises(OSError, match="Chunks of sst_mean went missing"):
        run(study)
    xr.testing.assert_equal(run(study), expected)


def test_clean_shows_and_then_removes_only_what_nothing_needs(study, run, cli, tmp_path):
    result, store = run(study), tmp_path / "store"
    run_id, key = "20200101T000000Z-abcdef.zarr", "0" * 32
    left = [
        f"checkpoints/{key}",
        f"drafts/trial/{run_id}",
        f"results/trial/{run_id}",
        f"staged/{key}.zarr",
    ]
    for folder in (*left, "staged/my-own.zarr"):
        (store / folder).mkdir(parents=True)
        (store / folder / "part").write_text("x")
    with leases.using(f"{store}/checkpoints/{key}", run_id.removesuffix(".zarr")):
        assert cli("clean", "--store", store, "--yes")[1] == "Nothing to remove.\n"
    shown = cli("clean", "--store", store)[1]
    assert [line.split()[0] for line in shown.splitlines()[1:-1]] == left
    assert all((store / folder).exists() for folder in left)
    cli("clean", "--store", store, "--yes")
    assert not any((store / folder).exists() for folder in left)
    assert len(list(store.glob("staged/*"))) == 3  # the field, the sites and my own
    xr.testing.assert_identical(paleocloud.open_result(store, "trial").load(), result)


def test_only_faults_that_may_pass_are_tried_again_with_growing_pauses(monkeypatch):
    pauses, errors = (
        [],
        [PermissionError(), TimeoutError(), ConnectionResetError(), ConnectionError()],
    )
    monkeypatch.setattr(time, "sleep", pauses.append)

    def work():
        raise errors.pop()

    with pytest.raises(PermissionError):
        faults.retrying(work)
    assert pauses == [0.5, 1, 2]
