"""A study's runs, and the places in a store that belong to each."""

import datetime
import re
import secrets
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from paleocloud.messages import InputError, redact
from paleocloud.remote import urls
from paleocloud.store import files, two_copies, zarr_io

FORMAT_VERSION = 4
SERIES = "series"
"""The group in which a large result has its means and errors again, chunked for cells' series."""
RUN_ID = r"\d{8}T\d{6}Z-[0-9a-f]{6}"


@dataclass(frozen=True)
class Run:
    """One run of a study."""

    store: str = field(repr=False)  # it may hold credentials
    name: str
    id: str

    @classmethod
    def new(cls, store: str, name: str) -> "Run":
        now = datetime.datetime.now(datetime.UTC)
        # The fraction of the second leads the random part, so that ids sort as their runs started.
        tail = now.microsecond * 4096 // 10**6 * 4096 + secrets.randbelow(4096)
        return cls(store, name, f"{now:%Y%m%dT%H%M%S}Z-{tail:06x}")

    @property
    def started(self) -> datetime.datetime:
        return datetime.datetime.fromisoformat(self.id.split("-")[0])

    @property
    def folder(self) -> str:
        return f"{self.store}/results/{self.name}"

    @property
    def draft(self) -> str:
        return f"{self.store}/drafts/{self.name}/{self.id}.zarr"

    @property
    def url(self) -> str:
        return f"{self.folder}/{self.id}.zarr"

    @property
    def report(self) -> str:
        return f"{self.folder}/{self.id}.html"

    @property
    def item(self) -> str:
        """Its entry in the catalogue, which is there only while the result is."""
        return f"{self.folder}/{self.id}.json"

    def attrs(self) -> dict[str, Any]:
        """The result's attributes, in one request."""
        return files.read_json(f"{self.url}/{zarr_io.ROOT}")["attributes"]

    def groups(self) -> list[str]:
        """Those that hold something that the root does not."""
        return [group for group in zarr_io.group_names(self.url) if group != SERIES]

    def open(self, group: str | None = None) -> xr.Dataset:
        with urls.reading(self.url):
            root = zarr_io.open_dataset(self.url)
            if (version := root.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{redact(self.url)}: it has format version {version}, and this paleocloud "
                    f"reads up to {FORMAT_VERSION}. Upgrade paleocloud, or open it with xarray."
                )
            if group:
                return zarr_io.open_dataset(self.url, group)
            if "series_group" not in root.attrs:
                return root
            return two_copies.joined(root, zarr_io.open_dataset(self.url, SERIES))


def listed(store: str, name: str) -> list[Run]:
    """A study's published runs, oldest first, from its folder."""
    entries = files.entries(f"{store}/results/{name}")
    ids = [
        entry.removesuffix(".zarr") for entry in entries if re.fullmatch(rf"{RUN_ID}\.zarr", entry)
    ]
    return [
        run
        for run in (Run(store, name, run_id) for run_id in ids)
        if f"{run.id}.json" in entries or files.exists(f"{run.url}/{zarr_io.ROOT}")
    ]
