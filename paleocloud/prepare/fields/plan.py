"""A plan for staging one field: everything decided from the files' metadata and one map of each."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud import urls
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.prepare import units
from paleocloud.prepare.fields import averaging, regions
from paleocloud.prepare.fields.regrid import Regridder, regridder, regular_grid
from paleocloud.prepare.fields.time_blocks import Source, TimeBlock, load
from paleocloud.readers.fields import gridded, time_axis
from paleocloud.readers.fields.grid import Grid, find_grid
from paleocloud.study.inputs import FieldSpec

BLOCK_BYTES = 2**26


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
    index: tuple[Ints, ...]
    regrid: Regridder | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.steps), *self.cut.inside.shape)

    @property
    def steps_a_block(self) -> int:
        """As many as fit in memory, but few enough that long averages are shared among workers."""
        each = self.cut.inside.size * self.dtype.itemsize
        inputs = sum(len(part.sources) for part in self.steps[0].parts)
        return int(np.clip(BLOCK_BYTES // (each * max(inputs // 8, 1)), 1, len(self.steps)))

    def time_blocks(self) -> list[TimeBlock]:
        time_blocks = []
        for block in blocks(len(self.steps), self.steps_a_block):
            steps = self.steps[block.start : block.stop]
            files = {file for step in steps for part in step.parts for file, _ in part.sources}
            sources = {file: self.sources[file] for file in files}
            time_blocks.append(
                TimeBlock(
                    block.start,
                    steps,
                    sources,
                    self.index,
                    self.spec.average,
                    self.dtype,
                    self.regrid,
                )
            )
        return time_blocks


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
            stamps.append(
                time_axis.read_stamps(dataset, source.time, file, notes, means=bool(spec.members))
            )
            dtypes.append(dataset[source.variable].dtype)
        grid = grid or own_grid
        sources.append(source)
        _require_alike(sources[0], grid, source, own_grid)
        spec = spec.model_copy(update={"variable": source.variable})
    assert grid is not None
    steps = averaging.schedule(stamps, names, spec, label, notes)
    copied = all(len(step.parts) == 1 == len(step.parts[0].sources) for step in steps)
    dtype = np.result_type(*dtypes, np.float32) if copied else np.dtype(float)
    if not isinstance(spec.grid, float):
        cut = regions.cut(grid, spec, label, notes)
        return Plan(label, spec, sources, steps, cut, dtype, notes, member.name, cut.index)
    whole, cut = (
        regions.cut(grid, None, label, notes),
        regions.cut(regular_grid(spec.grid), spec, label, notes),
    )
    used, regrid = regridder(whole.grid, cut.grid).cropped(whole.inside.shape)
    index = tuple(kept[part] for kept, part in zip(whole.index, used, strict=True))
    notes.tell(f"{name}: regridded to {spec.grid:g}°.")
    return Plan(
        label, spec, sources, steps, cut, np.dtype(float), notes, member.name, index, regrid
    )


def _inspect(
    dataset: xr.Dataset, url: str, spec: FieldSpec, member: Member, label: str, notes: Notes
) -> tuple[Source, Grid]:
    file = urls.file_name(url)
    variable = gridded.choose_variable(dataset, spec.variable, file)
    field, grid = dataset[variable], find_grid(dataset, variable, file)
    others = [str(dim) for dim in field.dims if dim not in grid.dims]
    time = time_axis.find_time(field, [dim for dim in others if dim != member.dim])
    if time is None and not spec.members:
        raise InputError(
            f"{file}: '{variable}' has no time axis (its dimensions are {listing(field.dims)}), so "
            "it shows no variability. Use a time series, or set `members` if it is an ensemble."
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
    sample = _sample(field.variable.isel(fixed), time, url)
    rain = units.yearly_precipitation(given, variable, sample) if spec.members else None
    conversion = rain or units.conversion(given, variable, sample)
    conversion.note(label, notes)
    return Source(url, variable, time, grid.dims, fixed, conversion), grid


def _sample(field: xr.Variable, time: str | None, url: str) -> Floats:
    """The first map that holds a value, of up to ten."""
    if time is None:
        return load(field, url).values
    values = np.empty(0)
    for position in range(0, field.sizes[time], max(field.sizes[time] // 10, 1)):
        values = load(field.isel({time: position}), url).values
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
