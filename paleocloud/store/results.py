"""Publishing results, and finding them again.

A result is drafted under STORE/drafts/, moved whole to STORE/results/<name>/<run id>.zarr, and only
then named in that folder's latest.json.
"""

import datetime
import json
import os
import re
import secrets
from dataclasses import dataclass, field

import xarray as xr
from fsspec.implementations.local import LocalFileSystem

from paleocloud import urls
from paleocloud.messages import InputError, listing, redact, suggestion
from paleocloud.store import checkpoints, zarr_io
from paleocloud.study.base import plain_name

FORMAT_VERSION = 2
DEFAULT_STORE = "paleocloud-store"


class IncompleteError(OSError):
    """A draft lacks chunks that were written."""


class NotConvergedError(OSError):
    """A run that had to converge did not."""


def store_url(store: str | os.PathLike[str] | None) -> str:
    given = os.fspath(store or os.environ.get("PALEOCLOUD_STORE") or DEFAULT_STORE)
    return urls.absolute(given).rstrip("/")


@dataclass(frozen=True)
class Run:
    """One run of a study, and the places in a store that belong to it."""

    store: str = field(repr=False)  # it may hold credentials
    name: str
    id: str

    @classmethod
    def new(cls, store: str, name: str) -> "Run":
        now = datetime.datetime.now(datetime.UTC)
        return cls(store, name, f"{now:%Y%m%dT%H%M%S}Z-{secrets.token_hex(3)}")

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

    def groups(self) -> list[str]:
        return zarr_io.group_names(self.url)

    def open(self, group: str | None = None) -> xr.Dataset:
        with urls.reading(self.url):
            version = zarr_io.open_dataset(self.url).attrs["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(
                f"{redact(self.url)}: it has format version {version}, and this paleocloud "
                f"reads up to {FORMAT_VERSION}. Upgrade paleocloud, or open it with xarray."
            )
        return zarr_io.open_dataset(self.url, group)


def require_writable(store: str) -> None:
    fs, path = urls.locate(store)
    remedy = "Give --store a folder or bucket that you can write to."
    if store.startswith("http"):
        raise InputError(f"{redact(store)}: a store behind HTTP can only be read. {remedy}")
    if urls.is_url(store) and "?" in store:
        raise InputError(
            f"{redact(store)}: a store's URL cannot have a query. Put any token in the environment."
        )
    if not isinstance(fs, LocalFileSystem):
        probe = f"{store}/checkpoints/probe-{secrets.token_hex(8)}"
        try:
            with urls.reading(store):
                zarr_io.replace_file(probe, b"?")
                fs.rm_file(urls.locate(probe)[1])
        except InputError as error:
            if "no such file" in str(error):
                raise InputError(f"{redact(store)}: there is no such bucket. {remedy}") from None
            raise
    else:
        while not os.path.exists(path):
            path = os.path.dirname(path)
        if not (os.path.isdir(path) and os.access(path, os.W_OK)):
            raise InputError(f"{store}: {path} is not a folder that can be written to. {remedy}")


def publish(run: Run) -> None:
    """Safe to repeat: once the result is in place, only the pointer is written."""
    (fs, draft), (_, final) = urls.locate(run.draft), urls.locate(run.url)
    if not fs.exists(f"{final}/zarr.json"):
        if lost := zarr_io.incomplete_arrays(run.draft):
            raise IncompleteError(
                f"Chunks of {listing(lost)} went missing from the store, so nothing was "
                "published. Run the study again."
            )
        zarr_io.consolidate(run.draft)
        if isinstance(fs, LocalFileSystem):
            os.makedirs(os.path.dirname(final), exist_ok=True)
            os.rename(draft, final)
        else:
            # Object stores cannot rename. Nothing opens until the root's metadata is there.
            zarr_io.copy_tree(run.draft, run.url, last="zarr.json")
    if _may_be_latest(run):
        _point_at_newest(run)
    checkpoints.remove(run.draft)


def _may_be_latest(run: Run) -> bool:
    fs, path = urls.locate(f"{run.url}/zarr.json")
    attrs = json.loads(fs.cat_file(path))["attributes"]
    return not (attrs.get("requires") == "convergence" and attrs.get("converged") == "no")


def _point_at_newest(run: Run) -> None:
    """The latest is the run that started last. Stores have no locks, so look again after writing: a
    run that is not there by then will write after this one."""
    written = None
    while True:
        later = (
            Run(run.store, run.name, own) for own in run_ids(run.store, run.name, after=run.id)
        )
        newest = max((other.id for other in later if _may_be_latest(other)), default=run.id)
        if newest == written:
            return
        pointer = json.dumps({"path": f"{newest}.zarr"})
        zarr_io.replace_file(f"{run.folder}/latest.json", pointer.encode())
        written = newest


def names(store: str) -> list[str]:
    """The studies with a published result."""
    fs, path = urls.locate(f"{store}/results")
    with urls.reading(store):
        folders = (
            [folder.rstrip("/") for folder in fs.ls(path, detail=False)] if fs.exists(path) else []
        )
        return sorted(f.rsplit("/", 1)[-1] for f in folders if fs.exists(f"{f}/latest.json"))


def run_ids(store: str, name: str, after: str = "") -> list[str]:
    """A study's published runs, oldest first; or those that started in a later second than `after`."""
    fs, path = urls.locate(f"{store}/results/{name}")
    found = (entry.rstrip("/").rsplit("/", 1)[-1] for entry in fs.ls(path, detail=False))
    later = (f for f in found if f.endswith(".zarr") and f.split("-")[0] > after.split("-")[0])
    return sorted(f.removesuffix(".zarr") for f in later if fs.exists(f"{path}/{f}/zarr.json"))


def find(store: str, name: str, run_id: str | None = None) -> Run:
    """The latest run of a study, or the one asked for."""
    try:
        plain_name(name)
    except ValueError as error:
        raise InputError(f"{error}.") from None
    pointer = f"{store}/results/{name}/latest.json"
    fs, path = urls.locate(pointer)
    with urls.reading(store):
        published = fs.exists(path)
    if not published and (run_id is None or not fs.exists(path.rsplit("/", 1)[0])):
        known = names(store)
        remedy = (
            suggestion(name, known) if known else "It holds none: run a study, or check --store."
        )
        raise InputError(f"{redact(store)}: no result is called '{name}'. {remedy}")
    if run_id is not None:
        if run_id not in (known := run_ids(store, name)):
            raise InputError(f"{name}: there is no run '{run_id}'. {suggestion(run_id, known)}")
        return Run(store, name, run_id)
    named = re.search(rb'"path"\s*:\s*"([\w-]+)\.zarr"', urls.read_bytes(pointer))
    if not named:
        raise InputError(f"{redact(pointer)}: it names no run. Run the study again.")
    return Run(store, name, named[1].decode())
