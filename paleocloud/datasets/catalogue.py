"""The data sets that have names. Nothing here reaches the network.

`dataset://NAME` stands for all the files of one, and `dataset://NAME/FILE` for one of them.
"""

import csv
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from importlib import resources
from urllib.parse import unquote

from paleocloud.datasets.converters import CONVERTERS
from paleocloud.messages import InputError, closest, suggestion

SCHEME = "dataset://"


@dataclass(frozen=True)
class Source:
    """A file as it was published. Its `url` names a commit, so its bytes cannot change."""

    url: str
    size: int
    sha256: str

    @property
    def name(self) -> str:
        return unquote(self.url.rsplit("/", 1)[1])


@dataclass(frozen=True)
class Dataset:
    """Its `sources` are read as they are, unless it has a `converter`."""

    name: str
    description: str
    sources: tuple[Source, ...]
    licence: str
    citation: str
    doi: str = ""
    converter: str = ""

    @property
    def size(self) -> int:
        """The bytes to download."""
        return sum(source.size for source in self.sources)

    @property
    def files(self) -> list[str]:
        """The names of the files that a study reads."""
        names = [source.name for source in self.sources]
        return CONVERTERS[self.converter].outputs(self.name, names) if self.converter else names

    def credit(self) -> dict[str, str | int]:
        """What a result says of it."""
        keys = ("name", "description", "size", "licence", "citation", "doi")
        return {key: getattr(self, key) for key in keys}


@cache
def every() -> dict[str, Dataset]:
    folder = resources.files("paleocloud.datasets")
    sources: dict[str, list[Source]] = {}
    for row in csv.DictReader((folder / "files.csv").read_text("utf-8").splitlines()):
        source = Source(row["url"], int(row["size"]), row["sha256"])
        sources.setdefault(row["dataset"], []).append(source)
    found = {}
    for shared in tomllib.loads((folder / "catalogue.toml").read_text("utf-8")).values():
        for name, description in shared.pop("names").items():
            found[name] = Dataset(name, description, tuple(sources[name]), **shared)
    return found


def named(name: str) -> Dataset:
    """By its name, or by the URL of any of its files."""
    name = name.removeprefix(SCHEME).partition("/")[0]
    if name not in every():
        close = closest(name, every(), cutoff=0.5)
        hint = f"Did you mean '{close}'? " if close else ""
        raise InputError(
            f"{SCHEME}{name}: no data set has this name. {hint}`paleocloud datasets` lists them."
        )
    return every()[name]


def in_full(url: str) -> str:
    """With the name of its one file, or a wildcard for several, if the URL has neither."""
    dataset = named(url)
    if _inner(url):
        return url
    first, *others = dataset.files
    return f"{SCHEME}{dataset.name}/{'*' if others else first}"


def matching(url: str) -> list[str]:
    """The URLs of the files that a name or a pattern stands for."""
    dataset, pattern = named(url), _inner(url) or "*"
    if not (files := [name for name in dataset.files if fnmatchcase(name, pattern)]):
        raise InputError(
            f"{url}: the data set has no such file. {suggestion(pattern, dataset.files)}"
        )
    return [f"{SCHEME}{dataset.name}/{name}" for name in files]


def used_in(urls: Iterable[str]) -> list[Dataset]:
    return list(dict.fromkeys(named(url) for url in urls if url.startswith(SCHEME)))


def _inner(url: str) -> str:
    return url.removeprefix(SCHEME).partition("/")[2].strip("/")
