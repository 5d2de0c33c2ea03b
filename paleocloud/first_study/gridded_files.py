"""What a netCDF file or Zarr store holds, from its metadata and one map."""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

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

Kind = Literal["sea", "air", "rain", "other"]

_ENDING = re.compile(r"\.(nc\d?|cdf|netcdf|h5|hdf5?)(\.gz)?$", re.IGNORECASE)
_MEMBERS = re.compile(r"model|member|ens|reali[sz]ation|^run|^number|source|sim", re.IGNORECASE)
_OBSERVED = re.compile(
    r"had(crut|i?sst)|gistemp|berkeley|ersst|oisst|kaplan|cobe|mlost|globaltemp|cru.?ts|gpc[cp]|"
    r"\bobs\b|observ|instrument|reanalys|\bera(5|\b)|20cr"
)
_CONTROL = re.compile(r"control|\bctrl\b|\bpi\b|pre.?industrial")
_PERIODS = {
    r"\blgm|\b21 ?ka?\b|glacial max": 21_000,
    r"mid.?holocene|\bmh\b|\b0?6 ?ka?\b": 6_000,
    r"\blig\b|127 ?k": 127_000,
}
_TEMPERATURE = re.compile(r"(t|tas|ts|tos|sst|t2m|mat|mtwa|mtco|temp[a-z]*|trefht)\b")


@dataclass(frozen=True)
class Gridded:
    """`years` are the first and last, and a series has over a year of `steps`. `members` is a
    dimension. `period` is the age that its name states, and `choices` are its other fields."""

    path: str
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


def words_of(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name.lower())


def period_of(words: str) -> int | None:
    return next((age for pattern, age in _PERIODS.items() if re.search(pattern, words)), None)


def kind_of(quantity: Quantity) -> Kind:
    if quantity.precipitation or quantity.name.lower().startswith("pre_"):
        return "rain"
    if quantity.temperature or _TEMPERATURE.match(words_of(quantity.name)):
        return "sea" if quantity.sea else "air"
    return "other"


def look_at(path: str) -> Gridded:
    url, name = urls.absolute(path), urls.file_name(path)
    with gridded.open_field(url) as dataset:
        variable, choices = _variable(dataset, name)
        field, grid = dataset[variable], find_grid(dataset, variable, name)
        extra = [str(dim) for dim in field.dims if dim not in grid.dims]
        time = time_axis.find_time(field, extra)
        extra = [dim for dim in extra if dim != time and field.sizes[dim] > 1]
        members = next((dim for dim in extra if _MEMBERS.search(dim)), None)
        steps = field.sizes[time] if time else 1
        months = [dim for dim in extra if field.sizes[dim] == 12 and "mon" in dim.lower()]
        select = {
            dim: _nearest_surface(field[dim]) for dim in extra if dim not in (members, *months)
        }
        years = _years(dataset, time, name) if steps > 1 else None
        one = field.variable.isel({dim: 0 for dim in field.dims if dim not in grid.dims})
        values, _ = cleaned(one.load().set_dims(("", *one.dims)), variable, name, Notes())
        quantity = Quantity.of(variable, field.attrs)
        holds_climatology = bool(gridded.climatologies_in(dataset))
        about = (str(dataset.attrs.get(key, "")) for key in ("title", "history", "source"))
        run = words_of(f"{name} {dataset.attrs.get('experiment_id', '')}")
        modelled = members or "experiment_id" in dataset.attrs
        observed = not modelled and bool(_OBSERVED.search(words_of(" ".join([name, *about]))))
    present, kind = values[np.isfinite(values)], kind_of(quantity)
    role: Literal["field", "control", "climatology", "proxies", "area", "mask"] = "field"
    if steps == 1 and gridded.is_ancillary(variable):
        role = "area" if "area" in variable.lower() else "mask"
    elif choices and not (members or observed) and _holds_records(url, present.size / values.size):
        role = "proxies"
    elif _CONTROL.search(run):
        role = "control"
    elif (months or steps == 12) and not (years or members) and (observed or "clim" in run):
        role = "climatology"
    absolute = present.size > 0 and bool(
        np.median(abs(present)) > FAR_APART if kind in ("sea", "air") else present.min() >= 0
    )
    return Gridded(
        path, role, variable, choices, kind, absolute, observed, period_of(run), grid, years, steps,
        members, select, holds_climatology,
    )  # fmt: skip


def _variable(dataset: xr.Dataset, name: str) -> tuple[str, list[str]]:
    """A temperature, if it has one among the fields of most dimensions; and the other fields."""
    fields = gridded.fields_in(dataset)
    if not fields:
        raise InputError(f"{name}: it holds no gridded variable. Leave it out.")

    def rank(key: str) -> tuple[bool, bool]:
        kind = kind_of(Quantity.of(key, dataset[key].attrs))
        return dataset[key].ndim > 2, kind in ("sea", "air")

    best = max(fields, key=rank)
    return best, [key for key in fields if key != best and rank(key)[0] == rank(best)[0]]


def _years(dataset: xr.Dataset, time: str | None, name: str) -> tuple[int, int] | None:
    stamps = time_axis.read_stamps(dataset, time, name, Notes(), means=True)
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
