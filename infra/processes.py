"""Child processes that listen on loopback: finding ports, waiting for them and ending them."""

import contextlib
import os
import secrets
import signal
import socket
import subprocess
import time
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from http.client import HTTPException
from pathlib import Path
from typing import Self

import psutil

HOST = "127.0.0.1"
_START_SECONDS = 180
# The caller's own settings could point a service at another server, account or interface.
_NOT_INHERITED = ("AWS_", "DASK_", "FSSPEC_", "MALLOC_", "PALEOCLOUD_", "PREFECT_", "WEED_")
_handed_out: set[int] = set()


class ServiceError(RuntimeError):
    """A service did not start, or ended by itself."""


class Service:
    """Processes that start on entry, log into `folder` and stop on exit."""

    _stop_seconds = 15

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Start, and return once ready."""
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            self._launch()
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        """End every process, the newest first."""
        while self._running:
            _end(self._running.popitem()[1], self._stop_seconds)

    def check(self) -> None:
        """Raise ServiceError if a process has ended."""
        for name, process in self._running.items():
            if process.poll() is not None:
                raise self._failure(name, f"ended with code {process.returncode}")

    def _launch(self) -> None:
        raise NotImplementedError

    def _spawn(
        self, name: str, command: Sequence[str], env: Mapping[str, str], cwd: Path | None = None
    ) -> None:
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(_NOT_INHERITED)}
        with (self.folder / f"{name}.log").open("ab") as log:
            self._running[name] = subprocess.Popen(
                command,
                cwd=cwd or self.folder,
                env={**inherited, "PYTHONUNBUFFERED": "1", **env},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C reaches only the owner, which stops them in order
                preexec_fn=_heed_interrupts,
            )

    def _run(self, name: str, command: Sequence[str], env: Mapping[str, str]) -> None:
        self._spawn(name, command, env)
        self._await(lambda: self._running[name].poll() is not None, watch=False)
        if code := self._running.pop(name).returncode:
            raise self._failure(name, f"ended with code {code}")

    def _await(self, ready: Callable[[], object], *, watch: bool = True) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not ready():
            if watch:
                self.check()
            if time.monotonic() > deadline:
                raise self._failure(list(self._running)[-1], f"is not ready in {_START_SECONDS} s")
            time.sleep(0.1)

    def _failure(self, name: str, what: str) -> ServiceError:
        return ServiceError(f"{name} {what}. See {self.folder / name}.log.")


def watch(*services: Service) -> None:
    """Wait until interrupted; raise ServiceError if a service ends first."""
    while True:
        for service in services:
            service.check()
        time.sleep(1)


def free_port(usual: int | None = None) -> int:
    """`usual` if it is free, or else a port below those that outgoing connections take."""
    port = usual
    while port is None or port in _handed_out or not _is_free(port):
        port = 20000 + secrets.randbelow(12000)
    _handed_out.add(port)
    return port


def fetch(url: str, body: bytes | None = None) -> bytes | None:
    """What a local server answers, or None until it answers with success."""
    request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(request, timeout=5) as response:
            return response.read()
    except (OSError, HTTPException):
        return None


def write_private(path: Path, text: str) -> None:
    """Write a file that only its owner can ever have read."""
    path.unlink(missing_ok=True)
    with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)


def _is_free(port: int) -> bool:
    try:
        socket.create_server((HOST, port)).close()
    except OSError:
        return False
    return True


def _heed_interrupts() -> None:
    """A Prefect worker that inherits an ignored SIGINT, as after `cmd &`, hangs on SIGTERM."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _end(process: subprocess.Popen[bytes], patience: float) -> None:
    """Ask a process to stop, then kill whatever is left of it and its descendants."""
    family = []
    if process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            family = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(patience)
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    for child in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            child.kill()
    process.wait()
