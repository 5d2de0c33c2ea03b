"""Real servers on loopback, shared by the tests of this folder."""

import os
import subprocess
import sys
import time

import fsspec
import pytest

from infra import services


@pytest.fixture(scope="package")
def s3(tmp_path_factory):
    with (
        services.S3(tmp_path_factory.mktemp("s3")) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        for name, value in server.env.items():
            patch.setenv(name, value)
        fsspec.get_filesystem_class("s3").clear_instance_cache()  # they know an earlier server
        yield server


@pytest.fixture(scope="package")
def outside(s3, tmp_path_factory):
    """A Dask cluster that was started by itself, and knows the keys of the S3 server."""
    with services.DaskCluster(tmp_path_factory.mktemp("dask"), s3.env) as cluster:
        yield cluster


@pytest.fixture(scope="package")
def prefect_server(tmp_path_factory):
    with services.PrefectServer(tmp_path_factory.mktemp("prefect")) as server:
        yield server


@pytest.fixture
def start(tmp_path):
    """Start the command line in the background; it is ended with the test."""
    started = []

    def start(*args, env=None):
        with open(tmp_path / f"output-{len(started)}.txt", "w") as output:
            line = [sys.executable, "-m", "paleocloud", *map(str, args)]
            started.append(
                subprocess.Popen(
                    line, cwd=tmp_path, stdout=output, stderr=output, env=os.environ | (env or {})
                )
            )
        started[-1].output = (tmp_path / f"output-{len(started) - 1}.txt").read_text
        return started[-1]

    yield start
    for process in started:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return found
