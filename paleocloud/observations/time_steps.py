"""The time steps of a reconstruction, and which of them each sample falls in."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.messages import InputError, Notes, counted
from paleocloud.readers.fields.time_axis import PRESENT
from paleocloud.study.reconstruct import Reconstruct

MOST_STEPS = 200_000  # more is a mistake in the period or the step
_STEPS_OF_LONE_SAMPLES = 50  # if no record has two samples to show a spacing
_ROUNDING = 1e-6  # years: an age of 100 BP may have become 1849.9999999 CE


def whole_years(years: Floats) -> Floats:
    """The calendar years that the times lie in."""
    return np.floor(years + _ROUNDING)


@dataclass(frozen=True)
class TimeSteps:
    """Steps `step` years apart, oldest first, centred on `labels`.

    `axis` is "year" (CE), "age" (BP) or "none", for a single step without a time. That takes all
    samples, or those within its `window` of years CE.
    """

    axis: str
    labels: Ints
    step: int = 1
    window: tuple[float, float] | None = None

    @classmethod
    def single(cls, settings: Reconstruct) -> "TimeSteps":
        """The study's whole period as one step. All of its last year counts."""
        window: tuple[float, float] | None = None
        if settings.years:
            window = settings.years[0] - _ROUNDING, settings.years[1] + 1 - 2 * _ROUNDING
        elif settings.ages:
            window = PRESENT - settings.ages[0], PRESENT - settings.ages[1]
        return cls("none", np.zeros(1, int), window=window)

    def __len__(self) -> int:
        return len(self.labels)

    def __str__(self) -> str:
        if self.window:
            return f"{round(self.window[0])} to {math.floor(self.window[1])} CE"
        return f"{self.labels[0]} to {self.labels[-1]} {'BP' if self.axis == 'age' else 'CE'}"

    def position(self, years: Floats) -> Floats:
        """Years CE in steps from the first label. On a year axis, all of 1850 counts as 1850."""
        if self.window:
            return np.where((self.window[0] <= years) & (years <= self.window[1]), 0.0, -1.0)
        if self.axis == "none":
            return np.zeros(np.shape(years))
        if self.axis == "age":
            return (self.labels[0] - PRESENT + years) / self.step
        return (whole_years(years) - self.labels[0]) / self.step

    def nearest(self, years: Floats) -> Ints:
        """The step of each year, counting on beyond the period."""
        return np.floor(self.position(years) + 0.5).clip(-(2**30), 2**30).astype(np.int32)

    def index(self, years: Floats) -> Ints:
        """The step of each year, or −1 outside the period."""
        index = np.floor(self.position(years) + 0.5)
        return np.where((index >= 0) & (index < len(self)), index, -1).astype(np.int32)

    @property
    def years(self) -> Ints:
        return PRESENT - self.labels if self.axis == "age" else self.labels

    @property
    def dims(self) -> tuple[str, ...]:
        return () if self.axis == "none" else (self.axis,)

    def coords(self) -> dict[str, xr.Variable]:
        attrs = {
            "long_name": "years before 1950" if self.axis == "age" else "year CE",
            "step_years": self.step,
        }
        return {dim: xr.Variable(dim, self.labels, attrs) for dim in self.dims}

    def along(self, values: np.ndarray, *others: str) -> tuple[tuple[str, ...], np.ndarray]:
        """The dimensions and values of a variable whose first axis is these steps."""
        return (*self.dims, *others), values if self.dims else values[0]


def time_steps(
    proxies: xr.Dataset,
    years: tuple[int, int] | None,
    ages: tuple[int, int] | None,
    step: int | None,
    notes: Notes,
    most: int = MOST_STEPS,
) -> TimeSteps:
    """The study's steps. What it leaves open follows the proxies, in at `most` so many steps."""
    if proxies.attrs["time_axis"] == "none":
        if years or ages or step:
            raise InputError(
                "reconstruct: the proxies have no year or age, so there is no period. Remove "
                "years, ages and step."
            )
        return TimeSteps("none", np.zeros(1, int))
    axis = "year" if years else "age" if ages else proxies.attrs["time_axis"]
    sign = -1 if axis == "age" else 1
    # Counted forwards in time on either axis.
    times = (
        np.round(proxies["year"].values - PRESENT)
        if axis == "age"
        else whole_years(proxies["year"].values)
    )
    period = sorted(sign * end for end in years or ages or ())
    within = (times >= period[0]) & (times <= period[1]) if period else np.ones(len(times), bool)
    shared = (
        _shared_step(times[within].astype(int), proxies["of_record"].values[within])
        if within.any()
        else None
    )
    why = (
        ""
        if step
        else " The step follows the typical record's spacing; reconstruct.step sets another."
    )
    first, last = period or (times.min(), times.max())
    if not step:
        step = shared or _round_step(
            _typical_gap(times[within], proxies["of_record"].values[within])
            or _span(times[within]) / _STEPS_OF_LONE_SAMPLES
        )
        if most < MOST_STEPS and (last - first) / step >= most:
            step = _round_step((last - first) / (most - 2))
    if not period and step != shared:
        first, last = (step * np.floor(end / step + 0.5) for end in (first, last))
    if (last - first) / step >= MOST_STEPS:
        raise InputError(
            f"reconstruct: the period has over {MOST_STEPS:,} steps. Raise `step`, or narrow the period."
        )
    steps = TimeSteps(axis, sign * np.arange(first, last + step / 2, step).astype(int), step)
    notes.tell(f"{counted(len(steps), 'step')} of {counted(step, 'year')}, {steps}.{why}")
    return steps


def _typical_gap(times: np.ndarray, records: Ints) -> float:
    """The median record's median gap, so that no dense record outvotes the others."""
    within = np.diff(records) == 0
    gaps = pd.Series(abs(np.diff(times))[within]).groupby(records[1:][within]).median()
    return float(gaps.median()) if len(gaps) else 0


def _shared_step(times: Ints, records: Ints) -> int | None:
    """The step that the samples already lie on, if they fill most of it."""
    distinct = np.unique(times)
    step = int(np.gcd.reduce(np.diff(distinct))) or 1
    filled = len(distinct) >= (np.ptp(distinct) / step + 1) / 4
    return step if filled and _typical_gap(times, records) <= 2 * step else None


def _span(times: np.ndarray) -> float:
    return float(np.ptp(times)) if times.size else 0


def _round_step(years: float) -> int:
    """The first of 1, 2 or 5 times a power of ten that is no shorter than `years`."""
    return next(m * 10**power for power in range(12) for m in (1, 2, 5) if m * 10**power >= years)
