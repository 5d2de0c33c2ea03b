"""STORE/staged/: data that any later study with the same inputs finds again."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import xarray as xr

from paleocloud import urls
from paleocloud.messages import log
from paleocloud.store import zarr_io

STAGING_VERSION = 2  # raise it whenever the same source and settings would stage differently


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def place(store: str, *identity: Any) -> str:
    """The URL of the data that `identity` stands for."""
    return f"{store}/staged/{digest([STAGING_VERSION, *identity])[:32]}.zarr"


def finish(dataset: xr.Dataset, url: str, members: int = 1) -> None:
    """Add the dataset, and then mark the data as whole, and as one of so many members."""
    zarr_io.write_dataset(dataset, url)
    zarr_io.set_attributes(url, members=members)


def members(url: str) -> int:
    """Unwritten chunks read as NaN, so only this count, written last, shows that staging finished."""
    fs, path = urls.locate(f"{url}/zarr.json")
    count = json.loads(fs.cat_file(path))["attributes"].get("members", 0) if fs.exists(path) else 0
    return count if count and not zarr_io.incomplete_arrays(url) else 0


def computed(what: str, url: str, compute: Callable[[], xr.Dataset]) -> xr.Dataset:
    """What is staged at `url`; `compute` is called only if nothing is."""
    if members(url):
        log.info("Reusing staged %s", what)
    else:
        log.info("Staging %s", what)
        finish(compute(), url)
    return zarr_io.open_dataset(url, consolidated=False)
