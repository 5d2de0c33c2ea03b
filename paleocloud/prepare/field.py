"""A field as every method sees it: time steps by cells, read a tile at a time."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare import regions, units
from paleocloud.prepare.averaging import month_text
from paleocloud.prepare.plan import Census, Plan
from paleocloud.readers import time_axis
from paleocloud.readers.grid import find_grid
from paleocloud.study.inputs import Region

TILE_BYTES = 2**26


def rows_a_tile(shape: tuple[int, ...]) -> int:
    """How many rows of a (time, row, ...) array are read at once, with all their time steps."""
    return int(np.clip(TILE_BYTES // (8 * np.prod(shape) // shape[1]), 1, shape[1]))


@dataclass(frozen=True)
class Field:
    """A staged or in-memory field. Cells are numbered along the flattened grid.

    `data` holds `value` (time, ...), the grid's `area`, `diagonal_km` and `valid`, and each step's
    `year` and `month`. `steps` are the time steps in use. A monthly field loses the seasonal cycle
    of its `baseline` steps, which default to those in use.
    """

    name: str
    data: xr.Dataset
    steps: Ints
    baseline: Ints | None = None

    @classmethod
    def of(cls, name: str, data: xr.Dataset) -> "Field":
        return cls(name, data, np.arange(data.sizes["time"]))

    def __getstate__(self) -> dict[str, Any]:
        """Workers read the grid from the store; it does not travel with their tasks."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def at(self, steps: Ints | Bools, baseline: Ints | None = None) -> "Field":
        return replace(self, steps=self.steps[steps], baseline=baseline)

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

    def tiles(self, wanted: Bools | None = None) -> Iterator[tuple[Ints, Floats]]:
        """The `wanted` cells (by default the valid ones) and their series, (cell, time)."""
        value = self.data.variables["value"]
        wanted = self.valid if wanted is None else wanted
        width = wanted.size // value.shape[1]
        for rows in blocks(value.shape[1], rows_a_tile(value.shape)):
            within = np.flatnonzero(wanted[rows.start * width : rows.stop * width])
            if within.size:
                tile = value[:, rows.start : rows.stop].values.reshape(value.shape[0], -1)
                yield rows.start * width + within, self._in_use(tile[:, within].T.astype(float))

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

    def _in_use(self, series: Floats) -> Floats:
        if self.monthly:
            month = self.data["month"].values
            baseline = self.steps if self.baseline is None else self.baseline
            for each in np.unique(month[baseline]):
                cycle = series[:, baseline[month[baseline] == each]].mean(axis=1, keepdims=True)
                series[:, month == each] -= cycle
        return series[:, self.steps]


def describe(plan: Plan, census: Census) -> xr.Dataset:
    """Everything of a staged field but its values."""
    notes, valid = Notes(), census.always & plan.cut.inside
    notes.extend(plan.notes)
    if not valid.any():
        raise InputError(f"{plan.label}: {_why_empty(plan, census)}")
    years, months = np.array([(step.year, step.month) for step in plan.steps]).T
    grid, converted = plan.cut.grid, plan.sources[0].conversion.units
    notes.tell(
        f"{plan.label}: '{plan.sources[0].variable}' in {converted or 'unstated units'}; "
        f"{counted(len(years), plan.spec.average + ' step')}, {years[0]} to {years[-1]}; "
        f"{valid.sum():,} valid of {counted(plan.cut.inside.sum(), 'cell')} "
        f"({grid.kind}, {regions.extent(grid.lat, grid.lon)})."
    )
    if gappy := int((census.ever & plan.cut.inside & ~valid).sum()):
        notes.warn(
            f"{plan.label}: left out {counted(gappy, 'cell')} with a value in only some steps."
        )
    for what, count in (+census.found).items():
        notes.warn(f"{plan.label}: {count:,} {what}.")
    data = grid.labels().assign_coords(year=("time", years), month=("time", months))
    data["valid"] = (data["area"].dims, valid)
    attrs = {
        "label": plan.label,
        "units": converted,
        "average": plan.spec.average,
        "member": plan.member,
    }
    return data.assign_attrs(attrs, notes=json.dumps(asdict(notes)))


