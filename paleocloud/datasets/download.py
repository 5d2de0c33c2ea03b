"""One published file, from its address or a mirror into a folder, under its SHA-256."""

import contextlib
import errno
import logging
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import fsspec
import pooch
import requests

from paleocloud.datasets.catalogue import Source
from paleocloud.messages import InputError, redact

MIRROR = "PALEOCLOUD_MIRROR"
_BYTES_AT_ONCE = 2**16
_TIMEOUT_SECONDS = 30
_PAUSES = (0.2, 1.0, 3.0)  # seconds, between the attempts at a download that made no headway
_PASSING = (408, 429, 500, 502, 503, 504)

Advance = Callable[[int], None]
"""Is told of each further number of bytes."""


class _CutShortError(OSError):
    """A download ended before its file did."""


def retrieve(source: Source, folder: Path, advance: Advance) -> Path:
    """pooch checks the hash, and only then gives the file its name, so runs may share the folder."""
    pooch.get_logger().setLevel(logging.WARNING)  # or it would log addresses with their credentials
    mirror = os.environ.get(MIRROR)
    address = _in_mirror(mirror, source.sha256) if mirror else source.url
    download = partial(_download, source, folder / f"{source.sha256}.part", advance)
    with _explained(source, address, bool(mirror)):
        return Path(
            pooch.retrieve(address, source.sha256, source.sha256, folder, downloader=download)
        )


def _in_mirror(mirror: str, name: str) -> str:
    """A signed URL keeps its query."""
    root, mark, query = mirror.partition("?") if mirror.startswith("http") else (mirror, "", "")
    return f"{os.path.expanduser(root).rstrip('/')}/{name}{mark}{query}"


def _download(
    source: Source, left_over: Path, advance: Advance, address: str, output: str, _: object
) -> None:
    """It goes on from what an earlier one has left over, and leaves what it has if it fails. Moving
    that file claims it, so no two processes add to the same one."""
    path = Path(output)
    path.unlink()  # pooch's own is private to this user
    with contextlib.suppress(FileNotFoundError):
        left_over.replace(path)
    path.touch()
    resumed = path.stat().st_size > 0
    try:
        _complete(source, address, path, advance)
        if resumed and pooch.file_hash(output) != source.sha256:
            path.write_bytes(b"")  # what was left over may have been the fault
            _complete(source, address, path, lambda count: None)
    except BaseException:
        if path.stat().st_size:
            path.replace(left_over)
        raise


def _complete(source: Source, address: str, path: Path, advance: Advance) -> None:
    pauses = iter(_PAUSES)
    advance(path.stat().st_size)
    while (before := path.stat().st_size) < source.size:
        try:
            with path.open("ab") as file:
                for data in _bytes_from(address, before):
                    file.write(data)
                    advance(len(data))
                    if file.tell() > source.size:
                        break
            if path.stat().st_size < source.size:
                raise _CutShortError
        except (requests.RequestException, _CutShortError) as error:
            if path.stat().st_size > before:
                continue
            if not _passes(error) or (pause := next(pauses, None)) is None:
                raise
            time.sleep(pause)


def _bytes_from(address: str, start: int) -> Iterator[bytes]:
    if not address.startswith(("http://", "https://")):
        with (
            fsspec.open(address, expand=False) if "://" in address else open(address, "rb") as file
        ):
            file.seek(start)
            yield from iter(partial(file.read, _BYTES_AT_ONCE), b"")
        return
    # A range counts the bytes as they are sent, so they must not be compressed on the way.
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
    with requests.get(address, headers=headers, stream=True, timeout=_TIMEOUT_SECONDS) as answer:
        if answer.status_code == requests.codes.range_not_satisfiable:
            return
        answer.raise_for_status()
        skipped = 0 if answer.status_code == requests.codes.partial_content else start
        for data in answer.iter_content(_BYTES_AT_ONCE):
            yield data[skipped:]
            skipped = max(skipped - len(data), 0)


def _passes(error: Exception) -> bool:
    answer = getattr(error, "response", None)
    return answer is None or answer.status_code in _PASSING


@contextlib.contextmanager
def _explained(source: Source, address: str, mirrored: bool) -> Iterator[None]:
    place = f"{source.name}, from {redact(address)}"
    elsewhere = (
        f"Check {MIRROR}, or write that mirror again with `paleocloud fetch NAME --mirror DIR`."
        if mirrored
        else "Try again, or run `paleocloud fetch NAME --mirror DIR` where the address can be "
        f"reached, and set {MIRROR} to a copy of that folder."
    )
    try:
        yield
    except (_CutShortError, requests.exceptions.ChunkedEncodingError):
        raise InputError(
            f"{place}: the download was cut short of its {source.size:,} bytes, and is not used. "
            f"The next one goes on from there. {elsewhere}"
        ) from None
    except requests.HTTPError as error:
        status = getattr(error.response, "status_code", "with an error")
        raise InputError(f"{place}: the server answered {status}. {elsewhere}") from None
    except requests.RequestException:
        raise InputError(
            f"{place}: the server cannot be reached. Check the network and any proxy. {elsewhere}"
        ) from None
    except ValueError as error:
        cause = (
            f"its SHA-256 hash is not the pinned {source.sha256}, so it is not used"
            if "hash" in str(error)
            else redact(str(error))
        )
        raise InputError(f"{place}: {cause}. {elsewhere}") from None
    except OSError as error:
        if mirrored and error.errno != errno.ENOSPC and error.filename in (None, address):
            cause = "there is no such file" if isinstance(error, FileNotFoundError) else str(error)
            raise InputError(redact(f"{place}: {cause}. {elsewhere}")) from None
        raise
