"""The time of each of a table's rows, as years CE, and its error."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.readers import ages
from paleocloud.readers.proxies import dated_rows
from paleocloud.readers.proxies.age_errors import AGE_ERRORS, age_error
from paleocloud.readers.proxies.headings import TIMES, Offer, is_date_heading, is_radiocarbon, stem
from paleocloud.readers.proxies.markers import numbers, without_markers
from paleocloud.readers.tables.table import Table

_OTHER_UNITS = {"day", "days", "month", "months", "century", "centuries", "decade", "decades"}


@dataclass(frozen=True)
class Times:
    """`counts` is "year", "age" or "none"; `rule` says in words how the rest were found."""

    counts: str
    year: Floats
    age_sd: Floats
    rule: str


@dataclass(frozen=True)
class _Column:
    """A column of times. Row i's is on `scales[codes[i]]`, and `scale` stands for them all."""

    year: Floats
    scale: ages.Scale
    scales: list[ages.Scale]
    codes: np.ndarray
    rule: str

    @property
    def origin(self) -> Floats:
        return np.array([scale.origin for scale in self.scales], float)[self.codes]

    @property
    def step(self) -> Floats:
        return np.array([scale.step for scale in self.scales], float)[self.codes]


def read_times(table: Table, offer: Offer, time_units: str | None, notes: Notes) -> Times:
    roles = [role for role in TIMES if role in table]
    if not roles:
        return Times("none", np.full(len(table), np.nan), np.full(len(table), np.nan), "no time")
    # With both a year and an age, `time_units` can only be about the one of its own kind.
    asked = {
        role: time_units if len(roles) == 1 or (role == "year") == (time_units == "CE") else None
        for role in roles
    }
    columns = [_column(table, role, offer, asked[role], notes) for role in roles]
    first, last = columns[0], columns[-1]
    table.require(
        ~(abs(first.year - last.year) > np.maximum(1, abs(last.step) / 20)),
        lambda _: "its year and its age disagree. Choose one with `columns.year` or `columns.age`",
    )
    year, rule = np.where(np.isnan(first.year), last.year, first.year), f"time {first.rule}"
    if "bottom" in table:
        year = (year + np.round(first.origin + first.step * table.numbers("bottom"), 6)) / 2
        rule = f"time midway between '{table.headings['bottom']}' and {first.rule}"
    given = _age_errors(table, offer, notes)
    if not given:
        return Times(first.scale.counts, year, np.full(len(table), np.nan), rule)
    dating = first if "age_lower" in given and "year" in stem(table.headings["age_lower"]) else last
    age_sd, error_rule = age_error(
        year, dating.origin, dating.step, given, table.headings, offer, table.require, notes
    )
    return Times(first.scale.counts, year, age_sd, rule + error_rule)


def _age_errors(table: Table, offer: Offer, notes: Notes) -> dict[str, Floats]:
    """The numbers of whichever of AGE_ERRORS the table has. Bounds that are no numbers are passed over."""
    given = {}
    for role in filter(table.__contains__, AGE_ERRORS):
        try:
            values = numbers(table, role)
        except InputError as error:
            if role == "age_sd":
                raise
            notes.warn(f"{error} Until then, the age's bounds give no age error.")
            return {}
        kind = role if role == "age_sd" else "year"  # a bound, unlike an error, may be negative
        given[role] = without_markers(values, kind, table.headings[role], offer, notes)
    return given


def _column(table: Table, role: str, offer: Offer, asked: str | None, notes: Notes) -> _Column:
    heading = table.headings[role]
    label, codes = offer.label(heading), np.zeros(len(table), np.int8)
    if dated_rows.holds_dates(table, role):
        scale = ages.SCALES["CE"]
        year = dated_rows.years_of_dates(table, role)
        return _Column(year, scale, [scale], codes, f"'{heading}', as dates")
    if role == "time" and is_date_heading(heading) and not asked:
        _require_scale(label, table.name)
    stated, codes = _scales_by_row(table, role, label, asked, notes)
    usual = None if all(stated) else ages.find_scale(label, role, asked, table.name, notes)
    scales = list(filter(None, (scale or usual for scale in stated)))
    scale = scales[0] if len(set(scales)) == 1 else ages.SCALES["CE" if role == "year" else "BP"]
    times = numbers(table, role)
    # -999 is a year like any other in a series that reaches back before the common era.
    if scale.step > 0 and (times < 0).any() and np.isnan(times).any():
        times = table.numbers(role, sentinels=False)
    times = without_markers(times, scale.counts, heading, offer, notes)
    if not (asked or any(stated)):
        ages.warn_of_unlikely_scale(label, times, scale, table.name, notes)
    year = np.empty(len(times))
    for code, own in enumerate(scales):
        year[codes == code] = own.years(times[codes == code])
    months = ""
    if set(scales) == {ages.SCALES["CE"]}:
        year, months = dated_rows.with_months(table, role, year)
    names = listing(dict.fromkeys(own.name for own in scales), between=" or ")
    return _Column(year, scale, scales, codes, f"'{heading}'{months}, in {names}")


def _require_scale(label: str, where: str) -> None:
    if not ages.stated_scale(label):
        raise InputError(
            f"{where}: the only time is '{label}', which holds no dates such as 1950-01-31. If it "
            "is in calendar years, name it in `columns.year` (CE) or `columns.age` (BP)."
        )


def _scales_by_row(
    table: Table, role: str, label: str, asked: str | None, notes: Notes
) -> tuple[list[ages.Scale | None], np.ndarray]:
    """The scales that columns such as `yearUnits` and `Age type` state, and each row's among them."""
    positions: dict[ages.Scale | None, int] = {None: 0}
    headed = ages.stated_scale(label) or ages.SCALES.get(asked or "")

    def position(cell: str, key: str) -> int:
        scale = ages.stated_scale(cell)
        if not scale and _OTHER_UNITS & set(ages.words(cell)):
            raise ValueError(f"'{cell}' is no scale of calendar years. Write CE, BP, ka or b2k")
        # 'Calendar years BP' is a type of age, and leaves a column in ka as it is.
        if key == "age_type" and scale and headed and scale.origin == headed.origin:
            scale = max(scale, headed, key=lambda each: abs(each.step))
        return positions.setdefault(scale, len(positions))

    codes = np.zeros(len(table), int)
    for key in _scale_columns(table, role):
        codes = np.where(codes, codes, table.parse(key, partial(position, key=key)))
        if count := table.parse(key, is_radiocarbon).sum():
            notes.warn(
                f"{table.name}: '{table.headings[key]}' says radiocarbon years for "
                f"{counted(count, 'sample')}. They were taken as calendar years; check that they are."
            )
    used = np.flatnonzero(np.bincount(codes))
    return [list(positions)[code] for code in used], used.searchsorted(codes).astype(np.int8)


def _scale_columns(table: Table, role: str) -> list[str]:
    """Beside both a year and an age, each such column is about the one that it is named after."""
    of_year, of_age = ["year_units"], ["age_units", "age_type"]
    # Beside an age, an era only names a period.
    own, other = ([*of_year, "era"], of_age) if role == "year" else (of_age, of_year)
    alone = sum(time in table for time in TIMES) == 1
    return [key for key in own if key in table] or [key for key in other if key in table and alone]
