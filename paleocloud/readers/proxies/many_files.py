"""All the files of a study: those of a zip or folder, and those that only make sense together."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import pandas as pd

from paleocloud.messages import InputError, Notes
from paleocloud.readers.proxies.compilations import compilations_of
from paleocloud.readers.proxies.folders import files_of, is_folder
from paleocloud.readers.proxies.formats import Content, open_proxy_file
from paleocloud.readers.proxies.joined import joined, record_names, sample_names
from paleocloud.readers.proxies.layouts import Unplaced, open_table
from paleocloud.readers.proxies.lipd import read_lipd
from paleocloud.readers.proxies.lipd_file import LipdFile, LipdZip
from paleocloud.readers.proxies.records import UNREADABLE, Dropped, Options, Reading
from paleocloud.readers.proxies.table import tidy_records
from paleocloud.readers.tables.table import Table
from paleocloud.remote import urls


@dataclass(frozen=True)
class _File:
    """One that the study `named` must be read; one that was found among others may fail."""

    name: str
    form: str
    content: Content
    named: bool


@dataclass
class _Failures:
    dropped: list[Dropped] = field(default_factory=list)

    @contextlib.contextmanager
    def noted(self, name: str, named: bool) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if named:
                raise
            cause = str(error).removeprefix(name).lstrip(":, ").rstrip(".")
            self.dropped.append(Dropped(name, UNREADABLE, name, detail=cause))


def read_files(
    paths: Sequence[str], form: str | None, options: Options, notes: Notes
) -> list[tuple[str, Reading]]:
    """Each file's format and records; last, the files that could not be read."""
    failures = _Failures()
    files = list(_opened(paths, form, options, failures, notes))
    files = _with_joins(files, options, notes)
    lipds = [file.content for file in files if isinstance(file.content, LipdFile)]
    flags = compilations_of(lipds, options.compilation, notes)
    readings = []
    for file in files:
        remarks = Notes()
        with failures.noted(file.name, file.named):
            match file.content:
                case LipdFile() as lipd:
                    readings.append((file.form, read_lipd(lipd, flags, options, remarks)))
                case Table() as table:
                    readings.append((file.form, tidy_records(table, file.name, options, remarks)))
                case Unplaced(error=error):
                    raise error
                case Reading() as reading:
                    readings.append((file.form, reading))
            notes.read += [*remarks.read, f"{file.name}: read as format {file.form}."]
            notes.warnings += remarks.warnings
    return [*readings, ("", Reading([], failures.dropped))]


def frame_records(frame: pd.DataFrame, name: str, notes: Notes) -> Reading:
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and not frame.index.name:
        frame = frame.rename_axis("date")  # an index without a name is otherwise passed over
    table = open_table(frame, name, Options(), notes)
    if isinstance(table, Unplaced):
        raise table.error
    return tidy_records(table, name, Options(), notes)


def _with_joins(files: list[_File], options: Options, notes: Notes) -> list[_File]:
    """Each table of samples joined to the tables of records that have its names."""
    sampled = {
        i: sample_names(file.content.table, options)
        for i, file in enumerate(files)
        if isinstance(file.content, Unplaced)
    }
    if not sampled:
        return files
    every = set().union(*sampled.values())
    described = {
        i: names
        for i, file in enumerate(files)
        if isinstance(file.content, Table)
        and every & set(names := record_names(file.content, options))
    }
    known, result = set().union(*described.values()), []
    for i, file in enumerate(files):
        if i in described:
            lacking = [name for name in described[i] if name not in every]
            result.append(_lacking(file, lacking, "no table has samples of it"))
        elif isinstance(file.content, Unplaced) and known & set(sampled[i]):
            samples = file.content.table
            for other in (
                files[j] for j, names in described.items() if set(names) & set(sampled[i])
            ):
                table = joined(samples, cast(Table, other.content), options, notes)
                notes.tell(f"{file.name}: joined by name to the records of {other.name}.")
                result.append(replace(file, form="joined table", content=table))
            lacking = [n for n in sampled[i] if n not in known and n not in samples.others]
            result.append(_lacking(file, lacking, "no table of records has its name"))
        else:
            result.append(file)
    return result


def _lacking(file: _File, names: list[str], reason: str) -> _File:
    dropped = [Dropped(name, reason, file.name) for name in names]
    return replace(file, form="joined table", content=Reading([], dropped))


def _opened(
    paths: Sequence[str], form: str | None, options: Options, failures: _Failures, notes: Notes
) -> Iterator[_File]:
    seen = set()
    for path in paths:
        files, bundled = files_of(path), is_folder(path)
        for url in (url for url in files if url not in seen):
            seen.add(url)
            name, named = urls.file_name(url), len(files) == 1
            with failures.noted(name, named):
                kind, content = open_proxy_file(url, form, options, notes)
                if isinstance(content, LipdZip):
                    yield from _unzipped(content, failures, notes)
                elif isinstance(content, LipdFile):
                    yield _File(name, kind, replace(content, bundled=bundled), named)
                else:
                    yield _File(name, kind, content, named)


def _unzipped(bundle: LipdZip, failures: _Failures, notes: Notes) -> Iterator[_File]:
    for path in bundle.paths:
        name = urls.file_name(path)
        with failures.noted(name, named=False):
            yield _File(name, "lipd", LipdFile.open(bundle.read(path), name, notes, True), False)
