"""Offer each change its neighbour's place, with the samples' ages summed out.

An abrupt change that fits in either of two steps makes two modes, which this moves between. The
prior does not mind the changes' order, and only the step between the two is affected.
"""

import math

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.space_time.filters import compiled


@compiled
def exchanged(
    seen: Floats,
    point: Ints,
    values: Floats,
    precision: Floats,
    choices: Ints,
    log_odds: Floats,
    steps: Ints,
    thresholds: Floats,
) -> tuple[Bools, Floats]:
    """Whether the changes on either side of each of `steps`, in turn, swap; and the ages' log odds after.

    `seen`, (step, point), is the field, and is changed. `choices` and `log_odds` are (sample, choice).
    """
    count, width = choices.shape
    odds, totals, tried = np.empty((count, width)), np.empty(count), np.empty((count, 2))
    column, swaps = np.zeros((len(seen), count), np.int16), np.zeros(len(steps), np.bool_)
    for i in range(count):
        for j in range(width):
            misfit = values[i] - seen[choices[i, j], point[i]]
            odds[i, j] = log_odds[i, j] - precision[i] * misfit**2 / 2
            if log_odds[i, j] > -np.inf:
                column[choices[i, j], i] = j + 1
        totals[i] = _log_total(odds, i, 0, odds[i, 0])
    for turn, t in enumerate(steps):
        change = 0.0
        for i in range(count):
            if column[t, i]:
                own = column[t, i] - 1
                other = seen[t - 1, point[i]] + seen[t + 1, point[i]] - seen[t, point[i]]
                tried[i, 0] = log_odds[i, own] - precision[i] * (values[i] - other) ** 2 / 2
                tried[i, 1] = _log_total(odds, i, own, tried[i, 0])
                change += tried[i, 1] - totals[i]
        if change > thresholds[turn]:
            swaps[turn] = True
            for i in range(count):
                if column[t, i]:
                    odds[i, column[t, i] - 1], totals[i] = tried[i, 0], tried[i, 1]
            for k in range(seen.shape[1]):
                seen[t, k] = seen[t - 1, k] + seen[t + 1, k] - seen[t, k]
    return swaps, odds


@compiled
def _log_total(odds: Floats, row: int, column: int, instead: float) -> float:
    """The log of a row's summed odds, with one of them replaced."""
    if odds.shape[1] == 1:
        return instead
    top = instead
    for j in range(odds.shape[1]):
        if j != column:
            top = max(top, odds[row, j])
    total = 0.0
    for j in range(odds.shape[1]):
        below = (instead if j == column else odds[row, j]) - top
        if below > -37:  # less is lost in rounding
            total += math.exp(below)
    return top + math.log(total)
