"""netCDF, Zarr and what xarray's other engines read, opened lazily with the time axis undecoded."""

import contextlib
import gzip
import hashlib
import os
import re
import shutil
import tempfile
import threading
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from functools import cache
from typing import Any, NoReturn

import xarray as xr
from fsspec.implementations.local import LocalFileSystem
from fsspec.implementations.zip import ZipFileSystem

from paleocloud.messages import InputError, listing, redact, suggestion
from paleocloud.readers.extras import optional_library
from paleocloud.readers.fields import areas, coordinates, time_axis
from paleocloud.readers.fields.ragged import on_shared_times
from paleocloud.readers.fields.references import is_references, open_references
from paleocloud.readers.fields.zipped import store_within
from paleocloud.readers.other_formats import TOLD_WITHIN, refuse_other_format
from paleocloud.remote import engines, faults, storage_options, urls
from paleocloud.remote.zarr_urls import is_zarr, zarr_store

_HDF5, _CLASSIC, _GZIP, _ZIP = b"\x89HDF", b"CDF", b"\x1f\x8b", b"PK\x03\x04"
_RAW: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}
_BOUNDS = re.compile("bnds|bounds?$|^bounds|vertices", re.IGNORECASE)
_CLIMATOLOGY = re.compile(r"clim|normal|(?<![a-z])ltm", re.IGNORECASE)
_NETCDF_LOCK = threading.RLock()  # the netCDF library is not safe across threads


@contextlib.contextmanager
def open_source(url: str) -> Iterator[xr.Dataset]:
    """The file's variables, unpacked and masked as they are read."""
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "variable .* has multiple fill values")
        try:
            with urls.reading(url):
                dataset = _open(url, stack)
        except InputError as error:
            # An OPeNDAP server has no file at a data set's address, and answers with an error.
            absent = re.search("no such file|answered 500", str(error))
            if absent and url.startswith("http") and not engines.engine_of(url):
                error.args = (f'{error} For an OPeNDAP server, set engine = "netcdf4".',)
            raise
        except (OSError, ValueError, EOFError, zlib.error, zipfile.BadZipFile) as error:
            if faults.passes(error):
                raise
            cause = redact(str(getattr(error, "strerror", None) or error))
            raise InputError(
                f"{urls.file_name(url)}: the file is damaged or incomplete ({cause}). "
                "Fetch or write it again."
            ) from None
        yield stack.enter_context(dataset)


@contextlib.contextmanager
def open_field(url: str) -> Iterator[xr.Dataset]:
    """The same, with ragged series of stations on one time axis."""
    with open_source(url) as dataset:
        yield on_shared_times(dataset, urls.file_name(url))


def _open(url: str, stack: contextlib.ExitStack) -> xr.Dataset:
    engine, name = engines.engine_of(url), urls.file_name(url)
    if is_references(url):
        return open_references(url, _RAW)
    if engine not in (None, "zarr", "netcdf4") or engines.is_opendap(url):
        return _open_by_engine(url, str(engine), stack)
    fs, path = urls.locate(url)
    if isinstance(fs, ZipFileSystem) and (store := store_within(fs, path, name)):
        return _open_zarr(store, url)
    if is_zarr(url):
        return _open_zarr(zarr_store(url, read_only=True), url)
    return _open_file(url, stack)


