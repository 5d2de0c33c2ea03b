"""Kerchunk references: a JSON file that says where in other files each chunk of a field lies."""

import json
from typing import Any

import xarray as xr
from fsspec.implementations.reference import ReferenceFileSystem, ReferenceNotReachable

from paleocloud.messages import InputError, redact
from paleocloud.readers.extras import optional_library
from paleocloud.remote import engines, storage_options, urls


def is_references(url: str) -> bool:
    engine = engines.engine_of(url)
    return engine == "kerchunk" or (engine is None and urls.file_name(url).endswith(".json"))


def read_references(url: str) -> dict[str, Any] | None:
    """The references in version 0 or 1 of their format, or None if the file holds something else."""
    try:
        content = json.loads(urls.read_bytes(url))
    except (json.JSONDecodeError, UnicodeDecodeError):
        return None
    known = isinstance(content, dict) and (
        {"refs", "version"} <= set(content) or ".zgroup" in content
    )
    return content if known else None


def referenced_files(references: dict[str, Any], url: str) -> list[str]:
    """The files that hold the chunks, each with the options that suit it."""
    chunks = ReferenceFileSystem(references, fs={}, skip_instance_cache=True).references.values()
    files = sorted({chunk[0] for chunk in chunks if isinstance(chunk, list) and chunk[0]})
    options = storage_options.detached(url)[1]
    return [engines.with_options(file, engines.options_for(file, url, options)) for file in files]


def open_references(url: str, decoding: dict[str, Any]) -> xr.Dataset:
    name, references = urls.file_name(url), read_references(url)
    if references is None and b'"esmcat_version"' in urls.read_bytes(url):
        raise InputError(
            f"{name}: this is an intake-esm catalogue. Say which runs to take from it, with "
            "`search` for a field or `control_search` for its control."
        )
    if references is None:
        raise InputError(
            f"{name}: this is neither kerchunk's JSON nor an intake-esm catalogue. Check the path, "
            "or set `engine` to the xarray engine that reads it."
        )
    optional_library("kerchunk", "kerchunk", name)
    files = referenced_files(references, url)
    options = storage_options.detached(files[0])[1] if files else {}
    for file in files[:1]:
        _require_ranges(file, name)
    try:
        return xr.open_dataset(
            references,  # type: ignore[arg-type]
            engine="kerchunk",
            storage_options={"remote_options": storage_options.resolved(options, url)},
            open_dataset_options={"chunks": None},
            **decoding,
        )
    except ReferenceNotReachable as error:
        with urls.reading(error.target):  # which says why the file cannot be read
            raise error.__cause__ or error  # noqa: B904  (the cause keeps its own)


def _require_ranges(file: str, name: str) -> None:
    with urls.reading(file):
        if not urls.readable_in_parts(file):
            raise InputError(
                f"{name}: the server of {redact(file)} sends only whole files, and references need "
                "parts of them. Name that file as the path."
            )
