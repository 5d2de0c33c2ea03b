"""A plan for staging one field: everything decided from the files' metadata and one map of each."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from paleocloud import urls
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.prepare import averaging, regions, units
from paleocloud.readers import gridded, time_axis
from paleocloud.readers.grid import Grid, find_grid
from paleocloud.study.inputs import FieldSpec

PIECE_BYTES = 2**26
SLAB_BYTES = 2**25


@dataclass(frozen=True)
class Source:
    """How to read maps from one file."""

    url: str
    variable: str
    time: str
    space: tuple[str, ...]
    fixed: dict[str, int]
    conversion: units.Conversion

    def maps(
        self, positions: list[int], index: tuple[Ints, ...], found: Counter[str]
    ) -> Iterator[Floats]:
        """The converted maps at `positions`, read a slab at a time."""
        box = {dim: slice(i[0], i[-1] + 1) for dim, i in zip(self.space, index, strict=True)}
        size = 8 * int(np.prod([i[-1] + 1 - i[0] for i in index]))
        with gridded.open_source(self.url) as dataset:
            field = dataset.variables[self.variable].isel({**self.fixed, **box})
            for run in _runs(positions, max(SLAB_BYTES // size, 1)):
                slab = (
                    _load(field.isel({self.time: run}), self.url)
                    .transpose(self.time, *self.space)
                    .values
                )
                for axis, kept in enumerate(index, 1):
                    if len(kept) < slab.shape[axis]:
                        slab = slab.take(kept - kept[0], axis)
                slab = np.require(slab, np.result_type(slab.dtype, np.float32), "W")
                yield from self.conversion.apply(slab, found)


def _load(variable: xr.Variable, url: str) -> xr.Variable:
    try:
        return variable.load()
    except RuntimeError as error:
        raise InputError(
            f"{urls.file_name(url)}: its data are damaged ({error}). Fetch it again."
        ) from None


def _runs(positions: list[int], longest: int) -> Iterator[slice]:
    for _, pairs in groupby(enumerate(positions), lambda pair: pair[1] - pair[0]):
        run = [position for _, position in pairs]
        yield from (slice(run[b.start], run[b[-1]] + 1) for b in blocks(len(run), longest))


@dataclass(frozen=True)
class Census:
    """What a run of steps holds: the cells with a value in all and in any, and markers found."""

    always: Bools
    ever: Bools
    per_step: list[int]
    found: Counter[str]

    def __add__(self, later: "Census") -> "Census":
        return Census(
            self.always & later.always,
            self.ever | later.ever,
            self.per_step + later.per_step,
            self.found + later.found,
        )


@dataclass(frozen=True)
class Piece:
    """Consecutive steps of a field: one task's work, and whole chunks of the staged array."""

    start: int
    steps: Sequence[averaging.Step]
    sources: dict[int, Source]
    index: tuple[Ints, ...]
    average: str
    dtype: np.dtype

    def read(self) -> tuple[Floats, Census]:
        found: Counter[str] = Counter()
        wanted = [source for step in self.steps for part in step.parts for source in part.sources]
        maps = (
            one
            for file, run in groupby(wanted, lambda source: source[0])
            for one in self.sources[file].maps([position for _, position in run], self.index, found)
        )
        values = np.empty((len(self.steps), *map(len, self.index)), self.dtype)
        try:
            for row, step in zip(values, self.steps, strict=True):
                row[...] = averaging.reduce_step(step, maps, self.average)
        finally:
            maps.close()
        present: Any = np.isfinite(values)
        counts = present.reshape(len(values), -1).sum(axis=1).tolist()
        return values, Census(present.all(axis=0), present.any(axis=0), counts, found)


