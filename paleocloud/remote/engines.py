"""Which of xarray's engines opens a URL. A stated engine travels with the URL's storage options."""

from pathlib import PurePath
from typing import Any
from urllib.parse import urlsplit

from paleocloud.remote import storage_options

KEY = "engine"
_DAP = ("dap2://", "dap4://")
_INSTALLED = ("dataset://", "builtin://", "package://")


def with_options(url: str, options: dict[str, Any]) -> str:
    """The path or URL with further options. A local path becomes a URL to carry them."""
    if not options or url.startswith(_INSTALLED):
        return url
    plain, stated = storage_options.detached(url)
    whole = plain if "://" in plain else f"file://{PurePath(plain).as_posix()}"
    return storage_options.attached(whole, stated | options)


def with_engine(url: str, engine: str | None) -> str:
    return with_options(url, {KEY: engine} if engine else {})


def engine_of(url: str) -> str | None:
    """The engine that was stated for a URL, or that its scheme implies."""
    plain, options = storage_options.detached(url)
    if KEY in options:
        return str(options[KEY])
    return "pydap" if plain.startswith(_DAP) else None


def is_opendap(url: str) -> bool:
    """The netCDF library, like pydap, takes a web address for that of an OPeNDAP server."""
    return url.startswith(("http", *_DAP)) and engine_of(url) in ("pydap", "netcdf4")


def description_of(url: str) -> str:
    """The web address at which an OPeNDAP server describes a data set, which is not itself a file."""
    parts = urlsplit(storage_options.detached(url)[0])
    scheme = "http" if parts.scheme == "http" else "https"
    return f"{scheme}://{parts.netloc}{parts.path}.{'dmr' if parts.scheme == 'dap4' else 'dds'}"


def options_for(target: str, index: str, options: dict[str, Any]) -> dict[str, Any]:
    """Those of a section's options that suit a file named by a catalogue or references at `index`.

    A web server is sent only `headers`, and none that were meant for another server.
    """
    options = {key: value for key, value in options.items() if key != KEY}
    if not target.startswith("http"):
        remote = "://" in target and not target.startswith(("file://", *_DAP))
        return {key: value for key, value in options.items() if remote and key != "headers"}
    origin, other = (urlsplit(storage_options.detached(url)[0])[:2] for url in (index, target))
    meant = origin == other or not index.startswith("http")
    return {"headers": options["headers"]} if meant and "headers" in options else {}
