"""Reading and averaging a run of a field's time steps: one task of staging."""

from collections import Counter
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.messages import InputError
from paleocloud.prepare import units
from paleocloud.prepare.fields import averaging
from paleocloud.prepare.fields.regrid import Regridder
from paleocloud.prepare.fields.screening import Screen
from paleocloud.readers.fields import gridded
from paleocloud.remote import faults, urls

SLAB_BYTES = 2**25


@dataclass(frozen=True)
class Source:
    """How to read maps from one file."""

    url: str
    variable: str
    time: str | None
    space: tuple[str, ...]
    fixed: dict[str, int]
    screen: Screen
    conversion: units.Conversion

    def maps(
        self, positions: list[int], index: tuple[Ints, ...], markers: Counter[str]
    ) -> Iterator[Floats]:
        """The converted maps at `positions`, read a chunk at a time."""
        box = {dim: slice(i[0], i[-1] + 1) for dim, i in zip(self.space, index, strict=True)}
        size = 8 * int(np.prod([i[-1] + 1 - i[0] for i in index]))
        with gridded.open_field(self.url) as dataset:
            field = dataset.variables[self.variable].isel({**self.fixed, **box})
            time = self.time or "time"
            field = (
                field if self.time else load(field, self.url).set_dims((time, *field.dims)).copy()
            )
            for run in _runs(positions, max(SLAB_BYTES // size, 1)):
                chunk = load(field.isel({time: run}), self.url).transpose(time, *self.space).values
                for axis, kept in enumerate(index, 1):
                    if len(kept) < chunk.shape[axis]:
                        chunk = chunk.take(kept - kept[0], axis)
                chunk = np.require(chunk, np.result_type(chunk.dtype, np.float32), "W")
                self.screen.apply(chunk, markers, index)
                yield from self.conversion.apply(chunk, markers)


def maps_at(
    sources: Mapping[int, Source],
    places: Sequence[tuple[int, int]],
    index: tuple[Ints, ...],
    markers: Counter[str],
) -> Generator[Floats, None, None]:
    """The map at each (file, position)."""
    for file, run in groupby(places, lambda place: place[0]):
        yield from sources[file].maps([position for _, position in run], index, markers)


def load(variable: xr.Variable, url: str) -> xr.Variable:
    try:
        return variable.load()
    except RuntimeError as error:
        if faults.passes(error):  # as when the server behind kerchunk references is busy
            raise
        raise InputError(
            f"{urls.file_name(url)}: its data are damaged ({error}). Fetch it again."
        ) from None


def _runs(positions: list[int], longest: int) -> Iterator[slice]:
    for _, pairs in groupby(enumerate(positions), lambda pair: pair[1] - pair[0]):
        run = [position for _, position in pairs]
        yield from (slice(run[b.start], run[b[-1]] + 1) for b in blocks(len(run), longest))


@dataclass(frozen=True)
class CellCounts:
    """What a run of steps holds: the cells with a value in all and in any, their sum, and markers found."""

    always: Bools
    ever: Bools
    per_step: list[int]
    total: Floats
    markers: Counter[str]

    def __add__(self, later: "CellCounts") -> "CellCounts":
        return CellCounts(
            self.always & later.always,
            self.ever | later.ever,
            self.per_step + later.per_step,
            self.total + later.total,
            self.markers + later.markers,
        )


@dataclass(frozen=True)
class TimeBlock:
    """Consecutive steps of a field: one task's work, and whole chunks of the staged array."""

    start: int
    steps: Sequence[averaging.Step]
    sources: dict[int, Source]
    index: tuple[Ints, ...]
    average: str
    dtype: np.dtype
    regrid: Regridder | None

    def read(self) -> tuple[Floats, CellCounts]:
        markers: Counter[str] = Counter()
        wanted = [source for step in self.steps for part in step.parts for source in part.sources]
        maps = maps_at(self.sources, wanted, self.index, markers)
        shape = self.regrid.shape if self.regrid else map(len, self.index)
        values = np.empty((len(self.steps), *shape), self.dtype)
        moved = map(self.regrid, maps) if self.regrid else maps
        try:
            for row, step in zip(values, self.steps, strict=True):
                row[...] = averaging.reduce_step(step, moved, self.average)
        finally:
            maps.close()
        present: Any = np.isfinite(values)
        counts = present.reshape(len(values), -1).sum(axis=1).tolist()
        return values, CellCounts(
            present.all(axis=0),
            present.any(axis=0),
            counts,
            values.sum(axis=0, dtype=float),
            markers,
        )
