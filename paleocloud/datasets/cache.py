"""The files of named data sets on this machine. They are fetched when they are first read.

CACHE/SHA256                    a file as it was published, so a cache is also a mirror
CACHE/NAME-KEY/FILE             what a converter made of some, with their hashes in hashes.json
"""

import contextlib
import errno
import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pooch

from paleocloud.datasets import catalogue, converters
from paleocloud.datasets.catalogue import Dataset, Source
from paleocloud.datasets.download import retrieve
from paleocloud.messages import InputError, log, size_text
from paleocloud.progress import progress

CACHE = "PALEOCLOUD_CACHE"
_DOWNLOADS_AT_ONCE = 6
_HASHES = "hashes.json"
_checked: set[tuple[Path, int, int, str]] = set()
"""The files whose hashes this process has found right, with their sizes and times of change."""


def folder() -> Path:
    return Path(os.environ.get(CACHE) or pooch.os_cache("paleocloud")).expanduser().absolute()


def local_path(url: str) -> str:
    """Of one file of a data set."""
    dataset, (whole, *others) = catalogue.named(url), catalogue.matching(url)
    if others:
        raise InputError(
            f"{url}: one file is needed here, and this has several. Name one: {whole}."
        )
    name = whole.rsplit("/", 1)[1]
    if not _is_ready(dataset, name):
        fetch(dataset)
    return str(_places(dataset)[name][0])


def is_fetched(dataset: Dataset) -> bool:
    return all(path.exists() for path, _ in _places(dataset).values())


def fetch(dataset: Dataset) -> None:
    """Make its files ready to be read, and make again any that are damaged."""
    if all(_is_ready(dataset, name) for name in dataset.files):
        return
    with _writing(dataset, folder(), f"set {CACHE} to another folder"):
        _download(dataset, folder())
        if dataset.converter:
            _convert(dataset)


def copy_to_mirror(dataset: Dataset, mirror: Path) -> None:
    with _writing(dataset, folder(), f"set {CACHE} to another folder"):
        _download(dataset, folder())
    with _writing(dataset, mirror, "name another folder"):
        for source in _lacking(dataset.sources, mirror):
            draft = mirror / f"{source.sha256}.{uuid.uuid4().hex}.part"
            shutil.copyfile(folder() / source.sha256, draft)
            draft.replace(mirror / source.sha256)


def _places(dataset: Dataset) -> dict[str, tuple[Path, str]]:
    """Each file's path and hash, by name. What is not yet converted has no hash."""
    if not dataset.converter:
        return {
            source.name: (folder() / source.sha256, source.sha256) for source in dataset.sources
        }
    converted, hashes = _converted_folder(dataset), {}
    with contextlib.suppress(OSError, ValueError):
        hashes = json.loads((converted / _HASHES).read_text("utf-8"))
    return {name: (converted / name, hashes.get(name, "")) for name in dataset.files}


def _converted_folder(dataset: Dataset) -> Path:
    made_from = " ".join([str(converters.VERSION), *(source.sha256 for source in dataset.sources)])
    return folder() / f"{dataset.name}-{hashlib.sha256(made_from.encode()).hexdigest()[:12]}"


def _is_ready(dataset: Dataset, name: str) -> bool:
    return _has_hash(*_places(dataset)[name])


def _has_hash(path: Path, sha256: str) -> bool:
    try:
        status = path.stat()
        key = (path, status.st_size, status.st_mtime_ns, sha256)
        if key not in _checked and pooch.file_hash(str(path)) != sha256:
            return False
    except OSError:
        return False
    _checked.add(key)
    return True


def _lacking(sources: Sequence[Source], place: Path) -> list[Source]:
    return [source for source in sources if not _has_hash(place / source.sha256, source.sha256)]


def _download(dataset: Dataset, place: Path) -> None:
    if not (wanted := _lacking(dataset.sources, place)):
        return
    size = sum(source.size for source in wanted)
    log.info("Fetching %s (%s) into %s", dataset.name, size_text(size), place)
    with progress(dataset.name, size, in_bytes=True) as advance:
        pool = ThreadPoolExecutor(_DOWNLOADS_AT_ONCE)
        try:
            list(pool.map(partial(retrieve, folder=place, advance=advance), wanted))
        finally:
            pool.shutdown(cancel_futures=True)


def _convert(dataset: Dataset) -> None:
    """The files appear together or not at all. If another run's are there first, they stay."""
    log.info("Converting %s", dataset.name)
    final = _converted_folder(dataset)
    draft = final.with_name(f"{final.name}.{uuid.uuid4().hex}.part")
    draft.mkdir()
    try:
        outputs = [draft / name for name in dataset.files]
        sources = {source.name: folder() / source.sha256 for source in dataset.sources}
        converters.CONVERTERS[dataset.converter].write(sources, outputs)
        hashes = {path.name: pooch.file_hash(str(path)) for path in outputs}
        (draft / _HASHES).write_text(json.dumps(hashes), "utf-8")
        if final.exists() and not all(_is_ready(dataset, name) for name in dataset.files):
            shutil.rmtree(final, ignore_errors=True)
        try:
            draft.rename(final)
        except OSError:
            if not final.exists():
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextlib.contextmanager
def _writing(dataset: Dataset, place: Path, remedy: str) -> Iterator[None]:
    subject = f"{catalogue.SCHEME}{dataset.name}"
    try:
        place.mkdir(parents=True, exist_ok=True)
        yield
    except InputError as error:
        raise InputError(
            f"{subject}: {str(error).replace(' NAME ', f' {dataset.name} ')}"
        ) from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cause = f"is full, and the data set needs {size_text(dataset.size)}. Free some space"
        else:
            cause = f"cannot be written ({error.strerror or error}). Check your access"
        raise InputError(f"{subject}: the folder {place} {cause}, or {remedy}.") from None
