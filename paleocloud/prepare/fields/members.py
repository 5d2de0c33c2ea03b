"""Which files make up each member of an ensemble."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise, permutations

import numpy as np

from paleocloud.messages import InputError, Notes, counted
from paleocloud.prepare.fields.timeline import stamps_of
from paleocloud.readers.fields import gridded, time_axis
from paleocloud.remote import urls
from paleocloud.study.inputs import FieldSpec

_DATE = r"(?:\d{4}(?:-\d\d(?!\d)){1,2}|\d{4,12})"
_PIECE = re.compile(
    rf"[._-]?(?:(?<![\dpifr]){_DATE}(?:(?:[-_]|_?to_?){_DATE})?|(?<!\d)\d{{1,3}}-\d+|(?:part|chunk)_?\d+)",
    re.IGNORECASE,
)
_RUN = ("source_id", "model_id", "experiment_id", "variant_label", "realization",
        "initialization_method", "physics_version", "driving_model_id", "case")  # fmt: skip


@dataclass(frozen=True)
class _File:
    """`run` is what the attributes say of the run; `start` and `end` are in months."""

    url: str
    run: tuple[str, ...]
    start: float
    end: float
    step: float

    def precedes(self, other: "_File") -> bool:
        """Whether `other` goes on from this file, perhaps after a gap or with some overlap."""
        return other.start > (self.start + self.end) / 2 and other.end > self.end

    def adjoins(self, other: "_File") -> bool:
        return self.run == other.run and abs(other.start - self.end - self.step) < self.step / 4


def member_files(spec: FieldSpec, name: str, notes: Notes) -> list[tuple[str, list[str]]]:
    """Each member's name and files."""
    if spec.found and spec.found.members:
        return list(spec.found.members.items())
    files = urls.expand(spec.path)
    if spec.members == "paths":
        groups = [urls.expand([pattern]) for pattern in spec.path]
    elif spec.members == "folders":
        groups = _grouped(files, list(map(folder, files)))
        return [(urls.file_name(folder(group[0])), group) for group in groups]
    else:
        groups = _runs([_inspect(url, spec) for url in files], spec, name, notes)
    return [(_undated(group[0]) if len(group) > 1 else _stem(group[0]), group) for group in groups]


def folder(url: str) -> str:
    return re.sub(r"[/\\][^/\\]*$", "", url.split("?")[0].rstrip("/"))


def _stem(url: str) -> str:
    return urls.file_name(url).rsplit(".", 1)[0]


def _undated(url: str) -> str:
    """A file's name without its last date, or span of dates."""
    stem = _stem(url)
    dates = list(_PIECE.finditer(stem))
    return (stem[: dates[-1].start()] + stem[dates[-1].end() :] if dates else stem) or "run"


def _grouped(files: Sequence[str], keys: Sequence[Hashable]) -> list[list[str]]:
    groups = defaultdict(list)
    for url, key in zip(files, keys, strict=True):
        groups[key].append(url)
    return list(groups.values())


def _inspect(url: str, spec: FieldSpec) -> _File:
    name = urls.file_name(url)
    with gridded.open_field(url) as dataset:
        field = dataset[gridded.choose_variable(dataset, spec.variable, name)]
        said = tuple(str(dataset.attrs.get(key, "")) for key in _RUN)
        run = said if any(said) else ()
        time = time_axis.find_time(field, list(map(str, field.dims)))
        if time is None:
            return _File(url, run, np.nan, np.nan, np.nan)
        months = stamps_of(dataset, time, name, spec, Notes()).months
    step = np.median(np.diff(np.sort(months))) if len(months) > 1 else np.nan
    return _File(url, run, months.min(), months.max(), float(step))


def _runs(files: list[_File], spec: FieldSpec, name: str, notes: Notes) -> list[list[str]]:
    """Files are one run if their times follow on, and their attributes or names say the same."""
    by_url, everything = {file.url: file for file in files}, [file.url for file in files]
    leader: dict[str, str] = {}
    by_name = [(file.run, folder(file.url), _undated(file.url)) for file in files]
    by_attributes = [file.run or file.url for file in files]
    for keys in (by_name, by_attributes):
        for group in _grouped(everything, keys):
            pieces = sorted((by_url[url] for url in group), key=lambda file: file.start)
            if len(group) > 1 and all(a.precedes(b) for a, b in pairwise(pieces)):
                leader |= dict.fromkeys(group, group[0])
    groups = _grouped(everything, [leader.get(url, url) for url in everything])
    if len(groups) == 1 < len(files) and not spec.IS_CONTROL:
        notes.warn(
            f"fields.{name}: the files are periods of one run, and each was taken as a member. "
            "Remove `members` to join them."
        )
        return [[url] for url in everything]
    for group in groups:
        if len(group) > 1:
            notes.tell(
                f"{name}: {_undated(group[0])} is one member in {counted(len(group), 'file')}."
            )
    _warn_of_possible_pieces([by_url[group[0]] for group in groups if len(group) == 1], name, notes)
    return groups


def _warn_of_possible_pieces(alone: list[_File], name: str, notes: Notes) -> None:
    """Files whose times adjoin may be pieces of a run, though nothing says of which."""
    pairs = [(a, b) for a, b in permutations(alone, 2) if a.adjoins(b)]
    if not pairs:
        return
    first, second = (urls.file_name(file.url) for file in pairs[0])
    message = (
        f"fields.{name}: {second} starts where {first} ends, so they may be pieces of one member. "
        'Say which files belong together: set members = "paths" and give one pattern for each '
        'member, or members = "folders".'
    )
    earlier, later = ({pair[i].url for pair in pairs} for i in (0, 1))
    if len(earlier | later) == len(alone) and len({round(a.start) for a, _ in pairs}) < len(
        earlier
    ):
        raise InputError(message)
    notes.warn(f"{message} Each was taken as a member.")
