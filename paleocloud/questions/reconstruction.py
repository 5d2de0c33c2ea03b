"""One field of a result, as questions see it. Only what is asked for is read."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.grids import on_own_grid
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.messages import InputError, suggestion
from paleocloud.posterior.change import time_dim
from paleocloud.posterior.older_formats import OpenGroup, opened
from paleocloud.readers.ages import PRESENT
from paleocloud.store import zarr_io

VALUES_AT_ONCE = 2**23
"""Bounds the memory of a question."""


@dataclass(frozen=True)
class Tile:
    """A block of the grid, by its `index`; the `cells` in it that are wanted, as numbers in the whole
    grid; and their `positions` in the flattened block."""

    index: tuple[slice, ...]
    cells: Ints
    positions: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.index)

    def read(self, variable: xr.Variable, *leading: Any) -> Floats:
        """(..., cell), from a variable whose last dimensions are the grid's."""
        values = variable[(*leading, ..., *self.index)].values
        return values.reshape(*values.shape[: -len(self.index)], -1)[..., self.positions]

    def filled(self, values: Floats) -> Floats:
        """(..., cell) as the whole block, with NaN in the other cells."""
        block = np.full((*values.shape[:-1], np.prod(self.shape)), np.nan)
        block[..., self.positions] = values
        return block.reshape(*values.shape[:-1], *self.shape)


