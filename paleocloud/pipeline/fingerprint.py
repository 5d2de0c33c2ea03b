"""Telling whether an input has changed."""

import hashlib
from typing import Any

from paleocloud import urls
from paleocloud.readers.fields import gridded
from paleocloud.store.staged import digest
from paleocloud.zarr_urls import is_zarr

READ_UP_TO = 2**28
_VERSION_KEYS = ("ETag", "etag", "md5Hash", "generation", "LastModified", "last_modified", "mtime")


def fingerprint(url: str) -> str:
    """'sha256:…' of an input's bytes or, past 256 MB, 'stat:…' of its sizes and version tags."""
    fs, path = urls.locate(url)
    with urls.reading(url):
        if not is_zarr(url):
            files = {path: fs.info(path)}
        elif url.startswith("http"):
            return _of_values(url)
        else:
            files = dict(sorted(fs.find(path, detail=True).items()))
        tags = [(name[len(path) :], info["size"], _version(info)) for name, info in files.items()]
        if (
            all(size is not None and tag for _, size, tag in tags)
            and sum(t[1] for t in tags) > READ_UP_TO
        ):
            return f"stat:{digest(tags)}"
        hasher = hashlib.sha256()
        for name in files:
            hasher.update(name[len(path) :].encode())
            with fs.open(name, "rb", block_size=0 if url.startswith("http") else None) as file:
                while data := file.read(2**22):
                    hasher.update(data)
    return f"sha256:{hasher.hexdigest()}"


def _version(info: dict[str, Any]) -> list[str]:
    return [str(info[key]) for key in _VERSION_KEYS if key in info]


def _of_values(url: str) -> str:
    """A Zarr store behind HTTP cannot be listed, so it is known by its values."""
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
                values = part.values
                hasher.update(
                    values.tobytes()
                    if values.dtype.kind in "fiub"
                    else digest(values.tolist()).encode()
                )
    return f"sha256:{hasher.hexdigest()}"
