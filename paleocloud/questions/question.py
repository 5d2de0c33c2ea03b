"""What is asked of a reconstruction: weights on its cells, and weights on its steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.messages import InputError
from paleocloud.posterior.change import era
from paleocloud.prepare.fields import regions
from paleocloud.questions.reconstruction import Reconstruction
from paleocloud.readers.ages import PRESENT
from paleocloud.study.base import Ages, Section, Years
from paleocloud.study.inputs import AnyRegion, Region
from paleocloud.study.load import checked


@dataclass(frozen=True)
class Area:
    """A region's `weights` on the cells. If the result holds its mean, that is number `stored`:
    0 for the whole field, and then the indices. Older results lack those indices' weights."""

    words: str
    weights: Floats | None
    stored: int | None


@dataclass(frozen=True)
class Period:
    """From the `first` to the `last` year CE, which were given on an `axis`, "year" or "age"."""

    first: int
    last: int
    axis: str

    @classmethod
    def of(cls, years: tuple[int, int] | None, ages: tuple[int, int] | None) -> "Period | None":
        if ages:
            return cls(PRESENT - ages[0], PRESENT - ages[1], "age")
        return cls(*years, "year") if years else None

    def __str__(self) -> str:
        ends = (self.first, self.last)
        return era(self.axis, *(PRESENT - end if self.axis == "age" else end for end in ends))

    def weights(self, reconstruction: Reconstruction, key: str, *, whole: bool = True) -> Floats:
        """Equal ones on the steps that lie in it. It may have to lie in the result as a `whole`."""
        years, title = reconstruction.years, reconstruction.title
        if not reconstruction.time:
            raise InputError(
                f"{key}: no step lies in {self}; {title} has no time. Remove the period."
            )
        step, span = reconstruction.step_years, Period(years[0], years[-1], self.axis)
        within = (self.first <= years) & (years <= self.last)
        if not within.any():
            raise InputError(
                f"{key}: no step lies in {self}; {title} has one every {step:,} years in {span}. "
                "Change or widen the period."
            )
        if whole and (self.first <= years[0] - step or self.last >= years[-1] + step):
            raise InputError(
                f"{key}: {self} reaches beyond {title}, which spans {span}. Narrow it."
            )
        return within / within.sum()


@dataclass(frozen=True)
class Question:
    """Without an `area` it is about each cell, and without a `period` about each step. `period` and
    `less` are weights on the steps. The one step of a result without time is its period."""

    area: Area | None
    period: Floats | None
    less: Floats | None = None

    @property
    def weights(self) -> Floats | None:
        """On the steps, if the answer is one sum of them."""
        if self.period is None or self.less is None:
            return self.period
        return self.period - self.less

    def as_stored(self) -> Ints | slice | None:
        """The steps whose own values are asked for, if nothing is summed in time."""
        if self.less is not None:
            return None
        if self.period is None:
            return slice(None)
        steps = np.flatnonzero(self.period)
        return steps[0] if len(steps) == 1 else None


class _Periods(Section):
    years: Years | None = None
    ages: Ages | None = None
    less_years: Years | None = None
    less_ages: Ages | None = None


class _Place(BaseModel):
    mean_over: AnyRegion


def periods(**keys: Any) -> tuple[Period | None, Period | None]:
    """The period and the one to take from it. One year stands for a period of that year."""
    given = {
        key: np.broadcast_to(value, 2).tolist()
        if np.ndim(value) == 0
        else np.asarray(value).tolist()
        for key, value in keys.items()
        if value is not None
    }
    for years, ages in (("years", "ages"), ("less_years", "less_ages")):
        if years in given and ages in given:
            raise InputError(f"{ages}: {years} is given too. Keep one.")
    ends = checked(_Periods, given, "question")
    return Period.of(ends.years, ends.ages), Period.of(ends.less_years, ends.less_ages)


def area_of(reconstruction: Reconstruction, mean_over: object) -> Area | None:
    """`mean_over` is a region, or the name of one of the result's indices."""
    if mean_over is None:
        return None
    result, name, count = (
        reconstruction.result,
        f"{reconstruction.field}_index_weight",
        reconstruction.area.size,
    )
    stored = [np.nan_to_num(reconstruction.area)]
    if name in result:
        stored += list(np.nan_to_num(result[name].values.reshape(-1, count)))
    if isinstance(mean_over, str) and mean_over in reconstruction.indices:
        number = 1 + reconstruction.indices.index(mean_over)
        return Area(f"the region {mean_over}", stored[number] if name in result else None, number)
    region = checked(_Place, {"mean_over": mean_over}, "question").mean_over
    lat, lon = reconstruction.centres
    weights = stored[0] * regions.inside(region, lat, lon)
    if not weights.sum() > 0:
        valid = stored[0] > 0
        raise InputError(
            f"mean_over: the region ({region}) is empty: no cell of {reconstruction.field} has its centre "
            f"there. They span {regions.extent(lat[valid], lon[valid])}. Widen the region."
        )
    weights /= weights.sum()
    same = (n for n, known in enumerate(stored) if np.allclose(known, weights, rtol=1e-5, atol=0))
    return Area("" if region == Region() else str(region), weights, next(same, None))


def question_of(
    reconstruction: Reconstruction, mean_over: object, period: Period | None, less: Period | None
) -> Question:
    area = area_of(reconstruction, mean_over)
    weights = [
        span.weights(reconstruction, f"{prefix}{span.axis}s") if span else None
        for prefix, span in (("", period), ("less_", less))
    ]
    return Question(area, weights[0] if reconstruction.time else np.ones(1), weights[1])