def _open_by_engine(url: str, engine: str, stack: contextlib.ExitStack) -> xr.Dataset:
    name = urls.file_name(url)
    if engine == "pydap":
        optional_library("pydap", "opendap", name)
    if engine not in (installed := xr.backends.list_engines()):
        raise InputError(
            f"{name}: xarray has no engine '{engine}'. Install the package that provides it, or "
            f"correct `engine`. {suggestion(engine, sorted(set(installed) - {'store'}))}"
        )
    fs, path = urls.locate(url)
    if engines.is_opendap(url):
        if not url.startswith("dap"):
            fs.cat_file(path)  # the netCDF library does not tell a busy server from a wrong address
        path = storage_options.detached(url)[0]
        warnings.filterwarnings("ignore", "PyDAP was unable to determine the DAP protocol")
    elif not isinstance(fs, LocalFileSystem):
        path = _local_copy(url, str(fs.info(path)))
    if engine == "netcdf4":
        stack.enter_context(_NETCDF_LOCK)
    try:
        return xr.open_dataset(path, engine=engine, **_RAW)
    except Exception as error:  # each engine has errors of its own
        if faults.passes(error) or faults.is_refusal(error) or isinstance(error, FileNotFoundError):
            raise
        cause = redact(str(error)).strip().partition("\n")[0]
        raise InputError(
            f"{name}: the engine '{engine}' cannot open it ({cause}). Check the path and `engine`."
        ) from None


def _open_zarr(store: Any, url: str) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated metadata")
        warnings.filterwarnings("ignore", r"Object at \.\S+ is not recognized")  # such as .DS_Store
        dataset = xr.open_dataset(store, engine="zarr", **_RAW)
    if not dataset.variables:
        raise InputError(
            f"{urls.file_name(url)}: no variables can be seen. Over HTTP a Zarr store needs "
            "consolidated metadata: write it with consolidated=True."
        )
    return dataset


def _open_file(url: str, stack: contextlib.ExitStack) -> xr.Dataset:
    """A netCDF file, or a zipped Zarr store."""
    fs, path = urls.locate(url)
    magic = urls.read_bytes(url, 0, 4) if urls.readable_in_parts(url) else b""
    if magic.startswith(_GZIP) or not isinstance(fs, LocalFileSystem):
        if magic == _HDF5:
            remote = stack.enter_context(fs.open(path, "rb", cache_type="blockcache"))
            return xr.open_dataset(remote, engine="h5netcdf", **_RAW)
        if magic == _ZIP and (zipped := _open_zipped(fs, path, url, stack)) is not None:
            return zipped
        path = _local_copy(url, str(fs.info(path)))
        with open(path, "rb") as file:
            magic = file.read(4)
    if magic == _ZIP and (zipped := _open_zipped(LocalFileSystem(), path, url, stack)) is not None:
        return zipped
    if not magic.startswith((_HDF5, _CLASSIC)):
        _refuse(path, urls.file_name(url))
    stack.enter_context(_NETCDF_LOCK)
    dataset = xr.open_dataset(path, engine="netcdf4", **_RAW)
    # The netCDF library reads the missing end of a classic file as zeros.
    if magic.startswith(_CLASSIC) and os.path.getsize(path) < _stored_bytes(dataset):
        dataset.close()
        raise OSError("it is shorter than its header says")
    return dataset


def _open_zipped(fs: Any, path: str, url: str, stack: contextlib.ExitStack) -> xr.Dataset | None:
    file = stack.enter_context(fs.open(path, "rb", block_size=2**16, cache_type="readahead"))
    store = store_within(ZipFileSystem(file), "", urls.file_name(url))
    return _open_zarr(store, url) if store else None


def _refuse(path: str, name: str) -> NoReturn:
    """Say what a local file is that is not netCDF."""
    with open(path, "rb") as file:
        head = file.read(TOLD_WITHIN)
    refuse_other_format(head, name)
    if head.startswith(_ZIP):
        raise InputError(f"{name}: this is a zip archive. Unpack it, and name the files in it.")
    raise InputError(
        f"{name}: this is neither netCDF nor Zarr. Check the path; the name of a station table "
        "must have an ending such as .csv or .xlsx. For another format that xarray reads, set `engine`."
    )


def _stored_bytes(dataset: xr.Dataset) -> int:
    return sum(
        v.size * v.encoding.get("dtype", v.dtype).itemsize for v in dataset.variables.values()
    )


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="paleocloud-")


