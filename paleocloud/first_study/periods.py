"""Proxy tables of several periods: which are reconstructed, and which are their controls."""

import contextlib
import re
import shlex
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from paleocloud.first_study.draft import Draft
from paleocloud.first_study.field_sets import FieldSet
from paleocloud.first_study.names import age_of_table, by_data_set, words_of
from paleocloud.first_study.overrides import Overrides
from paleocloud.first_study.table_files import Tables
from paleocloud.messages import InputError, Notes, listing
from paleocloud.prepare.records.collecting import read_proxies
from paleocloud.prepare.records.controls import pairing_keys
from paleocloud.readers.fields.time_axis import PRESENT
from paleocloud.remote import urls

SEASONAL = re.compile(r"\b(mtwa|mtco|warm|cold|summer|winter|djf|mam|jja|son)")
_LATE_HOLOCENE_BP = 4_200
SAME_PERIOD_YEARS = 2_500
_LARGELY = 0.4  # of the smaller table; Tierney's LGM and Late Holocene share a little over half


@dataclass(frozen=True, eq=False)
class _Table:
    """`means` are by core and proxy. `ages` BP are the oldest and youngest, if it has dates."""

    path: str
    means: pd.Series
    ages: tuple[float, float] | None

    @property
    def age(self) -> float | None:
        return age_of_table(self.path) if self.ages is None else sum(self.ages) / 2

    @property
    def recent(self) -> bool:
        return self.age is not None and self.age <= _LATE_HOLOCENE_BP


def paths_and_controls(
    draft: Draft, tables: Tables, fields: list[FieldSet], overrides: Overrides
) -> tuple[list[str], list[str]]:
    """The proxy files to reconstruct from, and those of the same cores to take from them."""
    if (controls := overrides.controls) is not None:
        return _without(tables.proxies, controls), controls
    read = _each_alone(tables.tidy, overrides) if len(tables.tidy) > 1 else []
    periods = {field.first.period for field in fields if field.first.role == "field"}
    if len(periods - {None}) > 1 or not any(field.members for field in fields):
        # A method that runs through time can use samples of every age.
        read = [] if all(table.ages for table in read) else read
    pairs = [pair for both in combinations(read, 2) if (pair := _paired(*both))]
    of_controls = [control for _, control in pairs]
    past = [table for table, _ in pairs if table not in of_controls] or read
    others = _of_other_periods(list(dict.fromkeys(past)), periods)
    draft.leave_out(others, "the field is of another period")
    paths = [path for path in tables.proxies if path not in others]
    pairs = [(table, control) for table, control in pairs if table in past and table.path in paths]
    if not pairs:
        return paths, []
    paired, controls = (sorted({table.path for table in side}) for side in zip(*pairs, strict=True))
    alone = [path for path in paths if path not in (*paired, *controls)]
    draft.leave_out(alone, "the other records are paired with a control, and these have none")
    return paired, controls


def _without(paths: list[str], controls: list[str]) -> list[str]:
    files = urls.expand([urls.absolute(control) for control in controls])
    if kept := [path for path in paths if urls.absolute(path) not in files]:
        return kept
    raise InputError("--set proxies.control: no other records are left. Add the table of the past.")


def _each_alone(paths: list[str], overrides: Overrides) -> list[_Table]:
    tables = []
    for path in sorted(paths):
        spec = overrides.proxies([path]).model_copy(update={"records": None, "exclude": []})
        with contextlib.suppress(InputError):  # it is refused when all are read together
            records = read_proxies(spec, Notes())
            cores = [re.sub(r" \(.*", "", name) for name in records["record"].values]
            season = "".join(SEASONAL.findall(words_of(urls.file_name(path))))
            keys = pairing_keys(records.assign(core=("record", cores))) + season
            keys = (keys + records["quantity"].values)[records["of_record"].values]
            means = pd.Series(records["value"].values).groupby(keys).mean()
            ages = PRESENT - records["year"].values
            dated = records.attrs["time_axis"] != "none"
            tables.append(_Table(path, means, (ages.max(), ages.min()) if dated else None))
    return tables


def _paired(one: _Table, other: _Table) -> tuple[_Table, _Table] | None:
    """The table of the past and its control, if the two are such."""
    shared = one.means.index.intersection(other.means.index)
    if len(shared) < _LARGELY * min(len(one.means), len(other.means)):
        return None
    if np.allclose(one.means[shared], other.means[shared]):
        return None
    if one.age is None or other.age is None:
        if one.recent == other.recent:
            raise _which_is_the_control(one, other, len(shared))
        return (other, one) if one.recent else (one, other)
    past, control = (one, other) if one.age > other.age else (other, one)
    return (past, control) if control.recent and _apart(past, control) else None


def _apart(older: _Table, younger: _Table) -> bool:
    """Dated tables that overlap or adjoin are pieces of the same series."""
    if older.ages is None or younger.ages is None:
        return not older.recent
    gap = older.ages[1] - younger.ages[0]
    named = age_of_table(younger.path) == 0
    return gap > (0 if named else max(np.ptp(older.ages), np.ptp(younger.ages)))


def _which_is_the_control(one: _Table, other: _Table, shared: int) -> InputError:
    likelier = other if other.age is None else one
    first, second, control = (by_data_set([table.path])[0] for table in (one, other, likelier))
    option = shlex.quote(f"proxies.control={control}")
    return InputError(
        f"{urls.file_name(first)} and {urls.file_name(second)} share {shared:,} records of the same "
        "cores and proxies, so they may be of two periods, but neither their ages nor their names "
        f"say which is the control. Name the recent one, as in `--set {option}`, or give "
        "`--set proxies.control=none` if they are of one period."
    )


def _of_other_periods(tables: list[_Table], periods: set[int | None]) -> list[str]:
    """Tables of one time each are never pooled if their times differ."""
    ages = {
        table.path: table.age
        for table in tables
        if table.age is not None and np.ptp(table.ages or 0) <= 2 * SAME_PERIOD_YEARS
    }
    if not ages or np.ptp(list(ages.values())) <= 2 * SAME_PERIOD_YEARS:
        return []
    for period in sorted(filter(None, periods), reverse=True):
        others = [path for path, age in ages.items() if abs(age - period) > SAME_PERIOD_YEARS]
        if len(others) < len(ages):
            return others
    raise InputError(
        f"{listing(map(urls.file_name, ages), 5)}: these are of different periods, and no field's "
        "name says which is wanted. Give the tables of one period, or `--set proxies.control=FILE` "
        "to take one from the others."
    )
