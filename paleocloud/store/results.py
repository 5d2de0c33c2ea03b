"""Finding a store's published results. Over HTTP, which has no listing, its catalogue names them."""

import os
import re

from paleocloud.messages import InputError, redact, suggestion
from paleocloud.remote import urls
from paleocloud.store import catalogue, files, runs, zarr_io
from paleocloud.store.runs import Run
from paleocloud.study.base import plain_name

DEFAULT_STORE = "paleocloud-store"


def store_url(store: str | os.PathLike[str] | None) -> str:
    location = os.fspath(store or os.environ.get("PALEOCLOUD_STORE") or DEFAULT_STORE)
    return urls.absolute(location).rstrip("/")


def names(store: str) -> list[str]:
    """The studies with a latest result."""
    with urls.reading(store):
        studies = catalogue.study_names(store) if store.startswith("http") else None
        if studies is None:
            studies = files.entries(f"{store}/results")
            if not studies and store.startswith("http"):
                raise InputError(
                    f"{redact(store)}: it has no catalog.json, and the server lists no results. Check "
                    "the address; `paleocloud clean --yes` gives an older store its catalogue."
                )
        return [name for name in studies if files.exists(f"{store}/results/{name}/latest.json")]


def run_ids(store: str, name: str) -> list[str]:
    """A study's published runs, oldest first."""
    with urls.reading(store):
        catalogued = catalogue.run_ids(store, name) if store.startswith("http") else None
        return catalogued or [run.id for run in runs.listed(store, name)]


def latest(store: str, name: str) -> Run | None:
    pointer = f"{store}/results/{name}/latest.json"
    with urls.reading(store):
        if not files.exists(pointer):
            return None
    named = re.search(rb'"path"\s*:\s*"([\w-]+)\.zarr"', urls.read_bytes(pointer))
    if not named:
        raise InputError(f"{redact(pointer)}: it names no run. Run the study again.")
    return Run(store, name, named[1].decode())


def find(store: str, name: str, run_id: str | None = None) -> Run:
    """The latest run of a study, or the one asked for."""
    try:
        plain_name(name)
    except ValueError as error:
        raise InputError(f"{error}.") from None
    if run_id is None and (newest := latest(store, name)):
        return newest
    if run_id is not None:
        run = Run(store, name, run_id)
        with urls.reading(store):
            if re.fullmatch(runs.RUN_ID, run_id) and files.exists(f"{run.url}/{zarr_io.ROOT}"):
                return run
    if ids := run_ids(store, name):
        cause = (
            f"there is no run '{run_id}'" if run_id else "none of its runs has become the latest"
        )
        raise InputError(f"{name}: {cause}. {suggestion(run_id or '', ids)}")
    known = names(store)
    remedy = suggestion(name, known) if known else "It holds none: run a study, or check --store."
    raise InputError(f"{redact(store)}: no result is called '{name}'. {remedy}")
