"""Finding what no result and no live run needs."""

import json
import re
from dataclasses import dataclass

from paleocloud import urls
from paleocloud.store import checkpoints, results

_NAMES = {
    "checkpoints": r"[0-9a-f]{32}",
    "staged": r"[0-9a-f]{32}\.zarr",
    "drafts": r"[\w-]+",
    "results": r"[\w-]+",
    "run": r"\d{8}T\d{6}Z-[0-9a-f]{6}\.zarr",
}


@dataclass(frozen=True)
class Leftover:
    """`path` is relative to the store."""

    path: str
    why: str
    size: int


def leftovers(store: str) -> list[Leftover]:
    folders = _inside(store, "checkpoints")
    live = {folder: checkpoints.live_runs(f"{store}/{folder}") for folder in folders}
    running = {f"{run}.zarr" for runs in live.values() for run in runs}
    found = {
        folder: "checkpoints of a run that has stopped" for folder in folders if not live[folder]
    }
    referenced: set[str] = set()
    for study in _inside(store, "drafts"):
        found |= {
            draft: "an abandoned draft"
            for draft in _inside(store, study)
            if urls.file_name(draft) not in running
        }
    for study in _inside(store, "results"):
        name = urls.file_name(study)
        whole = results.run_ids(store, name)
        for run_id in whole:
            referenced.update(json.loads(results.Run(store, name, run_id).open().attrs["staged"]))
        spared = running | {f"{run_id}.zarr" for run_id in whole}
        unfinished = (path for path in _inside(store, study) if path.endswith(".zarr"))
        found |= {
            path: "a copy that was never published"
            for path in unfinished
            if urls.file_name(path) not in spared
        }
    if not running:  # a live run has not said yet what it has staged
        found |= {
            path: "staged data that no result refers to"
            for path in _inside(store, "staged")
            if urls.file_name(path) not in referenced
        }
    fs, root = urls.locate(store)
    return [Leftover(path, why, fs.du(f"{root}/{path}")) for path, why in sorted(found.items())]


def remove(store: str, shown: list[Leftover]) -> list[Leftover]:
    """Remove those of `shown` that are still left over, since a run may have started meanwhile."""
    still = {leftover.path for leftover in leftovers(store)}
    removed = [leftover for leftover in shown if leftover.path in still]
    for leftover in removed:
        if leftover.path.startswith("staged/"):  # first the mark that says it is whole
            checkpoints.remove(f"{store}/{leftover.path}/zarr.json")
        checkpoints.remove(f"{store}/{leftover.path}")
    return removed


def _inside(store: str, folder: str) -> list[str]:
    """Only folders with the names that paleocloud gives, so that nothing of a user's own is touched."""
    fs, path = urls.locate(f"{store}/{folder}")
    names = (
        [
            urls.file_name(entry["name"])
            for entry in fs.ls(path, detail=True)
            if entry["type"] == "directory"
        ]
        if fs.exists(path)
        else []
    )
    own = _NAMES.get(folder, _NAMES["run"])
    return [f"{folder}/{name}" for name in names if re.fullmatch(own, name)]
