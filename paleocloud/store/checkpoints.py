"""Finished work under STORE/checkpoints/<key>/, shared by every attempt at one study and its inputs.

Every attempt writes the same bytes, so they may overlap. Each holds a lease while it runs; the last
to publish removes the folder.
"""

import contextlib
import io
import os
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np

from paleocloud.remote import urls
from paleocloud.store import files, leases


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
    files.write(url, buffer.getvalue())
    return arrays


def finished(folder: str) -> int:
    return len(files.under(f"{folder}/done"))


def remove_if_unused(folder: str) -> bool:
    with leases.removing(folder) as users:
        if users:
            return False
        files.remove(f"{folder}/done")  # first, as they speak of the arrays' chunks
        for name in set(files.entries(folder)) - {leases.FOLDER}:
            files.remove(f"{folder}/{name}")
        for name, alive in leases.holders(folder).items():
            if not alive:
                files.remove(f"{folder}/{leases.FOLDER}/{name}")
    if files.is_local(folder):
        with contextlib.suppress(OSError):  # a new run has come
            os.rmdir(urls.locate(folder)[1])
    return True
