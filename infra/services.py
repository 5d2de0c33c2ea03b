"""The real services on loopback, each a context manager.

They take free ports. Where one accepts a `port`, it takes that one if it is free.
"""

import json
import os
import secrets
import shutil
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import botocore.session
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from distributed.system import MEMORY_LIMIT

from infra.processes import HOST, Service, ServiceError, fetch, free_port, write_private

Folder = str | os.PathLike[str]

BUCKET = "paleocloud"
PUBLIC_BUCKET = "public"
NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}
_HERE = Path(__file__).absolute().parent
_IDENTITIES = "identities.json"
_PYTHON = (sys.executable, "-P")
_ONE_BLAS_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}


class S3(Service):
    """SeaweedFS with the buckets `paleocloud` and `public`; anyone may read and list the second."""

    # On SIGTERM the filer waits over 15 s for its own subscribers. Acknowledged writes survive a kill.
    _stop_seconds = 1

    def __init__(self, folder: Folder, *, port: int | None = None, bind: str = HOST) -> None:
        super().__init__(folder)
        self._ports = {"s3.port": free_port(port), "s3.port.grpc": free_port()} | {
            f"{part}.port{kind}": free_port()
            for part in ("master", "volume", "filer")
            for kind in ("", ".grpc")
        }
        self._bind = bind
        self._key, self.secret = _credentials(self.folder)
        self.endpoint = f"http://{HOST}:{self._ports['s3.port']}"
        self.env = {
            "AWS_ACCESS_KEY_ID": self._key,
            "AWS_SECRET_ACCESS_KEY": self.secret,
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def stop(self) -> None:
        """Stop; `start` brings back the same port and data."""
        if self._running:
            super().stop()
            for part in ("master", "volume", "filer", "s3"):  # SeaweedFS fixes these sockets' place
                port = self._ports[f"{part}.port.grpc"]
                Path(f"/tmp/seaweedfs-{part}-grpc-{port}.sock").unlink(missing_ok=True)

    def _launch(self) -> None:
        (self.folder / "data").mkdir(mode=0o700, exist_ok=True)
        self._spawn("seaweedfs", self._command(), {})
        client = self._client()
        self._await(lambda: all(_usable(client, bucket) for bucket in (BUCKET, PUBLIC_BUCKET)))
        client.close()

    def _command(self) -> list[str]:
        return [
            _weed(),
            "-logtostderr=true",
            "server",
            "-dir=data",
            f"-ip={HOST}",
            f"-ip.bind={HOST}",
            *(f"-{name}={port}" for name, port in self._ports.items()),
            "-master.telemetry=false",
            "-master.electionTimeout=200ms",  # a lone master otherwise restarts in 20 s
            "-master.heartbeatInterval=50ms",
            "-master.volumeSizeLimitMB=256",
            "-volume.max=100",
            "-volume.preStopSeconds=0",
            "-filer.localSocket=data/filer.sock",
            "-s3",
            f"-s3.config={_IDENTITIES}",
            f"-s3.ip.bind={self._bind}",
            "-s3.localSocket=data/s3.sock",
            "-s3.port.iceberg=0",
            "-s3.port.lance=0",
        ]

    def _client(self) -> Any:
        return botocore.session.Session().create_client(
            "s3",
            region_name="us-east-1",
            endpoint_url=self.endpoint,
            aws_access_key_id=self._key,
            aws_secret_access_key=self.secret,
            config=Config(retries={"total_max_attempts": 1}, read_timeout=10, proxies={}),
        )


class PrefectServer(Service):
    """A Prefect server whose database is in its folder, and which schedules every second."""

    def __init__(self, folder: Folder, *, port: int | None = None) -> None:
        super().__init__(folder)
        self._port = free_port(port)
        self.ui_url = f"http://{HOST}:{self._port}"
        self.api_url = f"{self.ui_url}/api"
        self.env = NO_TELEMETRY | {
            "PREFECT_API_URL": self.api_url,
            "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "1",
        }

    def _launch(self) -> None:
        command = [*_PYTHON, "-m", "prefect", "server", "start"]
        env = self.env | {
            "PREFECT_HOME": str(self.folder),
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        }
        self._spawn("prefect-server", [*command, f"--host={HOST}", f"--port={self._port}"], env)
        self._await(lambda: fetch(f"{self.api_url}/health"))


class PrefectWorker(Service):
    """A process worker and its pool. `env` holds PREFECT_API_URL, and reaches its flow runs."""

    def __init__(self, folder: Folder, env: Mapping[str, str], pool: str = "paleocloud") -> None:
        super().__init__(folder)
        self.pool = pool
        self._env = {
            **NO_TELEMETRY,
            "PREFECT_HOME": str(self.folder),
            "PREFECT_WORKER_QUERY_SECONDS": "1",
            **env,
        }

    def _launch(self) -> None:
        self._run("prefect-pool", [*_PYTHON, str(_HERE / "pool.py"), self.pool], self._env)
        name = f"worker-{secrets.token_hex(4)}"
        options = [f"--pool={self.pool}", f"--name={name}", "--install-policy=never"]
        command = [*_PYTHON, "-m", "prefect", "worker", "start", "--type=process", *options]
        self._spawn("prefect-worker", command, self._env)
        workers = f"{self._env['PREFECT_API_URL']}/work_pools/{self.pool}/workers/filter"
        self._await(lambda: name.encode() in (fetch(workers, b"{}") or b""))


class DaskCluster(Service):
    """A scheduler and single-threaded workers, each in an empty directory and given `env`."""

    def __init__(
        self,
        folder: Folder,
        env: Mapping[str, str],
        workers: int = 2,
        *,
        port: int | None = None,
        dashboard_port: int | None = None,
    ) -> None:
        super().__init__(folder)
        self._workers = workers
        self._env = {"DASK_CONFIG": str(_HERE / "dask.yaml"), **_ONE_BLAS_THREAD, **env}
        self._port, self._web = free_port(port), f"{HOST}:{free_port(dashboard_port)}"
        self.address = f"tcp://{HOST}:{self._port}"
        self.dashboard = f"http://{self._web}/status"

    def _launch(self) -> None:
        options = [f"--port={self._port}", f"--dashboard-address={self._web}"]
        self._dask("scheduler", "scheduler", options)
        for number in range(1, self._workers + 1):
            self._dask(f"worker-{number}", "worker", self._worker_options())
        self._await(lambda: self._joined() == self._workers)

    def _worker_options(self) -> list[str]:
        return [
            self.address,
            "--nthreads=1",
            f"--memory-limit={MEMORY_LIMIT // self._workers}",
            f"--local-directory={self.folder / 'scratch'}",
            f"--dashboard-address={HOST}:0",
            "--no-dashboard",
            "--death-timeout=120",
        ]

    def _dask(self, name: str, role: str, options: list[str]) -> None:
        cwd = self.folder / name
        shutil.rmtree(cwd, ignore_errors=True)
        cwd.mkdir()
        command = [*_PYTHON, "-m", "dask", role, f"--host={HOST}", *options]
        self._spawn(f"dask-{name}", command, self._env, cwd)

    def _joined(self) -> int | None:
        counts = fetch(f"http://{self._web}/json/counts.json")
        return json.loads(counts)["workers"] if counts else None


def _weed() -> str:
    if found := shutil.which("weed", path=sysconfig.get_path("scripts")) or shutil.which("weed"):
        return found
    raise ServiceError("SeaweedFS is not installed. Run `make install`.")


def write_identities(folder: Path, key: str, secret: str) -> None:
    """Set the keys that `S3(folder)` accepts."""
    keys = {"accessKey": key, "secretKey": secret}
    identities = [
        {"name": "paleocloud", "credentials": [keys], "actions": ["Admin"]},
        {"name": "anonymous", "actions": [f"Read:{PUBLIC_BUCKET}", f"List:{PUBLIC_BUCKET}"]},
    ]
    folder.mkdir(parents=True, exist_ok=True)
    write_private(folder / _IDENTITIES, json.dumps({"identities": identities}, indent=2))


def _credentials(folder: Path) -> tuple[str, str]:
    """The access key and secret, which are generated on first use."""
    if not (folder / _IDENTITIES).exists():
        write_identities(folder, secrets.token_hex(10).upper(), secrets.token_hex(20))
    keys = json.loads((folder / _IDENTITIES).read_text())["identities"][0]["credentials"][0]
    return keys["accessKey"], keys["secretKey"]


def _usable(client: Any, bucket: str) -> bool:
    """Create a bucket if need be, and write to it: the gateway answers before its volumes do."""
    try:
        if bucket not in [each["Name"] for each in client.list_buckets()["Buckets"]]:
            client.create_bucket(Bucket=bucket)
        client.put_object(Bucket=bucket, Key=".ready", Body=bytes(4096))
        client.delete_object(Bucket=bucket, Key=".ready")
    except (BotoCoreError, ClientError):
        return False
    return True
