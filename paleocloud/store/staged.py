"""STORE/staged/: data that any later study with the same inputs finds again."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import xarray as xr

from paleocloud.messages import log
from paleocloud.store import files, zarr_io

STAGING_VERSION = 4  # raise it whenever the same source and settings would stage differently


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def place(store: str, *identity: Any) -> str:
    """The URL of the data that `identity` stands for."""
    return f"{store}/staged/{digest([STAGING_VERSION, *identity])[:32]}.zarr"


def finish(dataset: xr.Dataset, url: str, members: int = 1) -> None:
    """Add the dataset to any arrays at `url`, and mark them as whole, and as one of so many members."""
    whole = zarr_io.completing(dataset.assign_attrs(members=members), url, files.under(url))
    zarr_io.write_root_last(url, whole)


def members(url: str) -> int:
    """Unwritten chunks read as NaN, so only this count, written last, shows that staging finished."""
    root = files.read_json(f"{url}/{zarr_io.ROOT}")
    if root is None or zarr_io.incomplete_arrays(root, files.under(url)):
        return 0
    return root["attributes"]["members"]


def computed(what: str, url: str, compute: Callable[[], xr.Dataset]) -> xr.Dataset:
    """What is staged at `url`; `compute` is called only if nothing is."""
    if members(url):
        log.info("Reusing staged %s", what)
    else:
        log.info("Staging %s", what)
        finish(compute(), url)
    return zarr_io.open_dataset(url)
