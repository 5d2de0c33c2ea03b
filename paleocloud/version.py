"""Which code this is."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path


@cache
def code_version() -> str:
    """The version and a hash of the source, which tells apart two checkouts with one version."""
    hasher = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        hasher.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{metadata.version('paleocloud')}+{hasher.hexdigest()[:10]}"
