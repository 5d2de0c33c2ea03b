"""Paths and URLs: finding the files they name, and keeping their credentials out of sight."""

import contextlib
import os
import re
import zipfile
from collections.abc import Iterator
from fnmatch import fnmatchcase
from importlib import metadata, resources
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

import fsspec
from fsspec.implementations.local import LocalFileSystem

from paleocloud.datasets import catalogue
from paleocloud.messages import InputError, closest, redact, suggestion
from paleocloud.remote import engines, faults, storage_options

_BUILT_IN = {"comboul-2015": "csv", "evans-1998": "csv", "sea": "nc"}
_EXTRAS = {
    "s3": "s3",
    "s3a": "s3",
    "gs": "gcs",
    "gcs": "gcs",
    "az": "azure",
    "abfs": "azure",
    "abfss": "azure",
}
_ENDPOINTS = ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AZURE_STORAGE_ACCOUNT_NAME")
_KEYS = re.compile(r"(s3a?://)([^\s:/@]+):([^\s@]+)@")
_SIGNATURE = re.compile(
    r"x-(amz|goog)-.*|.*(token|signature|accesskeyid|accessid)|expires|sig|s[eprtv]|spr",
    re.IGNORECASE,
)
# Hidden files, a Mac's and a NAS's folders of attributes, Windows' files, lock files and backups.
_LITTER = re.compile(
    r"\.[^.].*|__MACOSX|@eaDir|Icon\r|Thumbs\.db|desktop\.ini|.*:Zone\.Identifier|~\$.*|.*~",
    re.IGNORECASE,
)


def address(url: str) -> str:
    """What names an input for good: its URL and query, less what signs it. Only for hashing, as the
    rest of a query may be secret too."""
    if not is_url(url):
        return os.path.realpath(url)
    query = parse_qsl(urlsplit(url).query, keep_blank_values=True)
    kept = urlencode([pair for pair in query if not _SIGNATURE.fullmatch(pair[0])])
    # One bucket's name can stand for other data at another endpoint.
    endpoints = [os.environ.get(name, "") for name in _ENDPOINTS if not url.startswith("http")]
    return f"{redact(url)}?{kept} {storage_options.detached(url)[1]} {endpoints}"


def is_url(path: str) -> bool:
    return "://" in path


def file_name(url: str) -> str:
    """The last part of a path or URL, as messages name it."""
    return redact(url).replace("\\", "/").rstrip("/").rsplit("/", 1)[-1]


def absolute(path: str, base: str = ".") -> str:
    """`path`, read relative to the folder or URL `base`."""
    if path.startswith("zip://") and "::" in path:
        inner, _, archive = path.partition("::")
        return f"{inner}::{absolute(archive, base)}"
    if is_url(path):
        return catalogue.in_full(path) if path.startswith(catalogue.SCHEME) else path
    path = os.path.expanduser(path)
    if os.sep == "/" and "\\" in path and not os.path.exists(os.path.join(base, path)):
        path = path.replace("\\", "/")  # typed on Windows
    if is_url(base) and not os.path.isabs(path):
        return f"{base.rstrip('/')}/{path}"
    return os.path.abspath(os.path.join(base, path))


def locate(url: str, **more: Any) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system that holds `url`, and the path within it. `more` are further options."""
    if engines.is_opendap(url):
        url = engines.description_of(url)
    url, url_options = storage_options.detached(_installed(url))
    url_options.pop(engines.KEY, None)
    if not is_url(url):
        return LocalFileSystem(auto_mkdir=True), os.path.abspath(url)
    scheme = url.partition("://")[0]
    # Other processes write to a store too, so no listing of it stays true.
    options: dict[str, Any] = (
        {"use_listings_cache": False}
        if scheme in _EXTRAS
        else {"auto_mkdir": True}
        if scheme == "file"
        else {}
    )
    if keys := _KEYS.match(url):
        url, options = (
            keys[1] + url[keys.end() :],
            options | {"key": unquote(keys[2]), "secret": unquote(keys[3])},
        )
    options |= storage_options.resolved(url_options, url) | more
    try:
        if scheme in ("http", "https"):
            from paleocloud.remote.web import WebFileSystem

            return WebFileSystem(**options), url
        return fsspec.core.url_to_fs(url, **options)
    except FileNotFoundError:  # an archive is opened at once
        raise InputError(f"{redact(url)}: no such file. {_nearby(url)}") from None
    except (ValueError, ImportError, TypeError, zipfile.BadZipFile) as error:
        missing = isinstance(error, ImportError) and scheme in _EXTRAS
        cause = (
            f"it needs paleocloud's `{_EXTRAS[scheme]}` extra. Install that."
            if missing
            else redact(str(error))
        )
        raise InputError(f"{redact(url)}: this URL cannot be opened: {cause}") from None


def _installed(url: str) -> str:
    """The local file behind dataset://NAME, builtin://NAME or package://DISTRIBUTION/PATH."""
    scheme, _, rest = url.partition("://")
    if scheme == "dataset":
        from paleocloud.datasets import cache  # pooch is slow to import

        return cache.local_path(url)
    if scheme == "builtin":
        if rest not in _BUILT_IN:
            raise InputError(f"{url}: no such catalogue or mask. {suggestion(rest, _BUILT_IN)}")
        return str(resources.files("paleocloud.data") / f"{rest}.{_BUILT_IN[rest]}")
    if scheme == "package":
        name, _, inside = rest.partition("/")
        try:
            return str(metadata.distribution(name).locate_file(inside))
        except metadata.PackageNotFoundError:
            raise InputError(
                f"{url}: this file comes with the package {name}, which is not installed. "
                "Install it, or install paleocloud with its `demo` extra."
            ) from None
    return url


