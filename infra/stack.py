"""Start S3, a Prefect server and worker, and a Dask cluster on loopback, until interrupted."""

import argparse
import contextlib
import fcntl
import shlex
import signal
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from infra.processes import Service, ServiceError, watch, write_private
from infra.services import BUCKET, PUBLIC_BUCKET, S3, DaskCluster, PrefectServer, PrefectWorker

_STATE = Path(__file__).absolute().parent / ".stack"
_USUAL_PORTS = {"s3": 8333, "prefect": 4200, "dask": 8786, "dashboard": 8787}
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# Left in a shell, these would send requests elsewhere, or spoil their signatures.
_CONFLICTING = "AWS_PROFILE AWS_SESSION_TOKEN AWS_ENDPOINT_URL_S3 FSSPEC_S3_ENDPOINT_URL"


def serve(state: Path, ports: Mapping[str, int]) -> None:
    """Run the services until one ends or KeyboardInterrupt is raised."""
    with _claimed(state), contextlib.ExitStack() as running:
        s3 = S3(state / "s3", port=ports.get("s3"))
        server = PrefectServer(state / "prefect", port=ports.get("prefect"))
        dask = DaskCluster(
            state / "dask", s3.env, port=ports.get("dask"), dashboard_port=ports.get("dashboard")
        )
        env = s3.env | server.env
        env |= {"PALEOCLOUD_STORE": f"s3://{BUCKET}", "PALEOCLOUD_SCHEDULER": dask.address}
        services: list[Service] = [s3, dask, server, PrefectWorker(state / "worker", env)]
        try:
            for service in services:
                print(f"Starting {type(service).__name__}", flush=True)
                running.enter_context(service)
            running.callback((state / "env").unlink, missing_ok=True)
            write_private(state / "env", _shell_script(env))
            print(_directions(s3, server, dask, state), flush=True)
            watch(*services)
        finally:
            _ignore_stop_signals()


@contextlib.contextmanager
def _claimed(state: Path) -> Iterator[None]:
    state.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (state / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ServiceError(
                f"A stack is already running in {state}. Stop it, or name another --state."
            ) from None
        yield


def _shell_script(env: Mapping[str, str]) -> str:
    exports = (f"export {name}={shlex.quote(value)}\n" for name, value in env.items())
    return f"unset {_CONFLICTING}\n{''.join(exports)}"


def _directions(s3: S3, server: PrefectServer, dask: DaskCluster, state: Path) -> str:
    return f"""
S3              {s3.endpoint} (s3://{BUCKET}; anyone may read s3://{PUBLIC_BUCKET})
Prefect         {server.ui_url}
Dask scheduler  {dask.address}
Dask dashboard  {dask.dashboard}
Data and logs   {state}

In another terminal:

    source {shlex.quote(str(state / "env"))}
    {shlex.quote(str(Path(sys.executable).with_name("paleocloud")))} demo

Ready. Ctrl-C stops everything."""


def _ignore_stop_signals() -> None:
    """A second Ctrl-C must not cut the shutdown short and leave services behind."""
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _interrupt(*_: object) -> None:
    _ignore_stop_signals()
    raise KeyboardInterrupt


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m infra.stack", description=__doc__)
    parser.add_argument("--state", type=Path, default=_STATE, help="folder of data, keys and logs")
    parser.add_argument("--any-ports", action="store_true", help="leave the usual ports alone")
    options = parser.parse_args()
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt)
    try:
        serve(options.state.absolute(), {} if options.any_ports else _USUAL_PORTS)
    except KeyboardInterrupt:
        print("Stopped.")
    except ServiceError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
