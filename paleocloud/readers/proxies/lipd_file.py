"""LiPD archives (McKay and Emile-Geay 2016): JSON metadata and headless CSV tables in a zip."""

import contextlib
import itertools
import json
import math
import posixpath
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from paleocloud.messages import InputError, Notes
from paleocloud.readers.proxies.markers import blank
from paleocloud.readers.tables import cells, text
from paleocloud.readers.tables.header import distinct, split_rows
from paleocloud.readers.tables.table import Table
from paleocloud.readers.tables.workbook import open_archive
from paleocloud.remote import urls

Json = dict[str, Any]
_UTF8_FLAG = 0x800


def several(value: Any) -> list[Any]:
    """LiPD writes a list of one as the thing itself."""
    return value if isinstance(value, list) else [value] if value else []


def members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """A zip's files by path. Many programs write a name in UTF-8 without saying so."""
    by_path = {}
    for member in archive.infolist():
        path = member.filename
        if not path.isascii() and not member.flag_bits & _UTF8_FLAG:
            with contextlib.suppress(UnicodeError):
                path = path.encode("cp437").decode()
        if not urls.is_litter(path):
            by_path[unicodedata.normalize("NFC", path)] = member
    return by_path


def unzipped(archive: zipfile.ZipFile, member: zipfile.ZipInfo | None, where: str) -> bytes:
    with contextlib.suppress(zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError):
        if member:
            return archive.read(member)
    raise InputError(f"{where}: it is missing from its zip or damaged. Fetch the file again.")


@contextlib.contextmanager
def as_laid_out(name: str) -> Iterator[None]:
    """Turns a surprise in the metadata into a message."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{name}: its metadata is not laid out as LiPD 1.3 asks ({error!r}). Write the file "
            "again with a current LiPD library."
        ) from None


@dataclass(frozen=True)
class LipdFile:
    """One data set, whose tables are read on demand. One of a zip or folder is `bundled`."""

    name: str
    archive: zipfile.ZipFile
    metadata: Json
    bundled: bool = False

    @classmethod
    def open(cls, data: bytes, name: str, notes: Notes, bundled: bool = False) -> "LipdFile":
        archive = open_archive(data, name)
        found = [member for path, member in members(archive).items() if path.endswith(".jsonld")]
        if not found:
            raise InputError(
                f"{name}: it holds no .jsonld metadata, so it is not LiPD. Check `format`."
            )
        content = text.decode(unzipped(archive, found[0], f"{name} (metadata)"), name, notes)
        with as_laid_out(name):
            metadata = json.loads(content, strict=False)
            needed = ("dataSetName", "archiveType", "geo", "paleoData", "chronData")
            return cls(name, archive, {key: metadata.get(key) for key in needed}, bundled)

    def measurements(self) -> list[tuple[int, Json]]:
        """Each measurement table's description, with the number of its paleoData section."""
        return [
            (section, about)
            for section, paleo in enumerate(several(self.metadata["paleoData"]))
            for about in several(
                paleo.get("measurementTable") or paleo.get("paleoMeasurementTable")
            )
        ]

    def ensembles(self) -> list[Json]:
        return [
            about
            for chronology in several(self.metadata["chronData"])
            for model in several(chronology.get("model") or chronology.get("chronModel"))
            for about in several(model.get("ensembleTable"))
        ]

    def table(self, about: Json, notes: Notes) -> tuple[Table, dict[str, Json]]:
        """A table and each column's metadata. A column with several numbers becomes several."""
        where = f"{self.name} ({about['filename']})"
        columns = [(int(n), c) for c in about["columns"] for n in several(c["number"])]
        rows, body = _cells(
            self._text(about["filename"], where, notes), where, [n for n, _ in columns]
        )
        headings = distinct(str(column["variableName"]) for _, column in columns)
        others = dict(zip(headings, body, strict=True))
        table = Table(self.name, {}, {}, others, rows, point_is_decimal=True)
        if not cells.is_missing(marker := str(about.get("missingValue", ""))):
            table = blank(table, marker)
        return table, {h: column for h, (_, column) in zip(headings, columns, strict=True)}

    def _text(self, wanted: str, where: str, notes: Notes) -> str:
        wanted, files = unicodedata.normalize("NFC", wanted), members(self.archive)
        member = next((m for p, m in files.items() if wanted in (p, posixpath.basename(p))), None)
        return text.decode(unzipped(self.archive, member, where), where, notes)


@dataclass(frozen=True)
class LipdZip:
    """A zip of LiPD files, as compilations are published."""

    archive: zipfile.ZipFile
    paths: dict[str, zipfile.ZipInfo]

    def read(self, path: str) -> bytes:
        return unzipped(self.archive, self.paths[path], posixpath.basename(path))


def open_lipd(data: bytes, name: str, notes: Notes) -> LipdFile | LipdZip | None:
    """A zip's content, unless it is something else."""
    archive = open_archive(data, name)
    files = members(archive)
    if inner := {path: files[path] for path in sorted(files) if path.lower().endswith(".lpd")}:
        return LipdZip(archive, inner)
    return LipdFile.open(data, name, notes) if any(p.endswith(".jsonld") for p in files) else None


def _cells(
    content: str, where: str, numbers: list[int]
) -> tuple[Sequence[int], list[Sequence[str]]]:
    """The numbers of the rows that have content, and the cells of each numbered column."""
    # Most files quote every cell, though none holds a comma or quote of its own.
    bare = content.rstrip("\n").replace('"', "")
    lines = bare.split("\n")
    width = lines[0].count(",") + 1
    flat = bare.replace("\n", ",").split(",")
    regular = set(map(str.count, lines, itertools.repeat(","))) == {width - 1} and " " not in bare
    quoted = content.count('"') in (0, 2 * len(flat)) or max(numbers) == width
    if regular and quoted and 0 < min(numbers) <= max(numbers) <= width:
        return range(1, len(lines) + 1), [flat[n - 1 :: width] for n in numbers]
    filled = {number: row for number, row in split_rows(content, ",", where, True) if row}
    needed = max(numbers) if min(numbers) > 0 else math.inf
    for number, row in filled.items():
        if len(row) < needed:
            raise InputError(
                f"{where}, row {number}: it has {len(row)} cells, which do not cover the columns "
                "that the metadata numbers. Fetch the file again."
            )
    return list(filled), [[row[n - 1].strip() for row in filled.values()] for n in numbers]
