"""Google's and Azure's stores, on emulators: inputs in, and the result and report out."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest
import xarray as xr

from infra.processes import free_port
from tests.service.conftest import until

PUT = """
import sys, pathlib, fsspec
fs, bucket = fsspec.core.url_to_fs(sys.argv[1])
fs.exists(bucket) or fs.mkdir(bucket)
for name in ("study.toml", "sst.nc", "sites.csv"):
    fs.pipe_file(f"{bucket}/{name}", pathlib.Path(name).read_bytes())
"""


@contextmanager
def serving(line, port, folder, env=None):
    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(line, cwd=folder, env=os.environ | (env or {}), **quiet) as server:
        try:
            until(listens, 60)
            yield
        finally:
            server.kill()


def round_trip(root, env, study, run, command, monkeypatch):
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    subprocess.run([sys.executable, "-c", PUT, root], cwd=study.parent, check=True)
    done = command(
        "run",
        f"{root}/study.toml",
        "--store",
        f"{root}/store",
        "--no-prefect",
        "--workers",
        1,
        "--json",
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["report"].startswith(f"{root}/store/results/trial/")
    assert command("export", "trial", "copy.nc", "--store", f"{root}/store").returncode == 0
    with xr.open_dataset(study.parent / "copy.nc") as copy:
        xr.testing.assert_equal(copy.variance_explained, run(study).variance_explained)


@pytest.mark.slow
def test_google_cloud_storage(study, run, command, monkeypatch):
    port = free_port()
    line = [
        sys.executable,
        "-m",
        "gcp_storage_emulator",
        "start",
        "--host=127.0.0.1",
        f"--port={port}",
        "--in-memory",
        "--default-bucket=bucket",
    ]
    env = {
        "STORAGE_EMULATOR_HOST": f"http://127.0.0.1:{port}",
        "FSSPEC_GCS": '{"token": "anon"}',
        "FSSPEC_GS": '{"token": "anon"}',
        "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
    }
    with serving(line, port, study.parent):
        round_trip("gs://bucket", env, study, run, command, monkeypatch)


@pytest.mark.skipif(
    not shutil.which("azurite-blob"), reason="Azurite is not installed: npm install -g azurite"
)
@pytest.mark.slow
def test_azure_blob_storage(study, run, command, monkeypatch):
    port, key = free_port(), "dGVzdA=="
    line = [
        "azurite-blob",
        "--blobHost",
        "127.0.0.1",
        "--blobPort",
        str(port),
        "--inMemoryPersistence",
        "--disableTelemetry",
        "--skipApiVersionCheck",
    ]
    connection = f"DefaultEndpointsProtocol=http;AccountName=trial;AccountKey={key};BlobEndpoint=http://127.0.0.1:{port}/trial;"
    with serving(line, port, study.parent, {"AZURITE_ACCOUNTS": f"trial:{key}"}):
        round_trip(
            "az://bucket",
            {"AZURE_STORAGE_CONNECTION_STRING": connection},
            study,
            run,
            command,
            monkeypatch,
        )
