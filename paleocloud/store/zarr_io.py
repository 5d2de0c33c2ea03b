"""Writing and opening plain Zarr 3, in whole chunks.

Workers fill large arrays in place. All else is encoded in memory and written at once, with the
root's consolidated metadata last: until that is there, nothing opens.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from paleocloud.remote.zarr_urls import zarr_store
from paleocloud.store import files

ROOT = "zarr.json"


def _contents(buffers: Mapping[str, Any]) -> dict[str, bytes]:
    return {name: buffer.to_bytes() for name, buffer in buffers.items()}


def _encoded(dataset: xr.Dataset) -> dict[str, bytes]:
    plain = dataset.drop_encoding()
    for name, variable in list(plain.variables.items()):
        if variable.dtype.kind in "UO":  # Zarr 3 specifies only strings of any length
            plain[name] = variable.to_base_variable().astype(object)
    encoding = {
        name: {"dtype": str}
        for name, v in plain.variables.items()
        if v.dtype == object and not v.size
    }
    buffers: dict[str, Any] = {}
    plain.to_zarr(
        MemoryStore(buffers),
        write_empty_chunks=True,
        zarr_format=3,
        consolidated=False,
        encoding=encoding,
    )
    return _contents(buffers)


def write_group(dataset: xr.Dataset, url: str, group: str) -> None:
    files.write_all(f"{url}/{group}", _encoded(dataset))


def completing(dataset: xr.Dataset, url: str, present: Iterable[str]) -> dict[str, bytes]:
    """The files that make a whole store of those `present` at `url`, with `dataset` as its root."""
    encoded = _encoded(dataset)
    described = [name for name in present if name.endswith(f"/{ROOT}") and name not in encoded]
    nodes = {
        name.removesuffix(f"/{ROOT}"): json.loads(data)
        for name, data in sorted((files.read_all(url, described) | encoded).items())
        if name.endswith(f"/{ROOT}")
    }
    listed = {"kind": "inline", "must_understand": False}
    for node in nodes.values():
        if node["node_type"] == "group":
            node["consolidated_metadata"] = listed | {"metadata": {}}
    root = json.loads(encoded[ROOT]) | {"consolidated_metadata": listed | {"metadata": nodes}}
    return encoded | {ROOT: json.dumps(root).encode()}


def write_root_last(url: str, contents: Mapping[str, bytes]) -> None:
    files.write_all(url, {name: data for name, data in contents.items() if name != ROOT})
    files.write(f"{url}/{ROOT}", contents[ROOT])


def incomplete_arrays(root: Mapping[str, Any], present: Iterable[str]) -> list[str]:
    """The arrays that a root's metadata lists, in any group, and that lack some of their chunks."""
    chunk_counts = Counter(re.sub(r"/c(/\d+)*$", "", name) for name in present)
    return [
        name
        for name, node in root["consolidated_metadata"]["metadata"].items()
        if node["node_type"] == "array" and chunk_counts[name] < _chunk_count(node)
    ]


def _chunk_count(array: Mapping[str, Any]) -> int:
    chunk = array["chunk_grid"]["configuration"]["chunk_shape"]
    return math.prod(-(-size // max(n, 1)) for size, n in zip(array["shape"], chunk, strict=True))


def create_array(
    url: str,
    name: str,
    sizes: Mapping[Any, int],
    chunks: Sequence[int],
    dtype: Any,
    attrs: Mapping[str, Any] | None = None,
) -> None:
    """An empty array for workers to fill. Any chunks that it has already stay."""
    buffers: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(buffers),
        shape=tuple(sizes.values()),
        chunks=tuple(map(int, chunks)),
        dtype=dtype,
        fill_value=np.nan,
        zarr_format=3,
        dimension_names=list(sizes),
        attributes=dict(attrs or {}),
    )
    files.write_all(f"{url}/{name}", _contents(buffers))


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


def open_dataset(url: str, group: str | None = None) -> xr.Dataset:
    """The store's variables, read when they are asked for. Its `source` leads to the other groups."""
    dataset = xr.open_dataset(
        zarr_store(url, read_only=True),
        engine="zarr",
        group=group,
        consolidated=True,
        zarr_format=3,
        cache=False,
        decode_timedelta=False,
    )
    dataset.encoding["source"] = url
    return dataset
