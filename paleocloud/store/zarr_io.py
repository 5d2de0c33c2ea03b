"""Writing and opening plain Zarr 3, in whole chunks."""

import contextlib
import os
import re
import shutil
import uuid
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
import zarr
from fsspec.implementations.local import LocalFileSystem

from paleocloud import urls
from paleocloud.zarr_urls import zarr_store


@contextlib.contextmanager
def _consolidated() -> Iterator[None]:
    """Zarr warns that consolidated metadata is an extension; reading over HTTP needs it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        yield


def write_dataset(dataset: xr.Dataset, url: str, group: str | None = None) -> None:
    """Add the dataset's variables and attributes to whatever is at `url`."""
    plain = dataset.drop_encoding()
    for name, variable in list(plain.variables.items()):
        if variable.dtype.kind in "UO":  # Zarr 3 specifies only strings of any length
            plain[name] = variable.to_base_variable().astype(object)
    encoding = {
        name: {"dtype": str}
        for name, v in plain.variables.items()
        if v.dtype == object and not v.size
    }
    plain.to_zarr(
        zarr_store(url),
        group=group,
        write_empty_chunks=True,
        mode="a",
        zarr_format=3,
        consolidated=False,
        encoding=encoding,
    )


def create_array(
    url: str,
    name: str,
    sizes: Mapping[Any, int],
    chunks: Sequence[int],
    dtype: Any,
    attrs: Mapping[str, Any] | None = None,
) -> None:
    """An empty array for workers to fill."""
    group = zarr.open_group(zarr_store(url), mode="a", zarr_format=3, use_consolidated=False)
    if name not in group:
        with contextlib.suppress(zarr.errors.ContainsArrayError):  # another run got there first
            group.create_array(
                name,
                shape=tuple(sizes.values()),
                chunks=tuple(map(int, chunks)),
                dtype=dtype,
                fill_value=np.nan,
                dimension_names=list(sizes),
                attributes=dict(attrs or {}),
            )


def write_chunks(url: str, name: str, start: Sequence[int], values: np.ndarray) -> None:
    """Write `values` from `start` on. Two writers of parts of one chunk would race, so refuse that."""
    array = zarr.open_array(zarr_store(url), path=name, mode="r+", zarr_format=3)
    start = [*start, *[0] * (values.ndim - len(start))]
    for first, length, chunk, size in zip(
        start, values.shape, array.chunks, array.shape, strict=True
    ):
        if first % chunk or (length % chunk and first + length != size):
            raise ValueError(
                f"{name}: {values.shape} at {start} is not whole chunks of {array.chunks}"
            )
    # Chunks of NaN are written too, so that a chunk that is absent is one that was lost.
    array.with_config({"write_empty_chunks": True})[
        tuple(slice(a, a + n) for a, n in zip(start, values.shape, strict=True))
    ] = values


def read_array(url: str, name: str, index: Any) -> np.ndarray:
    return np.asarray(
        zarr.open_array(zarr_store(url, read_only=True), path=name, mode="r", zarr_format=3)[index]
    )


def group_names(url: str) -> list[str]:
    return sorted(
        zarr.open_group(zarr_store(url, read_only=True), mode="r", zarr_format=3).group_keys()
    )


def incomplete_arrays(url: str) -> list[str]:
    """The arrays, in any group, that lack some of their chunks."""
    group = zarr.open_group(zarr_store(url, read_only=True), mode="r", use_consolidated=False)
    fs, path = urls.locate(url)
    chunks = Counter(re.sub(r"/c(/\d+)*$", "", name[len(path) + 1 :]) for name in fs.find(path))
    return [
        name
        for name, node in group.members(max_depth=None)
        if isinstance(node, zarr.Array) and node.size and chunks[name] < node.nchunks
    ]


def copy_tree(source: str, target: str, last: str | None = None) -> None:
    """Copy a folder within one file system: by hard links on a disk, and on the server otherwise."""
    (fs, here), (_, there) = urls.locate(source), urls.locate(target)
    names = sorted(
        (name for name in fs.find(here) if not name.endswith(".partial")),
        key=lambda name: name == f"{here}/{last}",
    )
    copies = [there + name[len(here) :] for name in names]
    if not isinstance(fs, LocalFileSystem):
        for part in (slice(-1), slice(-1, None)):
            if names[part]:
                fs.copy(names[part], copies[part])
        return
    for name, copy in zip(names, copies, strict=True):
        os.makedirs(os.path.dirname(copy), exist_ok=True)
        # Chunks are only ever replaced, never changed in place, so a link is as good as a copy.
        try:
            os.link(name, copy)
        except OSError:
            shutil.copyfile(name, copy)


def set_attributes(url: str, **attrs: Any) -> None:
    zarr.open_group(zarr_store(url), mode="r+", use_consolidated=False).attrs.update(attrs)


def consolidate(url: str) -> None:
    with _consolidated():
        zarr.consolidate_metadata(zarr_store(url), zarr_format=3)


def open_dataset(url: str, group: str | None = None, *, consolidated: bool = True) -> xr.Dataset:
    """The store's variables, read when they are asked for."""
    store = zarr_store(url, read_only=True)
    return xr.open_dataset(
        store,
        engine="zarr",
        group=group,
        consolidated=consolidated,
        zarr_format=3,
        cache=False,
        decode_timedelta=False,
    )


def replace_file(url: str, data: bytes) -> None:
    """Write a small file so that a reader finds the old one or the new one, never a part."""
    fs, path = urls.locate(url)
    if not isinstance(fs, LocalFileSystem):
        fs.pipe_file(path, data)
        return
    partial = f"{path}.{uuid.uuid4().hex}.partial"
    try:
        fs.pipe_file(partial, data)
        fs.mv(partial, path)
    finally:
        if fs.exists(partial):
            fs.rm_file(partial)
