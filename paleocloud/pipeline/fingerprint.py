"""Telling whether an input has changed."""

import hashlib
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import zarr
from fsspec.implementations.zip import ZipFileSystem

from paleocloud.messages import redact
from paleocloud.readers.fields import gridded
from paleocloud.readers.fields.references import is_references, read_references, referenced_files
from paleocloud.remote import engines, urls
from paleocloud.remote.zarr_urls import info_of, is_zarr, locate_store, zarr_store
from paleocloud.store.staged import digest

READ_UP_TO = 2**28
_REQUESTS_AT_ONCE = 16
_VERSION_KEYS = (
    "ETag", "etag", "md5Hash", "generation", "Last-Modified", "LastModified", "last_modified", "mtime",
    "ino",
)  # fmt: skip


def fingerprint(url: str) -> str:
    """'sha256:…' of an input's bytes or, past 256 MB, 'stat:…' of its address, sizes and version tags."""
    if engines.is_opendap(url):
        return _of_opendap(url)
    if is_references(url) and (references := read_references(url)):
        files = [_of_referenced(file) for file in referenced_files(references, url)]
        return f"stat:{digest([references, files])}"
    return _of_files(url)


def _of_files(url: str) -> str:
    fs, path = urls.locate(url)
    with urls.reading(url):
        if isinstance(fs, ZipFileSystem) and fs.isdir(
            path
        ):  # an archive lists its files' checksums
            parts = sorted(fs.find(path, detail=True).items())
            return f"stat:{digest([(name, info['size'], info['CRC']) for name, info in parts])}"
        if not is_zarr(url):
            files = {path: fs.info(path)}
        elif url.startswith("http"):
            return _of_parts(url) or _of_values(url)
        else:
            files = dict(sorted(fs.find(path, detail=True).items()))
        tags = [(name[len(path) :], info["size"], _version(info)) for name, info in files.items()]
        if (
            all(size is not None and tag for _, size, tag in tags)
            and sum(t[1] for t in tags) > READ_UP_TO
        ):
            return f"stat:{digest([urls.address(url), tags])}"
        hasher = hashlib.sha256()
        for name in files:
            hasher.update(name[len(path) :].encode())
            with fs.open(name, "rb", block_size=0 if url.startswith("http") else None) as file:
                while data := file.read(2**22):
                    hasher.update(data)
    return f"sha256:{hasher.hexdigest()}"


def shown(hashes: Mapping[str, str]) -> dict[str, str]:
    """Fingerprints by redacted URL. Those that differ only in their query are numbered."""
    by_name: dict[str, str] = {}
    for url, value in hashes.items():
        name = redact(url)
        by_name[f"{name} (input {len(by_name) + 1})" if name in by_name else name] = value
    return by_name


def _version(info: dict[str, Any]) -> list[str]:
    return [str(info[key]) for key in _VERSION_KEYS if key in info]


def _of_parts(url: str) -> str | None:
    """A Zarr store behind HTTP cannot be listed, so its metadata says which files to ask about.

    A time of change counts whole seconds, so a store that has no ETags is read if it is small.
    """
    fs, path = locate_store(url)
    with gridded.open_source(url):  # which explains a store that cannot be read
        arrays = sorted(zarr.open_group(zarr_store(url, read_only=True), mode="r").arrays())
    keys = [
        f"{path.rstrip('/')}/{name}/{array.metadata.encode_chunk_key(index)}"
        for name, array in arrays
        for index in np.ndindex(
            *-(-np.array(array.shape, int) // np.array(array.shards or array.chunks, int))
        )
    ]
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        parts = list(pool.map(lambda key: info_of(fs, key), keys))
    present = [part for part in parts if part]
    large = sum(part["size"] or 0 for part in present) > READ_UP_TO
    if not present or not all("ETag" in part or (large and _version(part)) for part in present):
        return None
    described = [(name, array.metadata.to_dict()) for name, array in arrays]
    tags = [(part.get("size"), _version(part)) for part in parts]
    return f"stat:{digest([urls.address(url), described, tags])}"


def _of_referenced(url: str) -> Any:
    """A file that kerchunk references point into is not downloaded if it has an ETag."""
    fs, path = urls.locate(url)
    with urls.reading(url):
        info = fs.info(path)
    return [info["size"], _version(info)] if {"ETag", "etag"} & set(info) else _of_files(url)


def _of_opendap(url: str) -> str:
    """A server gives no version tags, so a large data set is known by its attributes and axes."""
    with gridded.open_source(url) as dataset, urls.reading(url):
        large, hasher = dataset.nbytes > READ_UP_TO, hashlib.sha256()
        hasher.update(digest([urls.address(url), dataset.attrs] if large else "").encode())
        for name, variable in sorted(dataset.variables.items()):
            hasher.update(digest([name, variable.shape, variable.attrs]).encode())
            if not large or variable.ndim < 2:
                hasher.update(_bytes_of(variable.values))
    return f"{'stat' if large else 'sha256'}:{hasher.hexdigest()}"


def _bytes_of(values: np.ndarray) -> bytes:
    return values.tobytes() if values.dtype.kind in "fiub" else digest(values.tolist()).encode()


def _of_values(url: str) -> str:
    hasher = hashlib.sha256()
    with gridded.open_source(url) as dataset:
        for name, variable in sorted(dataset.variables.items()):
            hasher.update(digest([name, variable.attrs]).encode())
            step = (variable.encoding.get("chunks") or (1,))[0]
            parts = (
                (variable[i : i + step] for i in range(0, len(variable), step))
                if variable.ndim
                else [variable]
            )
            for part in parts:
                hasher.update(_bytes_of(part.values))
    return f"sha256:{hasher.hexdigest()}"
