import json
import subprocess
import sys
import time

import fsspec
import httpx
import pytest
import xarray as xr
from distributed import Client

import paleocloud
from infra import services
from paleocloud.cluster import checks
from paleocloud.store import results
from tests import small_studies
from tests.conftest import STUDY
from tests.service.conftest import until


@pytest.fixture(scope="module")
def inputs(s3, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    small_studies.write_inputs(folder)
    (folder / "study.toml").write_text(STUDY)
    for path in folder.iterdir():
        fsspec.filesystem("s3").pipe_file(f"paleocloud/inputs/{path.name}", path.read_bytes())
    return folder


@pytest.mark.parametrize(
    "method",
    [
        m if m in ("ensemble", "kalman", "time-slice") else pytest.param(m, marks=pytest.mark.slow)
        for m in small_studies.STUDIES
    ],
)
def test_each_method_gives_through_s3_and_outside_workers_what_it_does_locally(
    method, inputs, outside, run
):
    done = paleocloud.run(
        small_studies.study(method, "s3://paleocloud/inputs"),
        "s3://paleocloud/all",
        scheduler=outside.address,
        prefect=False,
        report=False,
    )
    xr.testing.assert_equal(done.open(), run(small_studies.study(method, inputs)))


def prefect_records(server, kind):
    return httpx.post(f"{server.api_url}/{kind}/filter", json={}, trust_env=False).json()


@pytest.mark.slow
def test_a_scheduled_run_fires_publishes_once_and_leaks_no_credential(
    s3, inputs, outside, prefect_server, start
):
    keys = f"{s3.env['AWS_ACCESS_KEY_ID']}:{s3.secret}@"
    serving = start("serve", f"s3://{keys}paleocloud/inputs/study.toml", "--every", 4, "--store", f"s3://{keys}public/served", "--scheduler", outside.address,
                    env=prefect_server.env | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"})  # fmt: skip

    def finished():
        time.sleep(1)
        states = [run["state_type"] for run in prefect_records(prefect_server, "flow_runs")]
        assert serving.poll() is None, serving.output()
        assert not {"FAILED", "CRASHED"} & set(states), serving.output()
        return states.count("COMPLETED") >= 2

    until(finished, 200)
    serving.terminate()
    (run_id,) = results.run_ids("s3://public/served", "trial")
    steps = {
        task["name"].rsplit("-", 1)[0] for task in prefect_records(prefect_server, "task_runs")
    }
    assert {"stage sst", "analyse", "publish", "report"} <= steps
    assert {f"trial-{kind}" for kind in ("summary", "result", "dashboard")} <= {
        a["key"] for a in prefect_records(prefect_server, "artifacts")
    }

    code = "import sys, xarray; sys.modules['paleocloud'] = None; print([xarray.open_zarr(u).sizes['pick'] for u in sys.argv[1:]])"
    places = [
        f"{root}public/served/results/trial/{run_id}.zarr" for root in ("s3://", f"{s3.endpoint}/")
    ]
    assert (
        subprocess.run([sys.executable, "-c", code, *places], capture_output=True, text=True).stdout
        == "[5, 5]\n"
    )

    fs = fsspec.filesystem("s3", use_listings_cache=False)
    records = [
        prefect_records(prefect_server, kind)
        for kind in ("flow_runs", "task_runs", "deployments", "logs", "artifacts")
    ]
    logs = [path.read_text() for path in outside.folder.rglob("*.log")]
    assert logs
    assert s3.secret not in json.dumps(records) + serving.output() + "".join(logs) + str(
        fs.cat(fs.find("public/served"))
    )


@pytest.mark.slow
def test_a_batch_goes_on_after_a_failure(study, outside, prefect_server, start, inputs):
    batch = start("run", "missing.toml", "s3://paleocloud/inputs/study.toml", "--store", "s3://paleocloud/batch", "--no-report",
                  env=prefect_server.env | {"PALEOCLOUD_SCHEDULER": outside.address})  # fmt: skip
    assert batch.wait(120) == 2, batch.output()
    assert "Error in missing.toml" in batch.output()
    assert results.names("s3://paleocloud/batch") == ["trial"]


@pytest.mark.parametrize(
    ("store", "message"),
    [
        ("s3://nobody:hunter2@paleocloud/x", "credentials were refused"),
        ("s3://paleocloud/x?token=hunter2", "cannot have a query"),
    ],
)
def test_a_refused_credential_fails_at_once_and_is_not_shown(s3, study, cli, store, message):
    code, _, errors = cli("run", study, "--store", store)
    assert (code, message in errors, "hunter2" in errors, "Trying again" in errors) == (
        2,
        True,
        False,
        False,
    )


def test_workers_that_cannot_see_the_store_or_have_other_code_are_reported(
    s3, outside, inputs, monkeypatch
):
    options = {"scheduler": outside.address, "prefect": False}
    with pytest.raises(paleocloud.InputError, match="cannot see the store"):
        paleocloud.run(small_studies.study("stations", inputs), "memory://only-here", **options)
    monkeypatch.setattr(checks, "code_version", lambda: "0.0.1")
    with pytest.raises(paleocloud.InputError, match=r"not 0\.0\.1 as here"):
        paleocloud.run(small_studies.study("stations", inputs), "s3://paleocloud/all", **options)


def test_workers_without_paleocloud_are_reported(tmp_path):
    (tmp_path / "hide/paleocloud").mkdir(parents=True)
    (tmp_path / "hide/paleocloud/__init__.py").write_text("raise ImportError")
    with (
        services.DaskCluster(
            tmp_path / "dask", {"PYTHONPATH": str(tmp_path / "hide")}, workers=1
        ) as bare,
        Client(bare.address, set_as_default=False) as client,
        pytest.raises(paleocloud.InputError, match="not installed on the scheduler, tcp"),
    ):
        checks.require_same_code(client)


@pytest.mark.slow
def test_a_run_outlasts_a_restart_of_the_s3_server(s3, inputs, outside, start, run, tmp_path):
    text = '[fields.sst]\npath = "{0}/runs.nc"\nmembers = "member"\n[proxies]\npath = "{0}/proxies.csv"\n[reconstruct]\nmethod = "time-slice"\nchains = 2\ndraws = 1500\n'
    for name, folder in (("remote", "s3://paleocloud/inputs"), ("local", inputs)):
        (tmp_path / f"{name}.toml").write_text('name = "slice"\n' + text.format(folder))
    running = start(
        "run",
        "remote.toml",
        "--store",
        "s3://paleocloud/restart",
        "--scheduler",
        outside.address,
        "--no-prefect",
        "--no-report",
    )
    fs = fsspec.filesystem("s3", use_listings_cache=False)
    until(lambda: any("chain-0-1" in name for name in fs.find("paleocloud/restart/checkpoints")))
    s3.stop()
    assert running.poll() is None
    expected = run(tmp_path / "local.toml")
    s3.start()
    assert running.wait(200) == 0, running.output()
    xr.testing.assert_equal(paleocloud.open_result("s3://paleocloud/restart", "slice"), expected)
