"""Which of the files' time steps make up each step of a field, and with what weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cftime
import numpy as np
import pandas as pd

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.readers.fields.time_axis import Stamps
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


def schedule(
    stamps: Sequence[Stamps], names: Sequence[str], spec: FieldSpec, label: str, notes: Notes
) -> list[Step]:
    """The steps of the field that `spec` asks for, oldest first."""
    times = _in_order(stamps, names)
    gaps = np.diff(times["month"] + times["day"] / 30.4)
    months_apart = float(np.median(gaps)) if len(gaps) else 12
    if months_apart > 0.75 and _stamps_close(times, stamps, spec, label, notes):
        times["month"] -= 1
    if months_apart > 11:
        steps = _yearly(times, names, spec, label)
    elif months_apart < 1.5:
        months = _months(times, names, stamps[0].calendar, daily=months_apart <= 0.75)
        steps = _from_months(months, times, spec, label, notes)
    else:
        raise InputError(
            f"{label}: its steps are about {months_apart:.0f} months apart. "
            "Give daily, monthly or yearly values."
        )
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


def month_text(index: int) -> str:
    """A count of months since year zero, as 1850-01."""
    return f"{index // 12:04d}-{index % 12 + 1:02d}"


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


def _in_order(stamps: Sequence[Stamps], names: Sequence[str]) -> pd.DataFrame:
    tables = [
        pd.DataFrame({"month": 12 * s.year + s.month - 1, "day": s.day, "file": file})
        for file, s in enumerate(stamps)
    ]
    times = pd.concat(tables).rename_axis("position").reset_index()
    times = times.sort_values(["month", "day"], kind="stable", ignore_index=True)
    _refuse_repeats(times, times[["month", "day"]], names)
    return times


def _refuse_repeats(
    times: pd.DataFrame, keys: pd.DataFrame | pd.Series, names: Sequence[str]
) -> None:
    repeated = times[keys.duplicated(keep=False)]
    if len(repeated):
        files = " and ".join(dict.fromkeys(names[file] for file in repeated["file"][:2]))
        raise InputError(
            f"{files}: two time steps fall at {month_text(repeated['month'].iloc[0])}. Name files "
            "of one run that do not overlap, and check the time axis and its calendar."
        )


def _stamps_close(
    times: pd.DataFrame, stamps: Sequence[Stamps], spec: FieldSpec, label: str, notes: Notes
) -> bool:
    """Whether stamps on the first of a month stand for the interval before them."""
    if not all(s.edge for s in stamps):
        return False
    if spec.time_stamp:
        return spec.time_stamp == "end"
    first, last = times["month"].iloc[[0, -1]] % 12
    if (first, last) == (1, 0) or all(s.closing for s in stamps):
        why = "they run from February to January" if first == 1 else "NCAR's models write them so"
        notes.warn(
            f"{label}: stamps on the first of a month were read as the end of the month before, "
            f'since {why}. If that is wrong, set time_stamp = "start".'
        )
        return True
    notes.tell(f"{label}: stamps on the first of a month were read as the start of their interval.")
    return False


def _yearly(times: pd.DataFrame, names: Sequence[str], spec: FieldSpec, label: str) -> list[Step]:
    if spec.average != "annual":
        raise InputError(
            f'{label}: average = "{spec.average}" needs monthly values, but the steps are a year '
            "or more apart. Remove `average`, or use monthly data."
        )
    _refuse_repeats(times, times["month"] // 12, names)
    rows = times[["month", "file", "position"]].to_numpy().tolist()
    return [Step(month // 12, 0, (Part(((file, position),)),)) for month, file, position in rows]


def _months(
    times: pd.DataFrame, names: Sequence[str], calendar: str, daily: bool
) -> dict[int, Part]:
    """The complete months, by their count since year zero."""
    if not daily:
        _refuse_repeats(times, times["month"], names)
    days_apart = times.groupby("month")["day"].diff().median() if daily else 31
    sources: dict[int, list[tuple[int, int]]] = {}
    for month, file, position in times[["month", "file", "position"]].to_numpy().tolist():
        sources.setdefault(month, []).append((file, position))
    months = {
        month: Part(tuple(found), _days_in(month, calendar)) for month, found in sources.items()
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
    if spec.members and len(months) == 12 == end - begin + 1:  # a climatology wraps round
        months |= {month + 12: part for month, part in months.items()}
        start = begin + (first - begin) % 12
        return [
            Step(begin // 12, 0, tuple(months[month] for month in range(start, start + length)))
        ]
    steps, incomplete = [], []
    for year in range(begin // 12 - 1, end // 12 + 1):
        wanted = range(12 * year + first, 12 * year + first + length)
        if all(month in months for month in wanted):
            steps.append(Step(year, 0, tuple(months[month] for month in wanted)))
        elif wanted[-1] >= begin and wanted[0] <= end and _wanted(year, spec):
            incomplete.append(year)
    if incomplete:
        dropped = counted(len(incomplete), f"incomplete '{spec.average}' year")
        notes.warn(f"{label}: dropped {dropped}: {listing(incomplete)}.")
    return steps
