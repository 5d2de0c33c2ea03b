"""A mirror of the named data sets, made from a folder that holds copies of their files."""

import hashlib
import zipfile
from pathlib import Path

from paleocloud.datasets import catalogue


def write_mirror(data, mirror):
    """Files are known by their hashes. Those of PAGES 2k may be in a zip."""
    sources = [source for one in catalogue.every().values() for source in one.sources]
    sizes, hashes = {s.size for s in sources}, {s.sha256 for s in sources}

    def contents():
        for path in Path(data).rglob("*"):
            if path.is_file() and path.stat().st_size in sizes:
                yield path.read_bytes()
            elif path.name.startswith("pages2k") and path.suffix == ".zip":
                with zipfile.ZipFile(path) as archive:
                    yield from map(archive.read, archive.namelist())

    for content in contents():
        if (name := hashlib.sha256(content).hexdigest()) in hashes:
            (Path(mirror) / name).write_bytes(content)
