"""Answers and joint draws, for a result of any method and format.

The mean comes from the result's own maps. Its uncertainty comes from whatever the result holds: joint
errors (`of_linear.py`), draws (`of_draws.py`), or only each step's sd (`of_older_linear.py`).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.messages import InputError, log
from paleocloud.posterior.joint_variables import MARKER
from paleocloud.questions import comparing, words
from paleocloud.questions.means import mean_of
from paleocloud.questions.of_draws import OfDraws
from paleocloud.questions.of_linear import OfLinear
from paleocloud.questions.of_older_linear import OfOlderLinear
from paleocloud.questions.question import Period, Question, periods, question_of
from paleocloud.questions.reconstruction import Reconstruction
from paleocloud.questions.uncertainty import INDEPENDENT_STEPS, Uncertainty

_LONG_NAMES = {
    "mean": "posterior mean",
    "sd": "posterior standard deviation",
    "lower": "lower end of the 90% interval",
    "upper": "upper end of the 90% interval",
    "probability_above": "probability of being above zero",
}


def uncertainty_of(reconstruction: Reconstruction) -> Uncertainty:
    result = reconstruction.result
    if MARKER in result:
        return OfLinear(reconstruction)
    if result.attrs.get("format_version", 4) < 4 and "converged" not in result.attrs:
        return OfOlderLinear(reconstruction)
    return OfDraws(reconstruction)


def answer(reconstruction: Reconstruction, question: Question) -> xr.Dataset:
    """Without attributes."""
    uncertainty = uncertainty_of(reconstruction)
    mean = mean_of(reconstruction, question)
    return xr.Dataset({"mean": mean} | uncertainty.spread(question, mean))


def drawn(
    reconstruction: Reconstruction, question: Question, count: int, seed: int
) -> xr.DataArray:
    """Joint draws of what is asked, without attributes."""
    draws = uncertainty_of(reconstruction).draws(question.area, count, seed)

    def summed(weights: np.ndarray) -> xr.DataArray:
        steps = np.flatnonzero(weights)
        return (draws.isel(step=steps) * xr.Variable("step", weights[steps])).sum(
            "step", skipna=False
        )

    if question.weights is not None:
        return summed(question.weights).assign_coords(draw=np.arange(count))
    draws = draws if question.less is None else draws - summed(question.less)
    time = reconstruction.time
    return draws.rename(step=time).assign_coords(
        {"draw": np.arange(count), time: reconstruction.result[time]}
    )


@dataclass(frozen=True)
class Inquiry:
    """A question to one result, and perhaps to a second, whose answer is taken from the first's."""

    asked: list[tuple[Reconstruction, Question]]
    period: Period | None
    less: Period | None

    @classmethod
    def of(
        cls, result: object, field: str | None, mean_over: object, less: object = None, **when: Any
    ) -> "Inquiry":
        """`when` has any of `years`, `ages`, `less_years` and `less_ages`."""
        first, (period, earlier) = Reconstruction.of(result, field), periods(**when)
        if less is None:
            return cls([(first, question_of(first, mean_over, period, earlier))], period, earlier)
        other = comparing.other_of(first, less)
        if not (first.time and other.time and earlier):
            comparing.require_one_baseline(first, other)
        if first.time == other.time or (first.time and other.time):
            spans = [(period, earlier), (period, earlier)]
        elif period and earlier:
            raise InputError("less: only one of the two results has time. Give one period.")
        else:  # the period is that of whichever has time
            spans = [((period or earlier) if one.time else None, None) for one in (first, other)]
            period, earlier = period or earlier, None
        asked = [
            (one, question_of(one, mean_over, *span))
            for one, span in zip((first, other), spans, strict=True)
        ]
        return cls(asked, period, earlier)

    def answer(self) -> xr.Dataset:
        found, *others = (answer(*asked) for asked in self.asked)
        if others:
            found = comparing.difference(found, others[0], *(one for one, _ in self.asked))
        found.attrs = self._attrs()
        for key, long_name in _LONG_NAMES.items():
            units = "1" if key == "probability_above" else found.attrs["units"]
            found[key].attrs = {"long_name": long_name, "units": units}
        return found.assign_attrs(summary=words.sentence(found, self._subject(), self._against()))

    def draws(self, count: int, seed: int) -> xr.DataArray:
        for key, value, least in (("count", count, 1), ("seed", seed, 0)):
            if not isinstance(value, int | np.integer) or value < least:
                raise InputError(
                    f"{key}: {value!r} is not a whole number of at least {least}. Give one."
                )
        found, *others = (drawn(*asked, count, seed + n) for n, asked in enumerate(self.asked))
        if others:
            found = found - comparing.aligned(others[0], *(one for one, _ in self.asked))
        attrs = {"long_name": f"posterior draws of {self._subject()}"} | self._attrs()
        return found.rename(self.asked[0][0].field).assign_attrs(attrs)

    def _attrs(self) -> dict[str, str]:
        (first, _), against = self.asked[0], self._against()
        return {
            "field": first.field,
            "units": first.units,
            "baseline": f"anomaly from {against}" if against else first.about["baseline"],
            "caveats": " ".join(dict.fromkeys(self._caveats())),
        }

    def _subject(self) -> str:
        first, question = self.asked[0]
        subject = words.subject(first, question.area)
        return f"{subject} in {self.period}" if self.period and first.time else subject

    def _against(self) -> str:
        earlier = str(self.less or "")
        if len(self.asked) == 1:
            return earlier
        (first, _), (other, _) = self.asked
        title = other.result.attrs.get("title", "the other result")
        if earlier:
            return f"{title}, with each taken less its own {earlier}"
        return f"{title} in {self.period}" if self.period and not first.time else title

    def _caveats(self) -> Iterator[str]:
        for reconstruction, question in self.asked:
            if reconstruction.result.attrs.get("converged") == "no":
                yield f"The chains of {reconstruction.title} have not converged, so do not use these numbers."
            several = question.weights is None or np.count_nonzero(question.weights) > 1
            if (
                several
                and len(reconstruction.years) > 1
                and uncertainty_of(reconstruction).independent_steps
            ):
                yield INDEPENDENT_STEPS
        if len(self.asked) > 1:
            yield from comparing.assumptions(*(one for one, _ in self.asked))


def announce(attrs: dict[Any, Any]) -> None:
    """Warn of what an answer or its draws assume."""
    if attrs["caveats"]:
        log.warning(attrs["caveats"])