def _local_copy(url: str, version: str) -> str:
    """An unpacked copy, for a file that cannot be read in parts. Only the last is kept."""
    folder = _scratch().name
    copy = os.path.join(folder, hashlib.sha256(f"{url}{version}".encode()).hexdigest())
    with _NETCDF_LOCK:
        if not os.path.exists(copy):
            for old in os.listdir(folder):
                os.remove(os.path.join(folder, old))
            fs, path = urls.locate(url)
            fs.get_file(path, f"{copy}.part")
            with open(f"{copy}.part", "rb") as file:
                packed = file.read(2) == _GZIP
            if packed:
                with gzip.open(f"{copy}.part") as source, open(f"{copy}.whole", "wb") as target:
                    shutil.copyfileobj(source, target)
            os.replace(f"{copy}.whole" if packed else f"{copy}.part", copy)
    return copy


def maps_in(dataset: xr.Dataset) -> list[str]:
    """The numeric variables that are not the coordinates, bounds or areas of others."""
    about = [v.encoding | v.attrs for v in dataset.variables.values()]
    links = ("bounds", "climatology", "cell_measures")
    named = {word for attrs in about for key in links for word in str(attrs.get(key, "")).split()}
    usual = {*coordinates.NAMES["lat"], *coordinates.NAMES["lon"], *areas.NAMES}
    numeric = {str(k): v for k, v in dataset.data_vars.items() if v.dtype.kind in "fiu" and v.ndim}
    maps = [
        k for k in numeric if k not in named and k.lower() not in usual and not _BOUNDS.search(k)
    ]
    keys = maps or list(numeric)
    return [key for key in keys if numeric[key].ndim >= 2] or keys


def is_ancillary(variable: str) -> bool:
    return "area" in variable.lower() or "mask" in variable.lower()


def climatologies_in(dataset: xr.Dataset) -> list[str]:
    """The variables that hold the means of a series in the same file. They lack its time, and have
    12 months in its place or are called a climatology."""
    maps = {key: dataset[key] for key in maps_in(dataset) if not is_ancillary(key)}
    times = {time_axis.find_time(array, list(map(str, array.dims))) for array in maps.values()}
    long_times = {dim for dim in times if dim and dataset.sizes[dim] not in (1, 12)}
    series = [key for key, array in maps.items() if long_times & set(array.dims)]
    of_series = {dim for key in series for dim in maps[key].dims}
    return [
        key
        for key, array in maps.items()
        if series
        and key not in series
        and (_CLIMATOLOGY.search(key) or 12 in map(array.sizes.get, set(array.dims) - of_series))
    ]


def fields_in(dataset: xr.Dataset) -> list[str]:
    """The maps that are not the areas, masks or climatologies of others."""
    maps, climatologies = maps_in(dataset), climatologies_in(dataset)
    return [key for key in maps if not is_ancillary(key) and key not in climatologies] or maps


def choose_climatology(dataset: xr.Dataset, field: str | None, name: str) -> str:
    """The variable that holds the climatology of the variable `field`, which it may lie beside."""
    beside = climatologies_in(dataset)
    if not beside or field in beside:
        return choose_variable(dataset, field if field in dataset else None, name)
    quantity = re.split(r"[\W_]|anom", (field or "").lower())[0]
    choices = [key for key in beside if quantity in re.split(r"[\W_]|clim", key.lower())] or beside
    if len(choices) > 1:
        raise InputError(
            f"{name}: {listing(choices)} could each be the climatology. Save the one you want in a "
            "file of its own."
        )
    return choices[0]


def choose_variable(dataset: xr.Dataset, wanted: str | None, name: str) -> str:
    """The variable asked for, or the only one that could be a field."""
    fields = fields_in(dataset)
    if wanted is None:
        deepest = [key for key in fields if dataset[key].ndim > 2] or fields
        if len(deepest) == 1:
            return deepest[0]
        contents = f"several fields ({listing(deepest)})" if deepest else "no gridded variable"
        raise InputError(f"{name}: it holds {contents}. Set `variable` to the one you want.")
    if wanted not in dataset.data_vars:
        raise InputError(f"{name}: there is no variable '{wanted}'. {suggestion(wanted, fields)}")
    return wanted
