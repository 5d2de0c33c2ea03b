"""What a netCDF file or Zarr store holds, from its metadata and one map."""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from paleocloud.first_study.draft import plain_name
from paleocloud.first_study.names import CONTROL, period_of, title_of, words_of
from paleocloud.first_study.overrides import Overrides, advising
from paleocloud.messages import InputError, Notes
from paleocloud.observations.baseline import FAR_APART
from paleocloud.prepare.fields.screening import cleaned
from paleocloud.prepare.units import Quantity
from paleocloud.readers.fields import gridded, time_axis
from paleocloud.readers.fields.grid import Grid, find_grid, labels_of
from paleocloud.readers.other_formats import NETCDF
from paleocloud.readers.proxies.folders import is_folder
from paleocloud.readers.proxies.grid import read_proxy_grid
from paleocloud.readers.proxies.records import Options
from paleocloud.readers.tables import text
from paleocloud.remote import urls
from paleocloud.remote.zarr_urls import is_zarr
from paleocloud.study.inputs import FieldSpec

Kind = Literal["sea", "air", "rain", "other"]

_ENDING = re.compile(r"\.(nc\d?|cdf|netcdf|h5|hdf5?)(\.gz)?$", re.IGNORECASE)
_MEMBERS = re.compile(r"model|member|ens|reali[sz]ation|^run|^number|source|sim", re.IGNORECASE)
_OBSERVED = re.compile(
    r"had(crut|i?sst)|gistemp|berkeley|ersst|oisst|kaplan|cobe|mlost|globaltemp|cru.?ts|gpc[cp]|"
    r"\bobs\b|observ|instrument|reanalys|\bera(5|\b)|20cr"
)
_NO_ANNUAL_MEAN = re.compile(r"\b(djf|mam|jja|son|min|max|sd|std|err|unc|regr|pattern|trend)")
_OTHER_REALM = {"sea": "air", "air": "sea"}
_TEMPERATURE = re.compile(r"(t|tas|ts|tos|sst|t2m|mat|mtwa|mtco|temp[a-z]*|trefht)\b")


@dataclass(frozen=True)
class Gridded:
    """One variable of a file, which is to be the field `name`, and was read with the keys set for
    the field `read_as`. `years` are the first and last, and a series has over a year of `steps`.
    `members` is a dimension. `period` is the age that its name states, and `choices` are the file's
    other fields."""

    path: str
    name: str
    read_as: str
    role: Literal["field", "control", "climatology", "proxies", "area", "mask"]
    variable: str
    choices: list[str]
    kind: Kind
    absolute: bool
    observed: bool
    period: int | None
    grid: Grid
    years: tuple[int, int] | None
    steps: int
    members: str | None
    select: Mapping[str, float | str]
    holds_climatology: bool


def is_gridded(url: str) -> bool:
    if is_zarr(url) or _ENDING.search(urls.file_name(url)):
        return True
    if text.TABLE_ENDING.search(urls.file_name(url)) or is_folder(url):
        return False
    return urls.read_bytes(url, 0, 4).startswith(NETCDF)


def kind_of(quantity: Quantity) -> Kind:
    if quantity.precipitation or quantity.name.lower().startswith("pre_"):
        return "rain"
    if quantity.temperature or _TEMPERATURE.match(words_of(quantity.name)):
        return "sea" if quantity.sea else "air"
    return "other"


def look_at(path: str, overrides: Overrides, *, alone: bool) -> list[Gridded]:
    """The file's main variable, and then its sea or air temperature if it has both.

    Instruments are read with the keys of `fields.observed`, or with their own name's if `alone`.
    """
    with gridded.open_field(urls.absolute(path)) as dataset:
        found = []
        for name, variable in _variables(dataset, urls.file_name(path), overrides).items():
            apart = _is_observed(dataset, variable, path) and name not in _named(dataset, overrides)
            read_as = "observed" if apart and not (alone and name in overrides.fields) else name
            with advising(f"fields.{read_as}"):
                spec = overrides.field(read_as)
                found.append(_described(dataset, path, variable, (name, read_as), spec))
    return found[:1] if found[0].role == "proxies" else found


