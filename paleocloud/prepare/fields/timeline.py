"""The time steps of a run's files in one order, with each time once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.messages import InputError, Notes, counted
from paleocloud.readers.fields.stamps import Stamps
from paleocloud.readers.fields.time_axis import read_stamps
from paleocloud.study.inputs import FieldSpec

Place = tuple[int, int]
"""A file, and a position along its time axis."""


@dataclass(frozen=True)
class Timeline:
    """`times` has a row a step: `file`, `position`, `month` since year zero, `day` and, where
    bounds give it, `length` in months."""

    times: pd.DataFrame
    months_apart: float
    calendar: str


def month_text(index: int) -> str:
    """A count of months since year zero, as 1850-01."""
    return f"{index // 12:04d}-{index % 12 + 1:02d}"


def stamps_of(
    dataset: xr.Dataset, dim: str | None, file: str, spec: FieldSpec, notes: Notes
) -> Stamps:
    return read_stamps(
        dataset, dim, file, notes, means=spec.means, units=spec.time_units, calendar=spec.calendar
    )


def timeline(stamps: Sequence[Stamps], spec: FieldSpec, label: str, notes: Notes) -> Timeline:
    tables = [
        pd.DataFrame({"month": 12 * s.year + s.month - 1, "day": s.day, "file": file}).assign(
            length=np.nan if s.length is None else s.length
        )
        for file, s in enumerate(stamps)
    ]
    times = pd.concat(tables).rename_axis("position").reset_index()
    times = times.sort_values(["month", "day"], kind="stable", ignore_index=True)
    at = times["month"] + times["day"] / 30.4
    # Within a file if it can be: two files may stamp the same month on different days.
    gaps = next(
        (g[g > 0] for g in (at.groupby(times["file"]).diff(), at.diff()) if g.max() > 0), [12]
    )
    apart = float(np.median(gaps))
    if apart > 0.75 and _stamps_close(times, stamps, spec, label, notes):
        times["month"] -= 1
        times["day"] = 30.0
    return Timeline(times, apart, stamps[0].calendar)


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


def without_repeats(
    line: Timeline,
    in_use: tuple[float, float],
    names: Sequence[str],
    same: Callable[[list[Place], list[Place]], bool],
    overlap: str | None,
    notes: Notes,
) -> Timeline:
    """Each time once. Repeats in the months `in_use` must hold the `same` maps, or be chosen from."""
    times = line.times
    period = times["month"] // 12 if line.months_apart > 11 else times["month"]
    times = times.assign(
        key=period + (times["day"] / 40 if line.months_apart <= 0.75 else 0),
        start=times.groupby("file")["month"].transform("min"),
    )
    ranked = times.sort_values(["start", "file", "position"], ascending=overlap != "last")
    repeats = ranked[ranked.duplicated("key")].sort_index()
    kept = times.drop(repeats.index)
    used = repeats[repeats["month"].between(*in_use)]
    if len(used):
        originals = kept.set_index("key").loc[used["key"]]
        places = [list(zip(t["file"], t["position"], strict=True)) for t in (originals, used)]
        files = " and ".join(dict.fromkeys(names[steps[0][0]] for steps in places))
        first = month_text(used["month"].iloc[0])
        if not overlap and not same(*places):
            raise InputError(
                f"{files}: two time steps fall at {first}, with different values. If they are one "
                'run, choose with overlap = "first" or "last"; if several, set members = "files". '
                "Else check `time_units` and `calendar`."
            )
        which = f"the {overlap} was used" if overlap else "they are equal, and count once"
        notes.warn(f"{files}: {counted(len(used), 'time step')} repeated, from {first}; {which}.")
    return Timeline(kept, line.months_apart, line.calendar)
