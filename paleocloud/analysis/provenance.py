"""The attributes that say how a result was made."""

import json
from importlib import metadata
from typing import Any

from paleocloud.messages import Notes
from paleocloud.version import code_version

_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "zarr", "dask", "prefect")


def provenance(seed: int, notes: Notes) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "seed": seed,
        "versions": json.dumps(
            {"paleocloud": code_version()} | {name: metadata.version(name) for name in _LIBRARIES}
        ),
        "notes": json.dumps(notes.read, ensure_ascii=False),
        "warnings": json.dumps(notes.warnings, ensure_ascii=False),
    }
