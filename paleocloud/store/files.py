"""A store's plain files, each written so that a reader finds the old one or the new, never a part."""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

from fsspec.implementations.local import LocalFileSystem

from paleocloud.remote import urls

_PARTIAL = ".partial"


def is_local(url: str) -> bool:
    return isinstance(urls.locate(url)[0], LocalFileSystem)


def exists(url: str) -> bool:
    fs, path = urls.locate(url)
    return fs.exists(path)


def entries(folder: str) -> list[str]:
    """The names of what is directly in a folder; none if there is no such folder."""
    fs, path = urls.locate(folder)
    try:
        return sorted(urls.file_name(entry) for entry in fs.ls(path, detail=False))
    except (FileNotFoundError, NotADirectoryError):
        return []


def under(folder: str) -> list[str]:
    """The files at any depth, relative to the folder."""
    fs, path = urls.locate(folder)
    return [name[len(path) + 1 :] for name in fs.find(path) if not name.endswith(_PARTIAL)]


def read_json(url: str) -> Any:
    """None if there is no such file."""
    fs, path = urls.locate(url)
    try:
        return json.loads(fs.cat_file(path))
    except FileNotFoundError:
        return None


def read_all(folder: str, names: Sequence[str]) -> dict[str, bytes]:
    fs, path = urls.locate(folder)
    contents = fs.cat_ranges([f"{path}/{name}" for name in names], None, None) if names else []
    for data in contents:
        if isinstance(data, Exception):
            raise data
    return dict(zip(names, contents, strict=True))


def write(url: str, data: bytes) -> None:
    folder, _, name = url.rpartition("/")
    write_all(folder, {name: data})


def write_all(folder: str, contents: Mapping[str, bytes]) -> None:
    fs, root = urls.locate(folder)
    paths = {f"{root}/{name}": data for name, data in contents.items()}
    if not isinstance(fs, LocalFileSystem):
        if paths:
            fs.pipe(paths)
        return
    for path, data in paths.items():
        partial = f"{path}.{uuid.uuid4().hex}{_PARTIAL}"
        os.makedirs(os.path.dirname(path), exist_ok=True)
        try:
            with open(partial, "wb") as file:
                file.write(data)
            os.replace(partial, path)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.remove(partial)


def copy_all(source: str, target: str, names: Sequence[str]) -> None:
    """Within one file system: by hard links on a disk, and on the server otherwise."""
    (fs, here), (_, there) = urls.locate(source), urls.locate(target)
    originals, copies = ([f"{root}/{name}" for name in names] for root in (here, there))
    if not isinstance(fs, LocalFileSystem):
        if names:
            fs.copy(originals, copies)
        return
    for original, copy in zip(originals, copies, strict=True):
        os.makedirs(os.path.dirname(copy), exist_ok=True)
        # Chunks are only ever replaced, never changed in place, so a link is as good as a copy.
        try:
            os.link(original, copy)
        except OSError:
            shutil.copyfile(original, copy)


def remove(url: str) -> None:
    """A file, or a folder with all in it."""
    fs, path = urls.locate(url)
    with contextlib.suppress(FileNotFoundError):
        fs.rm(path, recursive=True)
