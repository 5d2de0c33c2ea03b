"""Gridded proxy values with their errors, in netCDF or Zarr: a record for each cell with data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.readers import ages
from paleocloud.readers.fields import time_axis
from paleocloud.readers.fields.grid import find_grid
from paleocloud.readers.fields.gridded import open_source
from paleocloud.readers.proxies.age_errors import AGE_ERRORS, age_error
from paleocloud.readers.proxies.columns import choose
from paleocloud.readers.proxies.grouping import AXES
from paleocloud.readers.proxies.headings import Offer, time_role
from paleocloud.readers.proxies.markers import without_markers
from paleocloud.readers.proxies.materials import headed, material_in
from paleocloud.readers.proxies.records import Options, Reading, Record, Samples, place_name
from paleocloud.readers.proxies.uncertainty import spread
from paleocloud.readers.tables.header import distinct
from paleocloud.remote import urls

_MEASURES = ("value", "sd", "lower", "upper", "age_sd")
_MARKERS = (-999.0, -9999.0, -99999.0)


def read_proxy_grid(url: str, options: Options, notes: Notes) -> Reading:
    name = urls.file_name(url)
    with open_source(url) as dataset:
        return _read(_with_axes(dataset, options, name), name, options, notes)


def _with_axes(dataset: xr.Dataset, options: Options, name: str) -> xr.Dataset:
    for role, key in options.columns.items():
        if role not in (*_MEASURES, *AXES, "year", "age"):
            raise InputError(f"{name}: a grid has no {role} variable. Remove `columns.{role}`.")
        if key not in dataset.variables:
            raise InputError(
                f"{name}: columns.{role} = '{key}' is no variable here. {suggestion(key, dataset.variables)}"
            )
        if role in AXES:
            dataset[key].attrs["standard_name"] = {"lat": "latitude", "lon": "longitude"}[role]
    return dataset


def _read(dataset: xr.Dataset, name: str, options: Options, notes: Notes) -> Reading:
    numeric = {str(k): v for k, v in dataset.data_vars.items() if v.dtype.kind in "fiu" and v.ndim}
    units = {
        k: str(v.attrs.get("units", ""))
        for k, v in numeric.items()
        if not k.endswith(("bnds", "bounds"))
    }
    offer = Offer(name, units, lambda _: True)
    chosen = choose(offer, {r: key for r, key in options.columns.items() if r in _MEASURES}, notes)
    field = dataset[chosen["value"]]
    grid = find_grid(dataset, chosen["value"], name)
    extra = [str(dim) for dim in field.dims if dim not in grid.dims]
    time = _time_variable(dataset, field, extra, options, name)
    counts, year, scale = _years(dataset, time, options, name, notes)
    measures = {
        role: without_markers(
            _by_cell(dataset[chosen[role]], field, grid.dims, name),
            role,
            chosen[role],
            offer,
            notes,
        )
        for role in (*_MEASURES, *AGE_ERRORS)
        if role in chosen
    }
    value = measures.pop("value")
    of_time = {role: measures.pop(role) for role in AGE_ERRORS if role in measures}
    lat, lon = grid.lat.ravel(), grid.lon.ravel()

    def require(good: np.ndarray, problem: Callable[[int], str]) -> None:
        if not good.all():
            cell = (index := int(good.argmin())) // len(year)
            raise InputError(f"{name}, cell {place_name(lat[cell], lon[cell])}: {problem(index)}.")

    sd, rule = spread(value, measures, chosen, offer, require)
    years, age_sd = np.tile(year, lat.size), value * np.nan
    if of_time:
        age_sd, age_rule = age_error(
            years, scale.origin, scale.step, of_time, chosen, offer, require, notes
        )
        rule += age_rule
    whole = Samples(counts, years, value, sd, age_sd)
    filled = np.isfinite(value).reshape(lat.size, -1).any(axis=1)
    require(
        np.repeat(~filled | np.isfinite(lat + lon), len(year)),
        lambda _: "it has a value but no place. Add one",
    )
    cells = np.flatnonzero(filled)
    notes.tell(
        f"{name}: value '{offer.label(chosen['value'])}', in {len(cells):,} of {lat.size:,} cells; {rule}."
    )
    names = distinct(map(place_name, lat[cells], lon[cells]))
    steps = np.arange(len(year))
    record = Record(
        "",
        np.nan,
        np.nan,
        whole,
        name,
        offer.season_of(chosen["value"]),
        units=units[chosen["value"]],
        quantity=offer.quantity_of(chosen["value"]),
        species=str(field.attrs.get("species", "")),
        material=material_in(str(field.attrs.get("long_name", ""))),
    )
    record = headed(record, chosen["value"])
    return Reading(
        [
            replace(
                record,
                name=label,
                lat=lat[i],
                lon=lon[i],
                samples=whole.take(i * len(year) + steps),
            )
            for label, i in zip(names, cells, strict=True)
        ]
    )


def _by_cell(
    variable: xr.DataArray, field: xr.DataArray, dims: tuple[str, ...], name: str
) -> Floats:
    """Flat, with each cell's times together."""
    if not set(variable.dims) <= set(field.dims):
        raise InputError(
            f"{name}: '{variable.name}' is not on the dimensions of '{field.name}'. Check `columns`."
        )
    values = variable.variable.set_dims(dict(field.sizes))
    flat = np.array(
        values.transpose(*dims, *(d for d in field.dims if d not in dims)).values, float
    ).ravel()
    return np.where(np.isin(flat, _MARKERS), np.nan, flat)


def _time_variable(
    dataset: xr.Dataset, field: xr.DataArray, extra: list[str], options: Options, name: str
) -> str | None:
    scalars = [str(key) for key, coord in field.coords.items() if coord.ndim == 0]
    time = (
        options.columns.get("year")
        or options.columns.get("age")
        or time_axis.find_time(field, extra + scalars)
    )
    along = dataset[time].dims if time else ()
    if spare := [d for d in extra if field.sizes[d] > 1 and d not in along] or [
        str(d) for d in along if d not in extra
    ]:
        raise InputError(
            f"{name}: '{field.name}' should vary with place and time alone, and its time with "
            f"neither; {listing(spare)} does not fit. Select one slice, or set `columns.age`."
        )
    if time and time not in dataset.variables:
        raise InputError(f"{name}: '{time}' has no coordinate to date its steps. Add one.")
    return time


def _years(
    dataset: xr.Dataset, time: str | None, options: Options, name: str, notes: Notes
) -> tuple[str, Floats, ages.Scale]:
    """How time is counted, each step's year, and the scale that its errors are on."""
    if time is None:
        return "none", np.array([np.nan]), ages.SCALES["BP"]
    units = str(dataset[time].attrs.get("units", ""))
    if " since " in units:
        axis = (
            dataset
            if dataset[time].ndim
            else xr.Dataset(coords={time: dataset[time].variable.set_dims(time)})
        )
        stamps = time_axis.read_stamps(axis, time, name, notes)
        yearly = len(set(stamps.year)) == len(stamps.year)
        return (
            "year",
            stamps.year + (0.0 if yearly else (stamps.month - 0.5) / 12),
            ages.SCALES["CE"],
        )
    role = next((r for r in ("year", "age") if r in options.columns), time_role(time))
    label, times = (
        f"{time} {units}".strip(),
        np.array(dataset[time].values.astype(str), float).ravel(),
    )
    scale = ages.find_scale(label, role, options.time_units, name, notes)
    if not options.time_units:
        ages.warn_of_unlikely_scale(label, times, scale, name, notes)
    notes.tell(f"{name}: time '{time}', in {scale.name}.")
    return scale.counts, scale.years(times), scale
