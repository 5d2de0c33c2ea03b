"""The columns of a LiPD file's tables, and which of them are records."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from paleocloud.messages import Notes, listing
from paleocloud.readers.proxies.age_ensemble import Measured
from paleocloud.readers.proxies.compilations import (
    PAGES_FLAG,
    Compilations,
    flag,
    listed_in,
    primary_marks,
)
from paleocloud.readers.proxies.error_words import ERROR
from paleocloud.readers.proxies.headings import Offer, stem
from paleocloud.readers.proxies.lipd_file import Json, LipdFile, several
from paleocloud.readers.proxies.samples import column_numbers, offer_of
from paleocloud.readers.tables import cells
from paleocloud.readers.tables.table import Table

_NO_MEASURE = ("depth", "time", "uncertainty", "error", "sampleid")


@dataclass(frozen=True, eq=False)
class LipdColumn:
    """A measured column with its table, every column's metadata, and the spread of any ensemble."""

    heading: str
    table: Table
    offer: Offer
    metadata: dict[str, Json]
    spread: np.ndarray | None

    @property
    def about(self) -> Json:
        return self.metadata[self.heading]

    @property
    def climate(self) -> Json:
        readings = several(
            self.about.get("interpretation") or self.about.get("climateInterpretation")
        )
        return next((r for r in readings if r.get("scope", "climate") == "climate"), {})

    @property
    def names(self) -> set[str]:
        known = (self.heading, self.about["variableName"], self.about.get("TSid", ""))
        return {str(name).lower() for name in known}

    @property
    def proxy(self) -> str:
        return entry(self.about, "proxy", "proxyObservationType")

    @property
    def is_temperature(self) -> bool:
        return self.offer.is_temperature(self.heading)

    def linked(self, key: str) -> str | None:
        """The column of this table whose TSid stands under `key`."""
        wanted = self.about.get(key)
        return next(
            (h for h, c in self.metadata.items() if wanted and c.get("TSid") == wanted), None
        )


def entry(about: Json, *keys: str) -> str:
    """The first of these entries that says something."""
    said = (" ".join(map(str, several(about[key]))).strip() for key in keys if key in about)
    return next((word for word in said if word and not cells.is_missing(word)), "")


def with_units(table: Table, metadata: dict[str, Json]) -> Measured:
    return table, {heading: entry(about, "units") for heading, about in metadata.items()}


def columns_of(file: LipdFile, about: Json, notes: Notes) -> list[LipdColumn]:
    """The columns of a measurement table, with any ensemble as its median."""
    table, metadata = file.table(about, notes)
    others, spreads = dict(table.others), {}
    for column in about["columns"]:
        if len(several(column["number"])) > 1:
            first, *rest = members = [h for h, c in metadata.items() if c is column]
            values = np.array([column_numbers(table, heading) for heading in members])
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                centre, spread = np.nanmedian(values, axis=0), np.nanstd(values, axis=0, ddof=1)
            heading = f"{first} median" if set(stem(first)) & {"ens", "ensemble"} else first
            others = {heading if h == first else h: x for h, x in others.items() if h not in rest}
            others[heading], spreads[heading] = list(map(repr, centre.tolist())), spread
            metadata[heading] = column
    table, metadata = replace(table, others=others), {h: metadata[h] for h in others}
    roles = {heading: _role(column) for heading, column in metadata.items()}
    offer = offer_of(*with_units(table, metadata), archive=True, roles=roles)
    offer = offer.with_levels(
        {h: f"{entry(c, 'description')}; {entry(c, 'notes')}" for h, c in metadata.items()}
    )
    return [LipdColumn(h, table, offer, metadata, spreads.get(h)) for h in metadata]


def _role(column: Json) -> str:
    kind = entry(column, "variableType").lower()
    level = (
        level_of_error(column) if any(map(ERROR.fullmatch, stem(column["variableName"]))) else ""
    )
    return f"{kind.replace('sampleid', 'id') if kind in _NO_MEASURE else ''} {level}".strip()


def level_of_error(about: Json) -> str:
    """'2 sigma' or '95%', however a bare number stands for it."""
    level = entry(about, "uncertaintyLevel", "uncertaintyBound")
    if not cells.is_number(level):
        return level
    number = cells.number(level, {"."})
    return (
        f"{number:g} sigma" if 1 <= number <= 3 else f"{number * (100 if number < 1 else 1):g}% CI"
    )


