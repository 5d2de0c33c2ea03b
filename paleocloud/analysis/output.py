"""Where workers put the large arrays of a result, and the work that they have finished."""

import copy
import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.store import checkpoints, staged, zarr_io

Arrays = dict[str, Any]
_DOUBLE_PRECISION_BYTES = 2**28


def precision(sizes: Mapping[Any, int]) -> type:
    """Arrays of over 256 MB are stored in single precision."""
    return (
        np.float64
        if 8 * np.prod(list(sizes.values()), dtype=float) <= _DOUBLE_PRECISION_BYTES
        else np.float32
    )


class Output:
    """In this process's memory. A name may start with a group, as in 'posterior/tas'."""

    def __init__(self) -> None:
        self._arrays: dict[str, xr.Variable] = {}
        self._groups: dict[str, xr.Dataset] = {}

    def create(
        self, name: str, sizes: Mapping[Any, int], chunks: Sequence[int], attrs: Mapping[str, Any]
    ) -> None:
        plain = {key: value for key, value in attrs.items() if key != "coordinates"}
        self._arrays[name] = xr.Variable(
            tuple(sizes), np.full(tuple(sizes.values()), np.nan), plain
        )

    def write(self, name: str, start: Sequence[int], values: np.ndarray) -> None:
        """Whole chunks, from `start` along the leading dimensions."""
        self._arrays[name].values[
            tuple(slice(a, a + n) for a, n in zip(start, values.shape, strict=False))
        ] = values

    def read(self, name: str, index: Any) -> np.ndarray:
        return self._arrays[name].values[index]

    def add_group(self, group: str, dataset: xr.Dataset) -> None:
        """Its variables join any that the group has, and replace those of the same name."""
        self._groups[group] = (
            self._groups.get(group, xr.Dataset())
            .assign(dataset.data_vars)
            .assign_coords(dataset.coords)
        )

    def remember(self, key: str, compute: Callable[[], Arrays]) -> Arrays:
        """What `compute` gives, which an earlier attempt at the same study may have left."""
        return compute()

    def staged(
        self, what: str, inputs: Sequence[np.ndarray], compute: Callable[[], xr.Dataset]
    ) -> xr.Dataset:
        """What `compute` gives for these inputs, which any earlier study may have left."""
        return compute()

    def within(self, part: str) -> "Output":
        """The same output, remembering under keys that are one part of the work's own."""
        return self

    def gathered(self, root: xr.Dataset) -> dict[str, xr.Dataset]:
        """Each group with its arrays; the root's name is ''."""
        groups = {"": root, **self._groups}
        for path, variable in self._arrays.items():
            group, _, name = path.rpartition("/")
            groups[group] = groups[group].assign({name: variable})
        return groups


class StoredOutput(Output):
    """In a store, under `folder`, which is the same for every attempt at a study and its inputs."""

    def __init__(self, store: str, folder: str) -> None:
        self.store, self.folder, self.url = store, folder, checkpoints.result_url(folder)
        self.reused: list[str] = []
        self._part = ""

    def __repr__(self) -> str:
        return "StoredOutput"

    def create(
        self, name: str, sizes: Mapping[Any, int], chunks: Sequence[int], attrs: Mapping[str, Any]
    ) -> None:
        zarr_io.create_array(self.url, name, sizes, chunks, precision(sizes), attrs)

    def write(self, name: str, start: Sequence[int], values: np.ndarray) -> None:
        zarr_io.write_chunks(self.url, name, start, values)

    def read(self, name: str, index: Any) -> np.ndarray:
        return zarr_io.read_array(self.url, name, index)

    def add_group(self, group: str, dataset: xr.Dataset) -> None:
        zarr_io.write_group(dataset, self.url, group)

    def remember(self, key: str, compute: Callable[[], Arrays]) -> Arrays:
        return checkpoints.remember(self.folder, self._part + key, compute)

    def within(self, part: str) -> Output:
        inner = copy.copy(self)
        inner._part = f"{self._part}{part}-"
        return inner

    def staged(
        self, what: str, inputs: Sequence[np.ndarray], compute: Callable[[], xr.Dataset]
    ) -> xr.Dataset:
        hashes = [(array.shape, hashlib.sha256(array.tobytes()).hexdigest()) for array in inputs]
        self.reused.append(staged.place(self.store, what, hashes))
        return staged.computed(what, self.reused[-1], compute)
