"""Zarr stores behind paths and URLs."""

from typing import Any

from fsspec.implementations.local import LocalFileSystem

from paleocloud import urls


def is_zarr(url: str) -> bool:
    fs, path = urls.locate(url)
    if urls.file_name(url).endswith((".nc", ".nc4", ".gz")):
        return False
    return any(fs.exists(f"{path.rstrip('/')}/{mark}") for mark in ("zarr.json", ".zgroup"))


def zarr_store(url: str, *, read_only: bool = False) -> Any:
    """What zarr and xarray take for the store at `url`."""
    import zarr.storage

    fs, path = urls.locate(url)
    if isinstance(fs, LocalFileSystem):
        return zarr.storage.LocalStore(path, read_only=read_only)
    return zarr.storage.FsspecStore.from_mapper(fs.get_mapper(path), read_only=read_only)
