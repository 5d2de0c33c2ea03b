"""A field as every method sees it: time steps by cells, read a tile at a time."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.messages import InputError, Notes, counted
from paleocloud.prepare.fields import regions
from paleocloud.readers.fields.grid import Grid
from paleocloud.remote.faults import ChunkMissingError
from paleocloud.study.inputs import Region

TILE_BYTES = 2**25
_CELLS_A_CHUNK = 2500


def rows_a_tile(shape: tuple[int, ...]) -> int:
    """How many rows of a (time, row, ...) array are read at once, with all their time steps."""
    unit = rows_a_chunk(shape)
    return min(max(_rows_that_fit(shape) // unit, 1) * unit, shape[1])


def rows_a_chunk(shape: tuple[int, ...]) -> int:
    """Few, so that a reader whose rows do not line up with the chunks reads little twice."""
    return int(
        np.clip(_CELLS_A_CHUNK // np.prod(shape[2:]), 1, min(_rows_that_fit(shape), shape[1]))
    )


def _rows_that_fit(shape: tuple[int, ...]) -> int:
    return max(int(TILE_BYTES // (8 * shape[0] * np.prod(shape[2:]))), 1)


@dataclass(frozen=True)
class Field:
    """A staged or in-memory field. Cells are numbered along the flattened grid.

    `data` holds `value` (time, ...), the grid's `area`, `diagonal_km`, `valid` and time `mean`, and
    each step's `year` and `month`. `steps` are the time steps in use. A monthly field loses the
    seasonal cycle of its `baseline` steps, which default to those in use. A field made of
    others has a `source` in place of `value`. The attributes `realm` ("sea" or "air"), `baseline`
    ("absolute" or "anomaly") and `reference` are empty or absent unless the file or the study says.
    """

    name: str
    data: xr.Dataset
    steps: Ints
    baseline: Ints | None = None
    source: Callable[[slice], Floats] | None = None

    @classmethod
    def of(cls, name: str, data: xr.Dataset) -> "Field":
        return cls(name, data, np.arange(data.sizes["time"]))

    def __getstate__(self) -> dict[str, Any]:
        """Workers read the grid from the store; it does not travel with their tasks."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def at(self, steps: Ints | Bools, baseline: Ints | None = None) -> "Field":
        return replace(self, steps=self.steps[steps], baseline=baseline)

    def restricted(self, valid: Bools) -> "Field":
        return replace(
            self, data=self.data.assign(valid=(self.data["valid"].dims, valid.reshape(self.shape)))
        )

    def with_attrs(self, **attrs: str) -> "Field":
        return replace(self, data=self.data.assign_attrs(attrs))

    @property
    def label(self) -> str:
        return self.data.attrs["label"]

    @property
    def member(self) -> str:
        return self.data.attrs.get("member", "")

    @property
    def units(self) -> str:
        return self.data.attrs["units"]

    @property
    def monthly(self) -> bool:
        return self.data.attrs["average"] == "monthly"

    @property
    def notes(self) -> Notes:
        return Notes(**json.loads(self.data.attrs["notes"]))

    @property
    def years(self) -> Ints:
        return self.data["year"].values[self.steps]

    @property
    def times(self) -> Ints:
        """A label for each step that is the same in every field of the same kind of average."""
        return 13 * self.years + self.data["month"].values[self.steps]

    @cached_property
    def lat(self) -> Floats:
        return self.flat("lat")

    @cached_property
    def lon(self) -> Floats:
        return self.flat("lon")

    @cached_property
    def valid(self) -> Bools:
        return self.flat("valid")

    def cell_names(self, cells: Ints) -> np.ndarray:
        """Stations' own names, or else places, such as '2.5S 92.5W'."""
        if "station" in self.data.coords:
            return self.data["station"].values[cells].astype(object)
        places = zip(self.lat[cells], (self.lon[cells] + 180) % 360 - 180, strict=True)
        names = [
            f"{abs(y):.6g}{'NS'[int(y < 0)]} {abs(x):.6g}{'EW'[int(x < 0)]}" for y, x in places
        ]
        return np.array(names, dtype=object)

    def flat(self, key: str) -> np.ndarray:
        return self.data.variables[key].set_dims(self.data["valid"].sizes).values.ravel()

    def shares_grid(self, other: "Field") -> bool:
        return self.lat.shape == other.lat.shape and bool(
            np.allclose([self.lat, self.lon], [other.lat, other.lon], atol=2e-3, equal_nan=True)
        )

    def weights(self, region: Region | None = None) -> Floats:
        """Each cell's share of the valid area, or of the part of it in `region`."""
        counts = self.valid & regions.inside(region or Region(), self.lat, self.lon)
        area = np.where(counts, self.flat("area"), 0)
        if not area.sum() > 0:
            raise InputError(
                f"{self.label}: the region ({region}) is empty: no valid cell lies in it. They span "
                f"{regions.extent(self.lat[self.valid], self.lon[self.valid])}. Widen the region."
            )
        return area / area.sum()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data["valid"].shape

    @property
    def tile_rows(self) -> int:
        """How many of the grid's rows are read at once."""
        return rows_a_tile((self.data.sizes["time"], *self.shape))

    @property
    def grid(self) -> Grid:
        dims = tuple(map(str, self.data["valid"].dims))
        kind = {"lat": "rectilinear", "y": "curvilinear", "station": "points"}[dims[0]]
        return Grid(
            kind,
            dims,
            *(self.flat(key).reshape(self.shape) for key in ("lat", "lon", "area", "diagonal_km")),
        )

    def stored(self, rows: slice) -> Floats:
        """Every stored step of some rows of the grid, (time, cell)."""
        if self.source:
            return self.source(rows)
        return self.data.variables["value"][:, rows].values.reshape(self.data.sizes["time"], -1)

    def row_chunks(
        self, multiple: int = 1, wanted: Bools | None = None, rows: range | None = None
    ) -> Iterator[tuple[range, Ints, Floats]]:
        """The `rows` (by default all) in runs of a `multiple`, with their `wanted` cells (by default
        the valid ones) and those cells' series, (cell, time)."""
        wanted = self.valid if wanted is None else wanted
        width = wanted.size // self.shape[0]
        rows = rows or range(self.shape[0])
        for block in blocks(len(rows), max(self.tile_rows // multiple, 1) * multiple):
            run = rows[block.start : block.stop]
            cells = run.start * width + np.flatnonzero(wanted[run.start * width : run.stop * width])
            series: Floats = np.empty((0, len(self.steps)))
            if cells.size:
                first, last = int(cells[0] // width), int(cells[-1] // width)
                taken = self.stored(slice(first, last + 1)).take(cells - first * width, axis=1)
                if np.isnan(taken).any():  # Zarr reads an absent chunk as NaN
                    raise ChunkMissingError(
                        f"Staged data of {self.label} is missing from the store."
                    )
                series = self.in_use(taken.T.astype(float, copy=False))
            yield run, cells, series

    def tiles(self, wanted: Bools | None = None) -> Iterator[tuple[Ints, Floats]]:
        return ((cells, series) for _, cells, series in self.row_chunks(1, wanted) if cells.size)

    def series(self, cells: Ints) -> Floats:
        """(cell, time) for cells in any order, repeats included."""
        distinct, back = np.unique(cells, return_inverse=True)
        wanted = np.zeros(self.valid.size, bool)
        wanted[distinct] = True
        return np.concatenate([values for _, values in self.tiles(wanted)])[back]

    def area_mean(self, region: Region | None = None) -> Floats:
        weights = self.weights(region)
        return np.sum(
            [weights[cells] @ values for cells, values in self.tiles(weights > 0)], axis=0
        )

    def on_grid(self, values: np.ndarray, *leading: str) -> xr.DataArray:
        """Values (..., valid cell) on the field's own grid, NaN elsewhere."""
        full = np.full((*values.shape[:-1], self.valid.size), np.nan)
        full[..., self.valid] = values
        like = self.data["valid"]
        coords = {key: c.variable.compute().copy() for key, c in like.coords.items()}
        gridded = full.reshape(*values.shape[:-1], *like.shape)
        return xr.DataArray(gridded, coords, (*leading, *like.dims))

    def in_use(self, series: Floats) -> Floats:
        if self.monthly:
            month = self.data["month"].values
            baseline = self.steps if self.baseline is None else self.baseline
            for m in np.unique(month[baseline]):
                cycle = series[:, baseline[month[baseline] == m]].mean(axis=1, keepdims=True)
                series[:, month == m] -= cycle
        every = np.array_equal(self.steps, np.arange(series.shape[1]))
        return series if every else series[:, self.steps]


def aligned(by_name: dict[str, Field], notes: Notes) -> dict[str, Field]:
    """The fields at the time steps that they all have."""
    first, *rest = by_name.values()
    if all(np.array_equal(first.times, field.times) for field in rest):
        return by_name
    shared = first.times
    for field in rest:
        shared = np.intersect1d(shared, field.times)
    spans = "; ".join(
        f"{f.name} has {len(f.steps)} ({f.data.attrs['average']}), {f.years.min()} to {f.years.max()}"
        for f in by_name.values()
    )
    if not shared.size or any(len(set(f.times)) < len(f.times) for f in by_name.values()):
        raise InputError(
            f"The fields share no time steps: {spans}. Give them one period and `average`."
        )
    notes.warn(
        f"Only the {counted(len(shared), 'time step')} that all fields have are used: {spans}."
    )
    return {
        name: field.at(np.intersect1d(shared, field.times, return_indices=True)[2])
        for name, field in by_name.items()
    }
