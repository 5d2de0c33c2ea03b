"""A plan for staging one field: everything decided from the files' metadata and one map of each."""

import json
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.prepare import units
from paleocloud.prepare.fields import averaging, regions
from paleocloud.prepare.fields.cell_areas import with_area_file
from paleocloud.prepare.fields.possible import check_possible
from paleocloud.prepare.fields.regrid import Regridder, regridder, regular_grid, resolution_deg
from paleocloud.prepare.fields.screening import sample_of, sampled_steps, screen_for
from paleocloud.prepare.fields.time_blocks import Source, TimeBlock, load, maps_at
from paleocloud.prepare.fields.timeline import Place, stamps_of, timeline, without_repeats
from paleocloud.readers.fields import gridded, time_axis
from paleocloud.readers.fields.grid import Grid, find_grid, labels_of
from paleocloud.remote import urls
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
    regrid: Regridder | None
    quantity: units.Quantity

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.steps), *self.cut.inside.shape)

    @property
    def steps_a_block(self) -> int:
        """As many as fit in memory, but few enough that long averages are shared among workers."""
        map_bytes = self.cut.inside.size * self.dtype.itemsize
        inputs = sum(len(part.sources) for part in self.steps[0].parts)
        return int(np.clip(BLOCK_BYTES // (map_bytes * max(inputs // 8, 1)), 1, len(self.steps)))

    @property
    def values_read(self) -> int:
        maps = sum(len(part.sources) for step in self.steps for part in step.parts)
        return maps * math.prod(map(len, self.index))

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


def plan_field(
    name: str, spec: FieldSpec, member: Member | None = None, earlier: Notes | None = None
) -> Plan:
    notes, member = Notes(), member or Member()
    notes.extend(earlier or Notes())
    files = urls.expand(spec.path)
    names = [urls.file_name(url) for url in files]
    label = field_label(name, files, member.name if member.dim or spec.search else "")
    sources, stamps, dtypes, quantities, grid = [], [], [], [], None
    for url, file in zip(files, names, strict=True):
        with gridded.open_field(url) as dataset:
            source, own_grid, quantity = _inspect(dataset, url, spec, member, label, notes)
            stamps.append(stamps_of(dataset, source.time, file, spec, notes))
            dtypes.append(dataset[source.variable].dtype)
        grid = grid or own_grid
        sources.append(source)
        quantities.append(quantity)
        _require_alike(sources[0], grid, source, own_grid)
        spec = spec.model_copy(update={"variable": source.variable})
    assert grid is not None
    sources = _on_one_baseline(sources)
    for source in sources:
        source.conversion.note(label, notes)
    cut, index, regrid = _cells(name, _with_areas(grid, spec, label), spec, label, notes)
    line = without_repeats(
        timeline(stamps, spec, label, notes),
        averaging.months_in_use(spec),
        names,
        partial(_same_maps, sources, index),
        spec.overlap,
        notes,
    )
    totals = line.months_apart < 11 and all(quantity.total for quantity in quantities)
    if totals:
        rates = [
            units.total_as_rate(q.units, line.months_apart, bool(spec.members)) for q in quantities
        ]
        sources = [replace(s, conversion=rate) for s, rate in zip(sources, rates, strict=True)]
        notes.tell(
            f"{label}: its values were read as each step's total, and given in {rates[0].units}."
        )
    by_month = (totals and line.months_apart > 0.75) or "mon" in quantities[0].units.lower()
    steps = averaging.schedule(
        line, spec, label, notes, totals=by_month and quantities[0].precipitation
    )
    copied = not regrid and all(len(s.parts) == 1 == len(s.parts[0].sources) for s in steps)
    dtype = np.result_type(*dtypes, np.float32) if copied else np.dtype(float)
    return Plan(
        label, spec, sources, steps, cut, dtype, notes, member.name, index, regrid, quantities[0]
    )


def _on_one_baseline(sources: list[Source]) -> list[Source]:
    """A file in °F that may be absolute or anomalies, as a winter's may, follows the other files."""
    in_f = [source.conversion for source in sources if units.is_fahrenheit(source.conversion.was)]
    surest = max(in_f, key=lambda each: (not each.warning, bool(each.offset)), default=None)
    return [
        replace(source, conversion=surest)
        if surest and source.conversion.warning and source.conversion in in_f
        else source
        for source in sources
    ]


def _with_areas(grid: Grid, spec: FieldSpec, label: str) -> Grid:
    try:
        return with_area_file(grid, spec.area, label) if spec.area else grid
    except InputError:
        if spec.IS_CONTROL:  # it is on another grid
            return grid
        raise


def _cells(
    name: str, grid: Grid, spec: FieldSpec, label: str, notes: Notes
) -> tuple[regions.Cut, tuple[Ints, ...], Regridder | None]:
    """The staged cells, the rows and columns to read for them, and any regridding between."""
    if not isinstance(spec.grid, float):
        cut = regions.cut(grid, spec, label, notes)
        return cut, cut.index, None
    # The mask is for the file's cells, so that what it leaves out enters no mean.
    finer = spec.grid < resolution_deg(grid)
    cut = regions.cut(
        regular_grid(spec.grid), spec if finer else spec.without({"mask"})[0], label, notes
    )
    whole = regions.cut(grid, spec.without({"region"})[0], label, notes)
    regrid = regridder(whole.grid, cut.grid)
    regrid = regrid.without(~whole.inside) if spec.mask else regrid
    used, regrid = regrid.cropped(whole.inside.shape)
    notes.tell(f"{name}: regridded to {spec.grid:g}°.")
    return cut, tuple(kept[part] for kept, part in zip(whole.index, used, strict=True)), regrid


def _same_maps(
    sources: list[Source], index: tuple[Ints, ...], places: list[Place], others: list[Place]
) -> bool:
    files, size = dict(enumerate(sources)), 8 * np.prod([len(kept) for kept in index])
    for block in blocks(len(places), max(BLOCK_BYTES // int(size), 1)):
        first, second = (
            np.array(list(maps_at(files, steps[block.start : block.stop], index, Counter())))
            for steps in (places, others)
        )
        rounding = 1e-5 * np.nanmax(abs(first), initial=0)
        if not np.allclose(first, second, rtol=0, atol=rounding, equal_nan=True):
            return False
    return True


def _inspect(
    dataset: xr.Dataset, url: str, spec: FieldSpec, member: Member, label: str, notes: Notes
) -> tuple[Source, Grid, units.Quantity]:
    file = urls.file_name(url)
    variable = gridded.choose_variable(dataset, spec.variable, file)
    field, grid = (
        dataset[variable],
        find_grid(dataset, variable, file, Notes() if spec.area else notes),
    )
    others = [str(dim) for dim in field.dims if dim not in grid.dims]
    time = time_axis.find_time(field, [dim for dim in others if dim != member.dim])
    if time is None and not spec.means:
        raise InputError(
            f"{file}: '{variable}' has no time axis (its dimensions are {listing(field.dims)}), so "
            "it shows no variability. Use a time series, or set `members` if it is an ensemble."
        )
    unknown = [dim for dim in spec.select if dim not in others or dim == time]
    if unknown and not spec.IS_CONTROL:
        raise InputError(
            f"{file}: `select` names '{unknown[0]}', which is no extra dimension of '{variable}' "
            f"({listing(field.dims)}). Correct or remove it."
        )
    fixed = {
        dim: member.position if dim == member.dim else position(field[dim], spec.select, file)
        for dim in others
        if dim != time
    }
    maps = field.variable.isel(fixed)
    sampled = (maps.isel({time: i}) for i in sampled_steps(maps.sizes[time])) if time else [maps]
    if time and not maps.sizes[time]:
        raise InputError(f"{file}: '{time}' is empty. Give each step a time.")
    quantity = units.Quantity.of(variable, field.attrs, spec.units)
    sample = sample_of((load(one, url).transpose(*grid.dims).values for one in sampled), quantity)
    screen = screen_for(field.variable, quantity, sample, spec.missing, label, notes)
    rain = units.yearly_precipitation(quantity, sample) if spec.members else None
    conversion = rain or units.conversion(quantity.units, variable, sample, quantity.description)
    check_possible(sample, quantity, conversion, label, notes)
    return Source(url, variable, time, grid.dims, fixed, screen, conversion), grid, quantity


def position(axis: xr.DataArray, select: Mapping[str, float | str], file: str) -> int:
    """Where along an extra dimension the selected value lies."""
    dim, numeric = str(axis.name), axis.dtype.kind in "fiu"
    shown = [f"{value:g}" for value in axis.values] if numeric else labels_of(axis.values)
    if dim not in select:
        if axis.size == 1:
            return 0
        key = dim if re.fullmatch(r"[\w-]+", dim, re.ASCII) else json.dumps(dim)
        raise InputError(
            f"{file}: the field has {axis.size} values of '{dim}' ({listing(shown)}). Choose one, "
            f"as in select = {{ {key} = {shown[0] if numeric else json.dumps(shown[0])} }}."
        )
    wanted = select[dim]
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