@dataclass(frozen=True)
class Plan:
    label: str
    spec: FieldSpec
    sources: list[Source]
    steps: list[averaging.Step]
    cut: regions.Cut
    dtype: np.dtype
    notes: Notes
    member: str

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.steps), *self.cut.inside.shape)

    @property
    def steps_a_piece(self) -> int:
        """As many as fit in memory, but few enough that long averages are shared among workers."""
        each = self.cut.inside.size * self.dtype.itemsize
        inputs = sum(len(part.sources) for part in self.steps[0].parts)
        return int(np.clip(PIECE_BYTES // (each * max(inputs // 8, 1)), 1, len(self.steps)))

    def pieces(self) -> list[Piece]:
        pieces = []
        for block in blocks(len(self.steps), self.steps_a_piece):
            steps = self.steps[block.start : block.stop]
            files = {file for step in steps for part in step.parts for file, _ in part.sources}
            sources = {file: self.sources[file] for file in files}
            pieces.append(
                Piece(block.start, steps, sources, self.cut.index, self.spec.average, self.dtype)
            )
        return pieces


@dataclass(frozen=True)
class Member:
    """An ensemble's member: its name and, if it shares a file, its place along a dimension."""

    name: str = ""
    dim: str | None = None
    position: int = 0


def field_label(name: str, files: list[str], member: str = "") -> str:
    """How messages refer to a field."""
    more = f" and {len(files) - 1} more" if len(files) > 1 else ""
    return f"{name} ({urls.file_name(files[0])}{more}{f', {member}' if member else ''})"


def plan_field(name: str, spec: FieldSpec, member: Member | None = None) -> Plan:
    notes, member = Notes(), member or Member()
    files = urls.expand(spec.path)
    names = [urls.file_name(url) for url in files]
    label = field_label(name, files, member.name if member.dim else "")
    sources, stamps, dtypes, grid = [], [], [], None
    for url, file in zip(files, names, strict=True):
        with gridded.open_source(url) as dataset:
            source, own_grid = _inspect(dataset, url, spec, member, label, notes)
            stamps.append(time_axis.read_stamps(dataset, source.time, file, notes))
            dtypes.append(dataset[source.variable].dtype)
        grid = grid or own_grid
        sources.append(source)
        _require_alike(sources[0], grid, source, own_grid)
        spec = spec.model_copy(update={"variable": source.variable})
    assert grid is not None
    steps = averaging.schedule(stamps, names, spec, label, notes)
    copied = all(len(step.parts) == 1 == len(step.parts[0].sources) for step in steps)
    dtype = np.result_type(*dtypes, np.float32) if copied else np.dtype(float)
    return Plan(
        label,
        spec,
        sources,
        steps,
        regions.cut(grid, spec, label, notes),
        dtype,
        notes,
        member.name,
    )


def _inspect(
    dataset: xr.Dataset, url: str, spec: FieldSpec, member: Member, label: str, notes: Notes
) -> tuple[Source, Grid]:
    file = urls.file_name(url)
    variable = gridded.choose_variable(dataset, spec.variable, file)
    field, grid = dataset[variable], find_grid(dataset, variable, file)
    others = [str(dim) for dim in field.dims if dim not in grid.dims]
    time = time_axis.find_time(field, others)
    if time is None:
        raise InputError(
            f"{file}: '{variable}' has no time axis (its dimensions are {listing(field.dims)}), so "
            "it shows no variability. Use a file with a time series."
        )
    if unknown := [dim for dim in spec.select if dim not in others or dim == time]:
        raise InputError(
            f"{file}: `select` names '{unknown[0]}', which is no extra dimension of '{variable}' "
            f"({listing(field.dims)}). Correct or remove it."
        )
    fixed = {
        dim: member.position if dim == member.dim else _position(field[dim], spec, file)
        for dim in others
        if dim != time
    }
    given = spec.units or str(field.attrs.get("units", ""))
    conversion = units.conversion(given, variable, _sample(field.variable.isel(fixed), time, url))
    conversion.note(label, notes)
    return Source(url, variable, time, grid.dims, fixed, conversion), grid


def _sample(field: xr.Variable, time: str, url: str) -> Floats:
    """The first map that holds a value, of up to ten."""
    values = np.empty(0)
    for position in range(0, field.sizes[time], max(field.sizes[time] // 10, 1)):
        values = _load(field.isel({time: position}), url).values
        if (abs(values) < 1e19).any():
            break
    return values


def _position(axis: xr.DataArray, spec: FieldSpec, file: str) -> int:
    dim, values = str(axis.name), axis.values
    shown = [f"{value:g}" if values.dtype.kind in "fiu" else str(value) for value in values]
    if dim not in spec.select:
        if axis.size == 1:
            return 0
        raise InputError(
            f"{file}: the field has {axis.size} values of '{dim}' ({listing(shown)}). "
            f"Choose one, as in select = {{ {dim} = {shown[0]} }}."
        )
    wanted = spec.select[dim]
    text = wanted if isinstance(wanted, str) else f"{wanted:g}"
    if text not in shown:
        raise InputError(f"{file}: '{dim}' has no value {text}. {suggestion(text, shown)}")
    return shown.index(text)


def _require_alike(first: Source, grid: Grid, other: Source, other_grid: Grid) -> None:
    both = f"{urls.file_name(other.url)} and {urls.file_name(first.url)}"
    if not grid.matches(other_grid):
        extents = " against ".join(
            f"{g.lat.shape}, {regions.extent(g.lat, g.lon)}" for g in (other_grid, grid)
        )
        raise InputError(f"{both}: their grids differ ({extents}). Name files of one run only.")
    if first.conversion.units != other.conversion.units:
        raise InputError(
            f"{both}: their units differ ('{other.conversion.units}' against "
            f"'{first.conversion.units}'). Convert one, or set `units` if they are really the same."
        )
