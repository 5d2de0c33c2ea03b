"""The attributes that say how a result was made."""

import hashlib
import json
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from paleocloud.messages import Notes

_LIBRARIES = ("paleocloud", "numpy", "scipy", "numba", "xarray", "zarr", "dask", "prefect")


@cache
def code_version() -> str:
    """A hash of the package's source, which tells apart two checkouts with one version number."""
    hasher = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        hasher.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return hasher.hexdigest()[:12]


def provenance(seed: int, notes: Notes) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "seed": seed,
        "versions": json.dumps({name: metadata.version(name) for name in _LIBRARIES}),
        "notes": json.dumps(notes.read, ensure_ascii=False),
        "warnings": json.dumps(notes.warnings, ensure_ascii=False),
    }
