"""Which of the files' time steps make up each step of a field, and with what weights."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cftime
import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare.fields.timeline import Timeline, month_text
from paleocloud.study.inputs import MONTHS, FieldSpec


@dataclass(frozen=True)
class Part:
    """A month, or a longer step of the source: the mean of `sources`, each (file, position)."""

    sources: tuple[tuple[int, int], ...]
    days: int = 1


@dataclass(frozen=True)
class Step:
    """One time step of the averaged field. `month` is 0 unless the field is monthly."""

    year: int
    month: int
    parts: tuple[Part, ...]


def months_in_use(spec: FieldSpec) -> tuple[float, float]:
    """The first and last month, counted from year zero, that the field's years draw on."""
    if spec.years is None:
        return -np.inf, np.inf
    first, length = (0, 12) if spec.average == "monthly" else season(spec)
    return 12 * spec.years[0] + first, 12 * spec.years[1] + first + length - 1


def schedule(
    line: Timeline, spec: FieldSpec, label: str, notes: Notes, *, totals: bool = False
) -> list[Step]:
    """The steps of the field that `spec` asks for, oldest first.

    Months count by their days, unless their values are `totals`.
    """
    times, months_apart = line.times, line.months_apart
    if spec.season and months_apart <= 11:
        notes.warn(f"{label}: it has several steps a year, so `season` does not apply to it.")
    if months_apart > 11:
        steps = _yearly(times, spec, label, notes)
    elif months_apart < 1.5:
        months = _months(times, line.calendar, daily=months_apart <= 0.75)
        steps = _from_months(months, times, spec, label, notes)
    elif 2.5 < months_apart < 3.5:
        steps = _from_seasons(line, spec, label, notes)
    else:
        raise InputError(
            f"{label}: its steps are about {months_apart:.0f} months apart. "
            "Give daily, monthly, seasonal or yearly values."
        )
    if totals:
        steps = [replace(s, parts=tuple(Part(p.sources) for p in s.parts)) for s in steps]
    kept = [step for step in steps if _wanted(step.year, spec)]
    if not kept:
        span = f"{times['month'].min() // 12} to {times['month'].max() // 12}"
        within = f" in years {spec.years[0]} to {spec.years[1]}" if spec.years else ""
        raise InputError(
            f"{label}: there is no complete '{spec.average}' step{within}; the data run from "
            f"{span}. Change `years` or `average`."
        )
    if spec.years and (kept[0].year, kept[-1].year) != spec.years and months_apart < 13:
        notes.warn(
            f"{label}: years {spec.years[0]} to {spec.years[1]} were asked for, but the data give "
            f"{kept[0].year} to {kept[-1].year}."
        )
    return kept


def reduce_step(step: Step, maps: Iterator[Floats], average: str) -> Floats:
    """The value of `step` from the next of `maps`. A cell missing in any of them is missing."""
    if len(step.parts) == 1 and len(step.parts[0].sources) == 1:
        return next(maps)
    extreme = {"warmest-month": np.maximum, "coldest-month": np.minimum}.get(average)
    days = sum(part.days for part in step.parts)
    result = None
    for part in step.parts:
        mean = sum(next(maps).astype(float) for _ in part.sources) / len(part.sources)
        term = np.asarray(mean if extreme else mean * (part.days / days))
        result = term if result is None else (extreme or np.add)(result, term)
    return np.asarray(result)


def season(spec: FieldSpec) -> tuple[int, int]:
    """The first month of a yearly step, from 0, and how many months it has."""
    if spec.average == "annual":
        return 0, 12
    if spec.average.endswith("-month"):
        return MONTHS.index(spec.year_start or ("oct" if spec.members else "jan")), 12
    first, last = (MONTHS.index(month) for month in spec.average.split("-"))
    return first, (last - first) % 12 + 1


def _wanted(year: int, spec: FieldSpec) -> bool:
    return spec.years is None or spec.years[0] <= year <= spec.years[1]


def _yearly(times: pd.DataFrame, spec: FieldSpec, label: str, notes: Notes) -> list[Step]:
    """A step a year, which is the whole year unless its bounds or `season` say otherwise."""
    length, middle = times["length"].median(), times["month"] + (times["day"] - 1) / 31
    months = spec.season
    if not months and 0.5 < length < 12.5:
        first = round((middle - times["length"] / 2).iloc[0])
        months = _range_text(first, round(length))
    years = times["month"] // 12
    if months and spec.average == months:
        first, count = season(spec)
        years = ((middle - first - count / 2) / 12).round().astype(int)
    elif spec.average != "annual" and not (spec.IS_CONTROL and spec.average == "monthly"):
        ranged = "month" not in spec.average and not months
        raise InputError(
            f'{label}: average = "{spec.average}" needs monthly values, but the steps are a year '
            f"or more apart{f', and hold {months}' if months else ''}. Remove `average`, or use monthly "
            "data." + f' If each step is already that mean, add season = "{spec.average}".' * ranged
        )
    elif months and (spec.season or length < 10.5):
        notes.warn(f'{label}: its steps hold {months} only. Set average = "{months}" to say so.')
    rows = zip(years.tolist(), times["file"].tolist(), times["position"].tolist(), strict=True)
    return [Step(year, 0, (Part(((file, position),)),)) for year, file, position in rows]