def _described(
    dataset: xr.Dataset, path: str, variable: str, names: tuple[str, str], spec: FieldSpec
) -> Gridded:
    url, name = urls.absolute(path), urls.file_name(path)
    field, grid = dataset[variable], find_grid(dataset, variable, name)
    if spec.units:
        field = field.assign_attrs(units=spec.units)
    deep = field.ndim > 2
    choices = [
        key
        for key in gridded.fields_in(dataset)
        if key != variable and (dataset[key].ndim > 2) == deep
    ]
    extra = [str(dim) for dim in field.dims if dim not in grid.dims]
    time = time_axis.find_time(field, extra)
    extra = [dim for dim in extra if dim != time and field.sizes[dim] > 1]
    members = next((dim for dim in extra if _MEMBERS.search(dim)), None)
    steps = field.sizes[time] if time else 1
    months = [dim for dim in extra if field.sizes[dim] == 12 and "mon" in dim.lower()]
    select = {dim: _nearest_surface(field[dim]) for dim in extra if dim not in (members, *months)}
    years = _years(dataset, time, name, spec) if steps > 1 else None
    one = field.variable.isel({dim: 0 for dim in field.dims if dim not in grid.dims})
    values, _ = cleaned(one.load().set_dims(("", *one.dims)), variable, name, Notes(), spec.missing)
    present, kind = values[np.isfinite(values)], kind_of(Quantity.of(variable, field.attrs))
    run = words_of(f"{title_of(path)} {dataset.attrs.get('experiment_id', '')}")
    observed = _is_observed(dataset, variable, path)
    role: Literal["field", "control", "climatology", "proxies", "area", "mask"] = "field"
    if steps == 1 and gridded.is_ancillary(variable):
        role = "area" if "area" in variable.lower() else "mask"
    elif choices and not (members or observed) and _holds_records(url, present.size / values.size):
        role = "proxies"
    elif CONTROL.search(run):
        role = "control"
    elif (months or steps == 12) and not (years or members) and (observed or "clim" in run):
        role = "climatology"
    absolute = present.size > 0 and bool(
        np.median(abs(present)) > FAR_APART if kind in ("sea", "air") else present.min() >= 0
    )
    return Gridded(
        path, *names, role, variable, choices, kind, absolute, observed, period_of(run), grid, years,
        steps, members, select, bool(gridded.climatologies_in(dataset)),
    )  # fmt: skip


def _is_observed(dataset: xr.Dataset, variable: str, path: str) -> bool:
    members = (dim for dim, size in dataset[variable].sizes.items() if size > 1)
    if "experiment_id" in dataset.attrs or any(_MEMBERS.search(str(dim)) for dim in members):
        return False
    about = (str(dataset.attrs.get(key, "")) for key in ("title", "history", "source"))
    return bool(_OBSERVED.search(words_of(" ".join([title_of(path), *about]))))


def _named(dataset: xr.Dataset, overrides: Overrides) -> dict[str, str]:
    """The file's variables that `--set` asks for, by the names of their fields."""
    asked = {name: overrides.field(name).variable or "" for name in overrides.fields}
    return {name: variable for name, variable in asked.items() if variable in dataset.data_vars}


def _variables(dataset: xr.Dataset, file: str, overrides: Overrides) -> dict[str, str]:
    """By the names of their fields: those asked for, or else a temperature if it has one among the
    fields of most dimensions; and with the sea's temperature the air's, or the reverse."""
    fields = gridded.fields_in(dataset)
    if not fields:
        raise InputError(f"{file}: it holds no gridded variable. Leave it out.")

    def quantity(key: str) -> Quantity:
        return Quantity.of(key, dataset[key].attrs)

    def rank(key: str) -> tuple[bool, bool, bool]:
        temperature = kind_of(quantity(key)) in _OTHER_REALM
        annual = temperature and not _NO_ANNUAL_MEAN.search(words_of(key))
        return dataset[key].ndim > 2, temperature, annual

    best = max(fields, key=rank)
    chosen = _named(dataset, overrides) or {_field_name(quantity(best)): best}
    first, *more = chosen.values()
    other = _OTHER_REALM.get(kind_of(quantity(first)))
    for key in [] if more else fields:
        if (
            key != first
            and quantity(key).realm == other
            and rank(key) == (rank(first)[0], True, True)
        ):
            return chosen | {_field_name(quantity(key)): key} | chosen
    return chosen


def _field_name(quantity: Quantity) -> str:
    name = plain_name(quantity.name, "field").replace("-", "_")
    return "sst" if kind_of(quantity) == "sea" and name != "tos" else name


def _years(
    dataset: xr.Dataset, time: str | None, name: str, spec: FieldSpec
) -> tuple[int, int] | None:
    stamps = time_axis.read_stamps(
        dataset, time, name, Notes(), means=True, units=spec.time_units, calendar=spec.calendar
    )
    months = 12 * stamps.year + stamps.month
    return (int(stamps.year.min()), int(stamps.year.max())) if np.ptp(months) >= 12 else None


def _nearest_surface(axis: xr.DataArray) -> float | str:
    if axis.dtype.kind not in "fiu":
        return labels_of(axis.values)[0]
    pressure = re.search(r"pa$|bar|^mb$", str(axis.attrs.get("units", "")).lower())
    pressure = pressure or re.match("p(lev|res)", str(axis.name).lower())
    return float(f"{axis.values[(np.argmax if pressure else np.argmin)(abs(axis.values))]:g}")


def _holds_records(url: str, filled: float) -> bool:
    """Estimates fill few cells, and have errors."""
    with contextlib.suppress(InputError):
        records = read_proxy_grid(url, Options(), Notes()).records if filled < 0.25 else []
        return any(np.isfinite(record.samples.sd).any() for record in records)
    return False
