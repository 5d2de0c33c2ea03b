"""Metropolis moves that swap neighbouring changes C[t] − C[t − 1], with the ages summed out.

An abrupt change that fits in either of two steps makes the posterior bimodal, and a swap crosses
between the peaks. The changes are exchangeable a priori, and only the step between the two is affected.
"""

import math

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.space_time.filters import compiled

_NEGLIGIBLE = -37  # exp(−37) is lost in rounding when it is added to 1


@compiled
def swap_changes(
    field: Floats,
    point: Ints,
    values: Floats,
    precision: Floats,
    choices: Ints,
    log_odds: Floats,
    steps: Ints,
    thresholds: Floats,
) -> tuple[Bools, Floats]:
    """Try a swap about each of `steps` in turn. Give which were accepted, and the ages' log odds after.

    `field`, (step, point), is changed in place. `choices` and their prior `log_odds` are (sample,
    choice). `thresholds` are the logs of uniform draws.
    """
    count, width = choices.shape
    odds, totals, proposed = np.empty((count, width)), np.empty(count), np.empty((count, 2))
    column, swaps = np.zeros((len(field), count), np.int16), np.zeros(len(steps), np.bool_)
    for i in range(count):
        for j in range(width):
            misfit = values[i] - field[choices[i, j], point[i]]
            odds[i, j] = log_odds[i, j] - precision[i] * misfit**2 / 2
            if log_odds[i, j] > -np.inf:
                column[choices[i, j], i] = j + 1  # zero marks a step that the sample cannot be in
        totals[i] = _log_total(odds, i, 0, odds[i, 0])
    for turn, t in enumerate(steps):
        log_ratio = 0.0
        for i in range(count):
            if column[t, i]:
                choice = column[t, i] - 1
                swapped = field[t - 1, point[i]] + field[t + 1, point[i]] - field[t, point[i]]
                proposed[i, 0] = log_odds[i, choice] - precision[i] * (values[i] - swapped) ** 2 / 2
                proposed[i, 1] = _log_total(odds, i, choice, proposed[i, 0])
                log_ratio += proposed[i, 1] - totals[i]
        if log_ratio > thresholds[turn]:
            swaps[turn] = True
            for i in range(count):
                if column[t, i]:
                    odds[i, column[t, i] - 1], totals[i] = proposed[i, 0], proposed[i, 1]
            for k in range(field.shape[1]):
                field[t, k] = field[t - 1, k] + field[t + 1, k] - field[t, k]
    return swaps, odds


@compiled
def _log_total(odds: Floats, row: int, column: int, replacement: float) -> float:
    """Give the log of a row's summed odds, with one of them replaced."""
    if odds.shape[1] == 1:
        return replacement
    largest = replacement
    for j in range(odds.shape[1]):
        if j != column:
            largest = max(largest, odds[row, j])
    total = 0.0
    for j in range(odds.shape[1]):
        below = (replacement if j == column else odds[row, j]) - largest
        if below > _NEGLIGIBLE:
            total += math.exp(below)
    return largest + math.log(total)