def _range_text(first: int, length: int) -> str:
    return f"{MONTHS[first % 12]}-{MONTHS[(first + length - 1) % 12]}"


def _from_seasons(line: Timeline, spec: FieldSpec, label: str, notes: Notes) -> list[Step]:
    """Years or longer seasons from means of three months."""
    times = line.times[~(line.times["length"] < 2.5)]
    # Without bounds, a stamp on a month's first day opens its season and one on the last closes it.
    starts = times["month"] - np.select([times["day"] < 2, times["day"] >= 28], [0, 2], 1)
    phase = int((starts % 3).mode()[0])
    seasons = listing(_range_text(phase + 3 * i, 3) for i in range(4))
    (notes.warn if times["length"].isna().any() else notes.tell)(
        f"{label}: its steps were read as the seasons {seasons}."
    )
    parts = {
        start: Part(((file, position),), sum(_days_in(start + i, line.calendar) for i in range(3)))
        for start, file, position in zip(starts, times["file"], times["position"], strict=True)
    }
    first, length = (0, 0) if "month" in spec.average else season(spec)
    if spec.average == "annual" and phase:
        first = phase - 3 * (phase == 2)
        notes.warn(f"{label}: a year is the four seasons of {_range_text(first, 12)}.")
    if not length or length % 3 or first % 3 != phase:
        raise InputError(
            f'{label}: average = "{spec.average}" needs monthly values, but the steps are the '
            f"seasons {seasons}. Choose one or several of those."
        )
    begin, end = min(parts), max(parts)
    if spec.means and len(parts) == 4 and end - begin == 9:  # a climatology wraps round
        wrapped = (begin + (first + i - begin) % 12 for i in range(0, length, 3))
        return [Step((begin + 1) // 12, 0, tuple(parts[start] for start in wrapped))]
    return _whole_years(parts, range(first, first + length, 3), (begin, end), spec, label, notes)


def _months(times: pd.DataFrame, calendar: str, daily: bool) -> dict[int, Part]:
    """The complete months, by their count since year zero."""
    days_apart = times.groupby("month")["day"].diff().median() if daily else 31
    sources: dict[int, list[tuple[int, int]]] = {}
    for month, file, position in times[["month", "file", "position"]].to_numpy().tolist():
        sources.setdefault(month, []).append((file, position))
    months = {
        month: Part(tuple(places), _days_in(month, calendar)) for month, places in sources.items()
    }
    return {
        m: part for m, part in months.items() if (len(part.sources) + 1) * days_apart >= part.days
    }


def _days_in(index: int, calendar: str) -> int:
    calendar = "proleptic_gregorian" if calendar == "standard" else calendar
    year = index // 12 % 400 + 2000  # every calendar repeats within 400 years
    return cftime.datetime(year, index % 12 + 1, 1, calendar=calendar).daysinmonth


def _from_months(
    months: dict[int, Part], times: pd.DataFrame, spec: FieldSpec, label: str, notes: Notes
) -> list[Step]:
    begin, end = int(times["month"].min()), int(times["month"].max())
    if spec.average == "monthly":
        absent = [m for m in range(begin, end + 1) if m not in months and _wanted(m // 12, spec)]
        if absent:
            notes.warn(
                f"{label}: months missing or incomplete: {listing(map(month_text, absent))}."
            )
        return [Step(m // 12, m % 12 + 1, (part,)) for m, part in months.items()]
    first, length = season(spec)
    if spec.means and len(months) == 12 == end - begin + 1:  # a climatology wraps round
        months |= {month + 12: part for month, part in months.items()}
        start = begin + (first - begin) % 12
        return [
            Step(begin // 12, 0, tuple(months[month] for month in range(start, start + length)))
        ]
    return _whole_years(months, range(first, first + length), (begin, end), spec, label, notes)


def _whole_years(
    months: dict[int, Part],
    within: range,
    span: tuple[int, int],
    spec: FieldSpec,
    label: str,
    notes: Notes,
) -> list[Step]:
    """The years that have a part starting in each of the months `within` them."""
    (begin, end), steps, incomplete = span, [], []
    for year in range(begin // 12 - 1, end // 12 + 2):
        wanted = [12 * year + month for month in within]
        if all(month in months for month in wanted):
            steps.append(Step(year, 0, tuple(months[month] for month in wanted)))
        elif wanted[-1] >= begin and wanted[0] <= end and _wanted(year, spec):
            incomplete.append(year)
    if incomplete:
        dropped = counted(len(incomplete), f"incomplete '{spec.average}' year")
        notes.warn(f"{label}: dropped {dropped}: {listing(incomplete)}.")
    return steps
