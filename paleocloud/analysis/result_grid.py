"""Large gridded variables of a result: their dimensions, their chunks, and writing some rows of them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.analysis.output import Output
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.prepare.fields.field import Field

_CELLS_A_CHUNK = 2500
STEPS_A_CHUNK = 50
"""With 2,500 cells, a chunk is about 1 MB: one map and one point's series are both a few reads."""


@dataclass(frozen=True)
class Tile:
    """A chunk of the grid, its valid cells, and their `positions` among all the valid cells."""

    index: tuple[slice, ...]
    valid: Bools
    positions: Ints

    def read(self, output: Output, name: str) -> Floats:
        """(..., valid cell)."""
        return output.read(name, (..., *self.index))[..., self.valid]


@dataclass(frozen=True)
class ResultGrid:
    """A field's grid in a result. A grid other than the first has the field's name after its own."""

    field: Field
    suffix: str = ""
    chosen_chunk: tuple[int, ...] = ()

    @classmethod
    def of_fields(cls, fields: Sequence[Field]) -> list["ResultGrid"]:
        return [
            cls(field, "" if field.shares_grid(fields[0]) else f"_{field.name}") for field in fields
        ]

    @property
    def width(self) -> int:
        """The cells in a row."""
        return int(np.prod(self.field.shape[1:]))

    @property
    def chunk(self) -> tuple[int, ...]:
        if self.chosen_chunk:
            return self.chosen_chunk
        shape = self.field.shape
        if len(shape) == 1:
            return (min(shape[0], _CELLS_A_CHUNK),)
        width = -(-shape[1] // -(-shape[1] // 72))
        return min(shape[0], -(-_CELLS_A_CHUNK // width)), width

    def tiles(self) -> list[Tile]:
        valid = self.field.valid.reshape(self.field.shape)
        position = (np.cumsum(valid) - 1).reshape(valid.shape)
        along = (
            [slice(b.start, b.stop) for b in blocks(*pair)]
            for pair in zip(valid.shape, self.chunk, strict=True)
        )
        return [
            Tile(index, valid[index], position[index][valid[index]])
            for index in itertools.product(*along)
            if valid[index].any()
        ]

    def coords(self) -> xr.Dataset:
        like = self.field.on_grid(np.zeros(self.field.valid.sum()))
        return self.renamed(like).coords.to_dataset()

    def renamed(self, array: xr.DataArray) -> xr.DataArray:
        like = self.field.data["valid"]
        return array.rename(
            {name: f"{name}{self.suffix}" for name in {*like.dims, *like.coords}}
            if self.suffix
            else {}
        )

    def create(
        self, output: Output, name: str, leading: Mapping[str, tuple[int, int]], long_name: str
    ) -> None:
        """`leading` gives the size and chunk of each dimension before the grid's."""
        like = self.field.data["valid"]
        sizes = {dim: size for dim, (size, _) in leading.items()} | {
            f"{dim}{self.suffix}": n for dim, n in like.sizes.items()
        }
        chunks = [*(min(chunk, size) for size, chunk in leading.values()), *self.chunk]
        attrs = {"long_name": long_name} | ({"units": self.field.units} if self.field.units else {})
        if "lat" not in like.dims:
            attrs["coordinates"] = f"lat{self.suffix} lon{self.suffix}"
        output.create(name, sizes, chunks, attrs)

    def write(
        self,
        output: Output,
        name: str,
        start: Sequence[int],
        values: Floats,
        rows: range | None = None,
        cells: Ints | None = None,
    ) -> None:
        """`values` is (..., cell) for some `cells` in some `rows`, by default all valid ones."""
        shape = self.field.shape
        rows = rows or range(shape[0])
        cells = np.flatnonzero(self.field.valid) if cells is None else cells
        chunk = np.full(
            (*values.shape[:-1], len(rows) * self.width), np.nan, np.result_type(values, "f4")
        )
        chunk[..., cells - rows.start * self.width] = values
        output.write(
            name, [*start, rows.start], chunk.reshape(*values.shape[:-1], len(rows), *shape[1:])
        )