@contextlib.contextmanager
def reading(url: str) -> Iterator[None]:
    """Turn the ways in which `url` can be missing or unreadable into an InputError."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if faults.is_refusal(error):
            cause = (
                "the credentials were refused, or there are none. Check them"
                if is_url(url)
                else "permission denied. Check your access"
            )
            raise InputError(f"{redact(url)}: {cause}.") from None
        if faults.passes(error):
            status = faults.status_of(error)
            busy = faults.is_passing_status(status or 0)
            cause = f"the server answered {status}" if busy else "the server cannot be reached"
            raise faults.UnreachableError(f"{redact(url)}: {cause}. Check the address.") from None
        if isinstance(error, FileNotFoundError) or faults.status_of(error) == 404:
            raise InputError(f"{redact(url)}: no such file. {_nearby(url)}") from None
        if isinstance(error, TypeError) and set(storage_options.detached(url)[1]) - {engines.KEY}:
            cause = redact(str(error))
            raise InputError(f"{redact(url)}: {cause}. Check its storage_options.") from None
        if isinstance(error, IsADirectoryError):
            raise InputError(f"{redact(url)}: this is a folder. Name a file in it.") from None
        raise


def _nearby(url: str) -> str:
    folder = Path(url).parent
    close = (
        None if is_url(url) or not folder.is_dir() else closest(Path(url).name, os.listdir(folder))
    )
    advice = "Check the path; one in a study is read relative to the study file."
    return f"Did you mean '{close}'?" if close else advice


def is_litter(path: str) -> bool:
    """Whether a path within a folder or an archive was left there by a system or an editor."""
    return any(map(_LITTER.fullmatch, path.split("/")))


def expand(patterns: list[str]) -> list[str]:
    """The files that paths, URLs and globs name, each once. No wildcard matches litter."""
    files: list[str] = []
    for pattern in patterns:
        if pattern.startswith(catalogue.SCHEME):
            files += catalogue.matching(pattern)
            continue
        fs, path = locate(pattern)
        signed = pattern.startswith("http") and urlsplit(pattern).query
        with reading(pattern):
            if (
                signed
                or engines.is_opendap(pattern)
                or not re.search(r"[*?\[]", path)
                or fs.exists(path)
            ):
                files.append(pattern)
                continue
            found = sorted(fs.glob(_escape_folders(fs, path)))
        matches = [match for match in found if not _is_unasked_litter(match, path)]
        if not matches:
            raise InputError(
                f"{redact(pattern)}: no file matches. Check the pattern; one in a study is read "
                "relative to the study file."
            )
        local = isinstance(fs, LocalFileSystem)
        plain, options = storage_options.detached(pattern)
        keys = _KEYS.match(plain)
        remote = (keys[0] + match if keys else fs.unstrip_protocol(match) for match in matches)
        files += [engines.with_options(url, options) for url in (matches if local else remote)]
    return list(dict.fromkeys(files))


def _is_unasked_litter(match: str, pattern: str) -> bool:
    """A pattern may itself name a hidden folder, as in ~/.cache/*.nc."""
    asked = list(filter(is_litter, pattern.split("/")))
    return any(
        not any(part == name or fnmatchcase(part, name) for name in asked)
        for part in filter(is_litter, match.split("/"))
    )


def _escape_folders(fs: fsspec.AbstractFileSystem, path: str) -> str:
    """Keep the brackets of an existing folder, such as 'runs [old]', from acting as a pattern."""
    folder = path.rsplit("/", 1)[0]
    while "[" in folder and "/" in folder and not fs.exists(folder):
        folder = folder.rsplit("/", 1)[0]
    return folder.replace("[", "[[]") + path[len(folder) :]


def read_bytes(url: str, start: int | None = None, end: int | None = None) -> bytes:
    fs, path = locate(url)
    with reading(url):
        return fs.cat_file(path, start, end)


def readable_in_parts(url: str) -> bool:
    """Plain web servers send whole files only."""
    if not url.startswith("http"):
        return True
    fs, path = locate(url)
    with fs.open(path, "rb", cache_type="none") as file:
        try:
            file.seek(1)
            return len(file.read(1)) == 1
        except ValueError:
            return False
