"""Finished work under STORE/checkpoints/<key>/, shared by every attempt at one study and its inputs.

Every attempt writes the same bytes, so they may overlap. Each holds a lease while it runs; the last
to publish removes the folder.
"""

import contextlib
import io
import threading
import time
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from paleocloud import urls
from paleocloud.faults import retrying
from paleocloud.store.zarr_io import replace_file

LEASE_SECONDS = 120


def result_url(folder: str) -> str:
    """The large arrays of the result, as far as workers have written them."""
    return f"{folder}/arrays.zarr"


def remember(folder: str, key: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    url = f"{folder}/done/{key}.npz"
    fs, path = urls.locate(url)
    unusable = (FileNotFoundError, zipfile.BadZipFile, EOFError, ValueError)
    with (
        contextlib.suppress(*unusable),
        np.load(io.BytesIO(fs.cat_file(path)), allow_pickle=False) as saved,
    ):
        return dict(saved)
    arrays, buffer = {name: np.asarray(value) for name, value in compute().items()}, io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    replace_file(url, buffer.getvalue())
    return arrays


def finished(folder: str) -> int:
    fs, path = urls.locate(f"{folder}/done")
    return sum(name.endswith(".npz") for name in fs.find(path))


@contextlib.contextmanager
def lease(folder: str, run_id: str) -> Iterator[str]:
    """Show that a run is alive, by writing the time every so often to the URL that this gives."""
    url, ended = f"{folder}/leases/{run_id}", threading.Event()

    def renew() -> None:
        while not ended.wait(LEASE_SECONDS / 6):
            with contextlib.suppress(Exception):  # the run itself reports a store that is down
                replace_file(url, str(time.time()).encode())

    retrying(lambda: replace_file(url, str(time.time()).encode()))
    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield url
    finally:
        ended.set()
        thread.join()
        with contextlib.suppress(Exception):
            remove(url)


def live_runs(folder: str) -> list[str]:
    fs, path = urls.locate(f"{folder}/leases")
    alive = []
    for name in fs.find(path):
        with contextlib.suppress(FileNotFoundError, ValueError):
            if time.time() - float(fs.cat_file(name)) < LEASE_SECONDS:
                alive.append(name.rsplit("/", 1)[-1])
    return alive


def remove(url: str) -> None:
    fs, path = urls.locate(url)
    with contextlib.suppress(FileNotFoundError):
        fs.rm(path, recursive=True)
