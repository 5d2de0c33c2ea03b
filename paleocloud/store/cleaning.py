"""Finding and removing what no kept result and no live run needs."""

import json
import re
from dataclasses import dataclass

from paleocloud.remote import urls
from paleocloud.store import catalogue, checkpoints, files, leases, results, runs, zarr_io

_KEY, _STUDY, _RUN = r"[0-9a-f]{32}", r"[\w-]+", rf"{runs.RUN_ID}\.zarr"


@dataclass(frozen=True)
class Leftover:
    """`path` is relative to the store."""

    path: str
    why: str
    size: int


def running(store: str) -> set[str]:
    """The ids of the live runs."""
    folders = (f"{store}/{folder}" for folder in _inside(store, "checkpoints", _KEY))
    return {run_id for folder in (store, *folders) for run_id in leases.users(folder)}


def leftovers(store: str, keep: int | None = None) -> list[Leftover]:
    """With `keep`, also each study's runs but that many of the newest, and the latest.

    A live run may come to need any staged data, or build on any result, so those are then spared.
    """
    live = running(store)
    reasons = {
        folder: "checkpoints of a run that has stopped"
        for folder in _inside(store, "checkpoints", _KEY)
        if not leases.users(f"{store}/{folder}")
    }
    reasons |= {
        f"{leases.FOLDER}/{name}": "the lease of a run that has stopped"
        for name, alive in leases.holders(store).items()
        if not alive and re.fullmatch(runs.RUN_ID, name)
    }
    for study in _inside(store, "drafts", _STUDY):
        reasons |= dict.fromkeys(_runs_but(store, study, live), "an abandoned draft")
    referenced: set[str] = set()
    for study in _inside(store, "results", _STUDY):
        published = runs.listed(store, urls.file_name(study))
        unfinished = _runs_but(store, study, live | {run.id for run in published})
        reasons |= dict.fromkeys(unfinished, "a copy that was never published")
        old = published[:-keep] if keep and not live else []
        latest = results.latest(store, urls.file_name(study)) if old else None
        for run in published:
            if run in old and run != latest:
                reasons[f"{study}/{run.id}.zarr"] = "an old run, with its report"
            else:
                referenced.update(json.loads(run.attrs()["staged"]))
    reasons |= {
        path: "staged data that no result refers to"
        for path in _inside(store, "staged", rf"{_KEY}\.zarr")
        if not live and urls.file_name(path) not in referenced
    }
    fs, root = urls.locate(store)
    return [Leftover(path, why, fs.du(f"{root}/{path}")) for path, why in sorted(reasons.items())]


def remove(store: str, shown: list[Leftover], keep: int | None = None) -> list[Leftover]:
    """Remove those of `shown` that are still left over. Runs that start meanwhile wait."""
    with leases.removing(store):
        still = {leftover.path for leftover in leftovers(store, keep)}
        removed = [item for item in shown if item.path in still and _remove(store, item.path)]
        if studies := _inside(store, "results", _STUDY):
            catalogue.refresh(store, *map(urls.file_name, studies))
    return removed


def _remove(store: str, path: str) -> bool:
    url = f"{store}/{path}"
    if path.startswith("checkpoints/"):
        return checkpoints.remove_if_unused(url)
    if path.startswith("results/"):
        for ending in (".json", ".html"):
            files.remove(url.removesuffix(".zarr") + ending)
    if path.endswith(".zarr"):  # first the mark that says it is whole
        files.remove(f"{url}/{zarr_io.ROOT}")
    files.remove(url)
    return True


def _runs_but(store: str, folder: str, spared: set[str]) -> list[str]:
    paths = _inside(store, folder, _RUN)
    return [path for path in paths if urls.file_name(path).removesuffix(".zarr") not in spared]


def _inside(store: str, folder: str, pattern: str) -> list[str]:
    """Only the names that paleocloud gives, so that nothing of a user's own is touched."""
    names = files.entries(f"{store}/{folder}")
    return [f"{folder}/{name}" for name in names if re.fullmatch(pattern, name)]
