"""Running a study on a schedule, from this process."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence

from prefect.schedules import Cron, Interval, Schedule
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings
from prefect.types.entrypoint import EntrypointType

from paleocloud.messages import InputError, log, redact, redact_all
from paleocloud.pipeline.options import Options

from .study import SERVED, run_study

_START_SECONDS = 180


def schedule_of(cron: str | None, every: float | None) -> Schedule:
    if (cron is None) == (every is None):
        raise InputError('Give one of --cron and --every, such as --cron "0 3 * * *".')
    try:
        return Cron(cron) if cron is not None else Interval(every or 0)
    except ValueError:
        raise InputError(
            f"--cron '{cron}': give minute, hour, day, month and weekday, such as \"0 3 * * *\"."
        ) from None


def serve(
    name: str, study: str, overrides: Sequence[str], options: Options, schedule: Schedule
) -> None:
    """Until interrupted. Each run reads the study again, and publishes only if something has changed."""
    os.environ[SERVED] = json.dumps([study, options.store, list(overrides)])
    parameters = redact_all({"study": study, "overrides": overrides}) | options.public()
    with _server() as api:
        log.info(
            "Prefect UI: %s\nServing %s; Ctrl-C stops it.", redact(api.removesuffix("/api")), name
        )
        run_study.serve(
            name,
            schedule=schedule,
            parameters=parameters,
            limit=1,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )


@contextlib.contextmanager
def _server() -> Iterator[str]:
    """The configured server, or one on loopback: the embedded one keeps no schedules."""
    if api := get_current_settings().api.url:
        yield api
        return
    port = _free_port()
    api = os.environ["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"
    command = [
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
    ]
    # In a session of its own, so that Ctrl-C lets the schedule be paused before the server goes.
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True) as server:
        try:
            _wait_for(port, server)
            with temporary_settings({PREFECT_API_URL: api}):
                yield api
        finally:
            server.terminate()


def _free_port() -> int:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", 4200))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _wait_for(port: int, server: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
            return
        time.sleep(0.3)
    raise OSError("The Prefect server did not start. Try `prefect server start` to see why.")
