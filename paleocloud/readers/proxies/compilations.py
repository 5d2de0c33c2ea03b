"""Which columns of LiPD files their compilations accept."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.readers.proxies.lipd_file import Json, LipdFile, as_laid_out, several
from paleocloud.readers.tables import cells

Version = tuple[int, ...]
PAGES_FLAG = "useInGlobalTemperatureAnalysis"


def flag(column: Json, key: str) -> bool | None:
    return {"true": True, "1": True, "false": False, "0": False}.get(str(column.get(key)).lower())


def primary_marks(column: Json) -> dict[str, bool]:
    """Whether a column is its record's primary series, by compilation; '' is the file's own word.

    Iso2k writes `iso2kPrimaryTimeseries` as TRUE, FALSE, DUPLICATE or, where it is undecided, '?'.
    """
    marks: dict[str, bool] = {}
    for key in (key for key in column if "rimary" in key):
        if named := re.fullmatch(r"(?i)isPrimary|(.*?)_?primary_?time_?series", key):
            mark = False if str(column[key]).upper().startswith("DUPLICATE") else flag(column, key)
            if mark is not None:
                name = (named[1] or "").lower()
                marks[name] = mark or marks.get(name, False)
    return marks


def listed_in(column: Json) -> dict[str, Version]:
    """The compilations that a column names, each with the latest version that had it."""
    latest: dict[str, Version] = {}
    for entry in several(column.get("inCompilationBeta")) + several(column.get("inCompilation")):
        if isinstance(entry, dict):
            versions = tuple(map(str, several(entry.get("compilationVersion"))))
            pairs = [(str(name), versions) for name in several(entry.get("compilationName"))]
        else:  # older files write 'PAGES2k_v2.0.0, Ocean2k_v1.0.0'
            parts = (re.split(r"_v(?=\d)", part.strip()) for part in str(entry).split(","))
            pairs = [(name, tuple(rest)) for name, *rest in parts if not cells.is_missing(name)]
        for name, versions in pairs:
            latest[name] = max(_latest(versions), latest.get(name, ()))
    return latest


@cache
def _latest(versions: tuple[str, ...]) -> Version:
    return max((tuple(map(int, re.findall(r"\d+", version))) for version in versions), default=())


@dataclass(frozen=True)
class Compilations:
    """The latest version of each compilation that some files name, and the one that is to decide."""

    latest: dict[str, Version]
    leading: str | None
    asked: bool

    def accepting(self, column: Json) -> set[str]:
        """The compilations that still hold a column."""
        refused = flag(column, PAGES_FLAG) is False
        return {
            name
            for name, version in listed_in(column).items()
            if version in ((), self.latest.get(name))
            and not (refused and _bare(name).startswith("pages2k"))
        }

    def title(self, name: str) -> str:
        return f"{name} {'.'.join(map(str, self.latest[name]))}".strip()


def compilations_of(files: Sequence[LipdFile], asked: str | None, notes: Notes) -> Compilations:
    """`asked` decides; failing that, the one compilation that the files have in common."""
    latest: dict[str, Version] = {}
    named = []
    for file in files:
        listings = list(map(listed_in, _columns(file)))
        for name, version in (entry for listed in listings for entry in listed.items()):
            latest[name] = max(version, latest.get(name, ()))
        named.append(set().union(*listings))
    if asked:
        return Compilations(latest, _named(asked, list(latest)), True)
    common = set(latest).intersection(*filter(None, named))
    choice = Compilations(latest, common.pop() if len(common) == 1 else None, False)
    if choice.leading and len(latest) > 1:
        notes.tell(
            f"LiPD files: {choice.title(choice.leading)} chooses the records, as the only "
            "compilation that they share; `compilation` names another."
        )
    if not choice.leading and len(latest) > 1:
        _note_rivals(files, choice, notes)
    return choice


def _note_rivals(files: Sequence[LipdFile], compilations: Compilations, notes: Notes) -> None:
    """A zip or folder is taken for one compilation, so it must be clear which."""
    for file in (file for file in files if file.bundled):
        accepted_by = list(filter(None, map(compilations.accepting, _columns(file))))
        if accepted_by and set.intersection(*accepted_by) != set.union(*accepted_by):
            raise InputError(
                f"{file.name}: the compilations {listing(sorted(set.union(*accepted_by)))} choose "
                'different columns. Name one, as in compilation = "NAME" under [proxies].'
            )
    if len(files) > 1:
        notes.warn(
            f"LiPD files: the records of {listing(sorted(compilations.latest))} were all taken. Set "
            "`compilation` to keep those of one."
        )


def _columns(file: LipdFile) -> list[Json]:
    """None, if its metadata is amiss: that is reported when it is read."""
    with contextlib.suppress(InputError), as_laid_out(file.name):
        return [dict(column) for _, about in file.measurements() for column in about["columns"]]
    return []


@cache
def _bare(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def _named(asked: str, known: list[str]) -> str:
    """'PAGES 2k' is enough for Pages2kTemperature."""
    exact = [name for name in known if _bare(name) == _bare(asked)]
    matches = exact or [name for name in known if _bare(name).startswith(_bare(asked))]
    if len(matches) != 1:
        advice = suggestion(asked, known) if known else "They name none, so remove the key."
        raise InputError(f"proxies.compilation: no LiPD file names '{asked}'. {advice}")
    return matches[0]
