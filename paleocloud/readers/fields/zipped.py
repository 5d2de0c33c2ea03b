"""A Zarr store within a zip archive, read without unpacking it."""

from typing import Any

from fsspec.implementations.zip import ZipFileSystem

from paleocloud.messages import InputError, listing
from paleocloud.remote import urls

_ROOT_MARKS = ("zarr.json", ".zgroup")


def store_within(archive: ZipFileSystem, folder: str, name: str) -> Any:
    """The Zarr store that is in or under an archive's `folder`, or None if there is none."""
    import zarr.storage

    files = (file.rpartition("/") for file in archive.find(folder))
    marked = {path for path, _, last in files if last in _ROOT_MARKS and not urls.is_litter(path)}
    roots = sorted(path for path in marked if not path or path.rpartition("/")[0] not in marked)
    if len(roots) > 1:
        raise InputError(
            f"{name}: it holds several Zarr stores ({listing(roots)}). Name one, as in "
            f'"zip://{roots[0]}::{name}".'
        )
    if not roots:
        return None
    return zarr.storage.FsspecStore(_asynchronous(archive), read_only=True, path=roots[0] or "/")


def _asynchronous(archive: ZipFileSystem) -> Any:
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

    return AsyncFileSystemWrapper(archive, asynchronous=True)