def _why_empty(plan: Plan, census: Census) -> str:
    if not (census.ever & plan.cut.inside).any():
        return "the region is empty: every value in it is missing. Check `region` and `variable`."
    fewest = min(census.per_step)
    worst = [
        month_text(12 * step.year + step.month - 1) if step.month else step.year
        for step, count in zip(plan.steps, census.per_step, strict=False)
        if count == fewest
    ]
    return (
        f"no cell has a value in every time step; the emptiest are {listing(worst, 6)}. "
        "Narrow `years`, or use an infilled field."
    )


def field_from_array(name: str, array: xr.DataArray, member: str = "") -> Field:
    """A field from time steps in memory, which are used as they are: nothing is averaged."""
    if not isinstance(array, xr.DataArray):
        raise InputError(f"{name}: expected an xarray DataArray, not {type(array).__name__}.")
    grid = find_grid(array.to_dataset(name="value"), "value", name)
    array = array.squeeze([d for d in array.dims if d not in grid.dims and array.sizes[d] == 1])
    others = [str(dim) for dim in array.dims if dim not in grid.dims]
    if len(others) != 1:
        raise InputError(
            f"{name}: it needs one dimension of time steps beside its grid, but has "
            f"{listing(others) or 'none'}. Select one level or member."
        )
    notes = Notes()
    cut = regions.cut(grid, None, name, notes)
    kept = array.variable.isel(dict(zip(grid.dims, cut.index, strict=True)))
    data = cut.grid.labels()
    value = xr.Variable(("time", *data["area"].dims), kept.transpose(*others, *grid.dims).data)
    data["value"], data["valid"] = value, ((abs(value) < np.inf).all("time") & cut.inside).compute()
    if not data["valid"].any():
        raise InputError(f"{name}: no cell has a value in every time step. Drop the empty steps.")
    if grid.kind == "points" and array[grid.dims[0]].dtype.kind in "UOT":
        data = data.assign_coords(station=array[grid.dims[0]].values[cut.index[0]])
    years, months = _dates(array[others[0]], name, notes)
    given = str(array.attrs.get("units", ""))
    kind = units.CELSIUS if units.temperature_scale(given) == "C" else given
    attrs = {
        "label": name,
        "units": kind,
        "average": "given",
        "member": member,
        "notes": json.dumps(asdict(notes)),
    }
    return Field.of(
        name, data.assign_coords(year=("time", years), month=("time", months)).assign_attrs(attrs)
    )


def _dates(time: xr.DataArray, name: str, notes: Notes) -> tuple[Ints, Ints]:
    if time.dtype.kind in "fiu":
        numbers = xr.Dataset(
            coords={time.name: (time.name, time.values, {"units": "year", **time.attrs})}
        )
        stamps = time_axis.read_stamps(numbers, str(time.name), name, notes)
        years, months = stamps.year, stamps.month
    else:
        years, months = time.dt.year.values, time.dt.month.values
    return years, months if len(set(years)) < len(years) else np.zeros_like(years)


def aligned(given: dict[str, Field], notes: Notes) -> dict[str, Field]:
    """The fields at the time steps that they all have."""
    first, *rest = given.values()
    if all(np.array_equal(first.times, field.times) for field in rest):
        return given
    shared = first.times
    for field in rest:
        shared = np.intersect1d(shared, field.times)
    spans = "; ".join(
        f"{f.name} has {len(f.steps)} ({f.data.attrs['average']}), {f.years.min()} to {f.years.max()}"
        for f in given.values()
    )
    if not shared.size or any(len(set(f.times)) < len(f.times) for f in given.values()):
        raise InputError(
            f"The fields share no time steps: {spans}. Give them one period and `average`."
        )
    notes.warn(
        f"Only the {counted(len(shared), 'time step')} that all fields have are used: {spans}."
    )
    return {
        name: field.at(np.intersect1d(shared, field.times, return_indices=True)[2])
        for name, field in given.items()
    }
