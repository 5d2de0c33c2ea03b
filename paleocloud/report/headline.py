"""A reconstruction's headline changes in plain words. They are what `ask` gives."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.messages import InputError
from paleocloud.posterior.change import Change, time_dim, when
from paleocloud.posterior.interface import ENSEMBLE_MEAN
from paleocloud.questions import answers, words
from paleocloud.questions.answers import uncertainty_of
from paleocloud.questions.of_older_linear import OfOlderLinear
from paleocloud.questions.question import Question, area_of
from paleocloud.questions.reconstruction import Reconstruction
from paleocloud.questions.uncertainty import INDEPENDENT_STEPS, of_normal

_MANY_STEPS = 300
_SHIFTS = xr.Dataset({"mean": 1, "sd": 0, "lower": 1, "upper": 1})  # what moves with the baseline


def answer(change: Change) -> Iterator[str]:
    result, time, mean = (
        change.result,
        time_dim(change.result),
        np.atleast_1d(change.area_mean()[0]),
    )
    field = Reconstruction.of(result, change.name)
    subject = words.subject(field, area_of(field, "global"))
    if len(mean) == 1 and (not change.label or change.label == ENSEMBLE_MEAN):
        found = _asked(change, field, range(1))
        moved = f", which is {words.value(mean[0], found, field.units, signed=True)} from {change.label}"
        absolute = words.amount(found + change.area_reference * _SHIFTS, field.units, signed=False)
        yield f"The {subject} was {absolute}{moved * bool(change.label)}."
        return

    def amount(steps: range) -> str:
        return words.amount(_asked(change, field, steps), field.units, signed=True)

    if len(mean) == 1:
        found = _asked(change, field, range(1))
        changed = words.amount(found, field.units, signed=True)
        yield f"Against {change.label}, the {subject} was {changed}.{_of_members(change, field, found)}"
        return
    labels, known = result[time].values, result["record_count"].values > 0
    steps = np.flatnonzero(known | ~known.any())
    extremes = {steps[mean[steps].argmin()]: "lowest", steps[mean[steps].argmax()]: "highest"}
    if change.steps == 1 and len(extremes) > 1:  # the reference itself is no news
        extremes.pop(len(mean) - 1, None)
    said = [
        f"{amount(range(i, i + 1))} at its {word}, {'at' if time == 'age' else 'in'} "
        + when(result, labels[i])
        for i, word in sorted(extremes.items())
    ]
    yield f"Against {change.label}, the {subject} was {', and '.join(said)}."
    if len(mean) > _MANY_STEPS:
        run = 100 if len(mean) >= 1000 else 30
        means = np.convolve(mean, np.ones(run) / run, "valid")
        i, years = int(abs(means).argmax()), run * field.step_years
        span = "century was" if years == 100 else f"{years:,} years were"
        ends = ("coldest", "warmest") if field.units == "degC" else ("lowest", "highest")
        yield (
            f"The {ends[int(means[i] > 0)]} {span} {when(result, labels[i], labels[i + run - 1])}, "
            f"at {amount(range(i, i + run))}."
        )
        if uncertainty_of(field).independent_steps:
            yield INDEPENDENT_STEPS
        elif isinstance(uncertainty_of(field), OfOlderLinear):
            yield "That interval is an upper bound, as the result does not say how steps covary."
    if change.caveat:
        yield f"These intervals {change.caveat}."


def _of_members(change: Change, field: Reconstruction, answer: xr.Dataset) -> str:
    """What a time slice's ensemble says by itself, which shows what the records have added."""
    if (members := change.result.get(f"{change.name}_area_mean_member")) is None:
        return ""
    changes = members.values - change.area_reference
    lowest, highest = (
        words.value(end, answer, "", signed=True) for end in (min(changes), max(changes))
    )
    mean = words.value(changes.mean(), answer, field.units, signed=True)
    return f" The {len(changes)} models alone give {mean} on average, and range from {lowest} to {highest}."


def _asked(change: Change, field: Reconstruction, steps: range) -> xr.Dataset:
    """The area mean's change in some steps, as `ask` gives it."""
    count, shares = len(field.years), np.ones(len(steps)) / len(steps)
    period, youngest = np.zeros((2, count))
    period[steps], youngest[count - change.steps :] = shares, 1 / max(change.steps, 1)
    question = Question(area_of(field, "global"), period, youngest if change.steps else None)
    try:
        found = answers.answer(field, question)[["mean", "sd", "lower", "upper"]]
    except (
        InputError
    ):  # the result is too old to tell, but the sd of a mean is at most the mean of the sds
        mean, sd = (
            xr.DataArray(np.atleast_1d(series)[steps] @ shares) for series in change.area_mean()
        )
        return xr.Dataset({"mean": mean} | of_normal(mean, sd))
    return found if change.steps else found - change.area_reference * _SHIFTS