def choose_columns(
    offered: list[LipdColumn], asked: str | None, flags: Compilations, file: LipdFile, notes: Notes
) -> tuple[list[LipdColumn], str]:
    """The columns that are records, and the rule that picked them or why there are none."""
    if asked:
        return _called(offered, asked, flags)
    leading = flags.leading
    if leading and (flags.asked or any(leading in listed_in(c.about) for c in offered)):
        in_leading = [c for c in offered if leading in flags.accepting(c.about)]
        columns = _values(in_leading) or [
            c for c in _values(offered) if flag(c.about, PAGES_FLAG) and not flags.asked
        ]
        if columns or flags.asked or file.bundled:
            rule = f"in {flags.title(leading)}"
            return columns, rule if columns else f"no column is {rule}"
    usable = _values(offered)
    listed = [c for c in usable if flags.accepting(c.about)]
    if accepted := [c for c in usable if flag(c.about, PAGES_FLAG)]:
        if rivals := [c.heading for c in listed if flag(c.about, PAGES_FLAG) is None]:
            notes.warn(
                f"{file.name}: PAGES 2k's flags were followed. Set `compilation` to use "
                f"{listing(rivals)} instead."
            )
        return accepted, "that PAGES 2k accepts"
    if listed:
        return _of_compilations(listed, flags, file, notes), "in a compilation"
    allowed = [c for c in usable if flag(c.about, PAGES_FLAG) is None]
    if usable and not allowed:
        return [], "PAGES 2k marks every column as not for use"
    primary = [c for c in allowed if any(primary_marks(c.about).values())]
    warm = [c for c in allowed if c.is_temperature]
    for rule, columns in (
        ("of temperatures", [c for c in warm if c in primary] or warm),
        ("marked as primary", primary),
        ("with a climate interpretation", [c for c in allowed if c.climate]),
        ("of measurements", allowed if len(usable) == 1 else []),
    ):
        if columns:
            return columns, rule
    return [], "no column stands out as the climate record"


def side_series(chosen: list[LipdColumn], flags: Compilations) -> list[LipdColumn]:
    """Those of the chosen columns that are marked as not primary.

    A compilation's own mark counts if no other compilation that is followed holds the column. A
    general one counts only beside a primary series, since many files set it for their times alone.
    """

    def is_aside(column: LipdColumn) -> bool:
        marks, holders = primary_marks(column.about), flags.accepting(column.about)
        if flags.leading in holders:
            holders = {name for name in holders if name == flags.leading}
        verdicts = {marks.get(name.lower()) for name in holders}
        if verdicts - {None}:
            return verdicts == {False}
        general = [key for key in marks if not (key and holders)]
        return any(
            not marks[key] and any(primary_marks(other.about).get(key) for other in chosen)
            for key in general
        )

    return list(filter(is_aside, chosen))


def _values(columns: list[LipdColumn]) -> list[LipdColumn]:
    """Those that could be records. An ensemble is none beside the series that it is drawn about."""
    usable = [c for c in columns if c.offer.could_be_value(c.heading)]
    single = [c for c in usable if c.spread is None]
    return [
        c
        for c in usable
        if c.spread is None
        or not any(
            o.table is c.table and c.offer.agree_in_units(c.heading, o.heading) for o in single
        )
    ]


def _called(
    offered: list[LipdColumn], asked: str, flags: Compilations
) -> tuple[list[LipdColumn], str]:
    named, rule = [c for c in offered if asked.lower() in c.names], f"called '{asked}'"
    if flags.asked and flags.leading:
        named = [c for c in named if flags.leading in flags.accepting(c.about)]
        rule += f" in {flags.title(flags.leading)}"
    interpreted = [c for c in named if c.climate]
    rule += " that has a climate interpretation" * (0 < len(interpreted) < len(named))
    return interpreted or named, rule if named else f"no column is {rule}"


def _of_compilations(
    listed: list[LipdColumn], flags: Compilations, file: LipdFile, notes: Notes
) -> list[LipdColumn]:
    """Where compilations differ over a file, its temperatures."""
    accepted_by = [flags.accepting(column.about) for column in listed]
    if set.intersection(*accepted_by) == (names := set.union(*accepted_by)):
        return listed
    notes.warn(
        f"{file.name}: the compilations {listing(sorted(names))} choose different columns, of which "
        "any temperatures were taken, or else all. Set `compilation` to follow one."
    )
    return [column for column in listed if column.is_temperature] or listed
