"""Zarr stores behind paths and URLs."""

from typing import Any
from urllib.parse import parse_qsl

import fsspec
from fsspec.implementations.local import LocalFileSystem

from paleocloud.remote import engines, faults, urls


def locate_store(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """As `urls.locate`, but a query, such as a signature, goes with every part of the store."""
    root, _, query = url.partition("?")
    if url.startswith("http") and query:
        return urls.locate(root, params=parse_qsl(query, keep_blank_values=True))
    return urls.locate(url)


def info_of(fs: fsspec.AbstractFileSystem, path: str) -> dict[str, Any]:
    """Empty if there is no such file, which some servers say by refusing."""
    try:
        return fs.info(path)
    except OSError as error:
        if faults.passes(error):
            raise
        return {}


def is_zarr(url: str) -> bool:
    if engines.engine_of(url) not in (None, "zarr"):
        return False
    fs, path = locate_store(url)
    if urls.file_name(url).endswith((".nc", ".nc4", ".gz")):
        return False
    return any(info_of(fs, f"{path.rstrip('/')}/{mark}") for mark in ("zarr.json", ".zgroup"))


def zarr_store(url: str, *, read_only: bool = False) -> Any:
    """What zarr and xarray take for the store at `url`."""
    import zarr.storage

    fs, path = locate_store(url)
    if isinstance(fs, LocalFileSystem):
        return zarr.storage.LocalStore(path, read_only=read_only)
    return zarr.storage.FsspecStore.from_mapper(fs.get_mapper(path), read_only=read_only)