@dataclass(frozen=True)
class Reconstruction:
    """The `field` of a `result`. `group` opens the result's other groups by name."""

    result: xr.Dataset
    group: OpenGroup
    field: str

    @classmethod
    def of(cls, result: object, field: str | None, key: str = "result") -> "Reconstruction":
        """`key` is the argument that messages name."""
        if isinstance(result, xr.DataTree):
            root, group = result.to_dataset(), partial(_group_of_tree, result)
        elif isinstance(result, xr.Dataset):
            root, group = result, partial(_group_of_store, result.encoding.get("source"))
        else:
            raise InputError(
                f"{key}: expected a reconstruction, not {type(result).__name__}. "
                "Open one with paleocloud.open_result."
            )
        if root.attrs.get("kind") != "reconstruction":
            title = root.attrs.get("title", "it")
            raise InputError(f"{key}: {title} is no reconstruction. Give the whole result of one.")
        root, names = (
            opened(lambda name: group(name) if name else root),
            root.attrs["variables"].split(),
        )
        if field is not None and field not in names:
            raise InputError(f"field: the {key} has no field '{field}'. {suggestion(field, names)}")
        found = cls(root, group, field or names[0])
        if not np.isclose(np.nansum(found.area), 1):
            raise found.not_whole()
        return found

    def not_whole(self) -> InputError:
        return InputError(
            f"{self.title} is only a part of a result. Give the whole one, and choose with "
            "mean_over, years or ages."
        )

    @property
    def title(self) -> str:
        return self.result.attrs.get("title", "the reconstruction")

    @property
    def time(self) -> str:
        """'year', 'age', or '' for a result without time."""
        return time_dim(self.result)

    @cached_property
    def years(self) -> Floats:
        """Of each step, CE; NaN for the one step of a result without time."""
        if not self.time:
            return np.full(1, np.nan)
        labels = self.result[self.time].values
        return PRESENT - labels if self.time == "age" else labels

    @property
    def step_years(self) -> int:
        stated = self.result[self.time].attrs.get("step_years")
        return int(stated or np.append(np.diff(self.years), 1)[0])

    @property
    def about(self) -> dict[Any, Any]:
        """The field's `baseline`, its `quantity` in words, and any `units`."""
        return self.result[f"{self.field}_area_mean"].attrs

    @property
    def units(self) -> str:
        return self.about.get("units", "")

    def variable(self, ending: str) -> xr.Variable:
        """Such as that of the field's "mean"."""
        return self.result.variables[f"{self.field}_{ending}"]

    @cached_property
    def grid(self) -> xr.DataArray:
        """Each cell's share of the area, NaN where the field has no value."""
        return on_own_grid(self.result, f"{self.field}_area_weight").compute()

    @cached_property
    def area(self) -> Floats:
        return self.grid.values.ravel()

    @cached_property
    def centres(self) -> tuple[Floats, Floats]:
        """Each cell's latitude and longitude."""
        lat, lon = (self.grid[key].variable.set_dims(self.grid.sizes) for key in ("lat", "lon"))
        return lat.values.ravel(), lon.values.ravel()

    @property
    def indices(self) -> list[str]:
        """The names of the regional means that the result holds, after that of the whole field."""
        return self.result["index"].values.tolist() if f"{self.field}_index" in self.result else []

    def stored_series(self, number: int, ending: str = "") -> Floats:
        """(step,): the area mean, which is number 0, or an index; or with `ending` "_sd", its sd."""
        if number == 0:
            return np.atleast_1d(self.variable(f"area_mean{ending}").values)
        return np.atleast_1d(self.variable(f"index{ending}").values[..., number - 1])

    def tiles(self, wanted: Bools, like: xr.Variable, values_a_cell: int) -> Iterator[Tile]:
        """Blocks of rows that hold the `wanted` cells, in line with the chunks of a variable `like` it."""
        wanted = wanted.reshape(self.grid.shape)
        numbers = np.arange(wanted.size).reshape(wanted.shape)
        chunk = like.encoding.get("chunks", (1,) * like.ndim)[-wanted.ndim]
        rows = max(VALUES_AT_ONCE // (values_a_cell * wanted[0].size), 1)
        rows = rows // chunk * chunk or (chunk if 4 * rows >= chunk else rows)
        for block in blocks(len(wanted), rows):
            if (found := np.nonzero(wanted[block.start : block.stop]))[0].size:
                spans = [found[0] + block.start, *found[1:]]
                index = tuple(slice(int(span.min()), int(span.max()) + 1) for span in spans)
                positions = np.flatnonzero(wanted[index])
                yield Tile(index, numbers[index].ravel()[positions], positions)

    def in_steps(
        self, ending: str, steps: Ints, wanted: Bools
    ) -> Iterator[tuple[Ints, Tile, Floats]]:
        """A stored map in some rising `steps`: some of their positions, a tile, and (step, cell)."""
        variable = self.variable(ending)
        for tile in self.tiles(wanted, variable, 1):
            if not self.time:
                yield np.zeros(1, int), tile, tile.read(variable)[None]
                continue
            at_once = max(4 * VALUES_AT_ONCE // math.prod(tile.shape), 1)
            for run in np.split(np.arange(len(steps)), np.flatnonzero(np.diff(steps) > 1) + 1):
                for block in blocks(len(run), at_once):
                    at = run[block]
                    yield at, tile, tile.read(variable, slice(steps[at[0]], steps[at[-1]] + 1))

    def labelled(self, values: Any, *leading: str, on_grid: bool = False) -> xr.DataArray:
        """Values along some `leading` dimensions, and then the grid's."""
        coords = dict(self.grid.coords) if on_grid else {}
        if self.time in leading:
            coords[self.time] = self.result[self.time]
        return xr.DataArray(values, coords, (*leading, *(self.grid.dims if on_grid else ())))


def _group_of_tree(tree: xr.DataTree, name: str | None) -> xr.Dataset:
    return tree[name or "/"].to_dataset()


def _group_of_store(source: str | None, name: str | None) -> xr.Dataset:
    if not source:
        raise InputError(
            f"This Dataset is only the root of a result, and lacks its group '{name}'. Give the whole "
            "DataTree, or open the result with paleocloud.open_result."
        )
    if source.endswith(".nc"):
        return xr.open_dataset(source, group=name, decode_timedelta=False)
    return zarr_io.open_dataset(source, name)
