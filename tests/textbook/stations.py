"""Mauger et al. (2013), eq. 5 to 7, as printed: every candidate's series is updated."""

import numpy as np


def one_realisation(variables, sample, count, existing=(), replicates=True, priority=1):
    """Picks, and each variable's variance explained after each. A variable is (x, index, noise)."""
    n, states = len(sample), []
    for x, index, noise in variables:
        x, j = x.take(sample, axis=1), index[sample]
        x -= x.mean(axis=1, keepdims=True)
        states.append((x, j - j.mean(), noise, j.var(ddof=1)))

    def add(site):
        for x, j, noise, _ in states:
            station = x[site].copy()
            innovation = station @ station / (n - 1) + noise[site]
            step = 1 / (1 + np.sqrt(noise[site] / innovation)) / innovation / (n - 1)
            x -= np.outer(step * (x @ station), station)
            j -= step * (j @ station) * station
        return [1 - j.var(ddof=1) / first for _, j, _, first in states]

    for site in existing:
        add(site)
    picks, explained = [], []
    for turn in range(count):
        x, j, noise, _ = states[turn % len(states)]
        score = priority * (x @ j / (n - 1)) ** 2 / (np.einsum("gt,gt->g", x, x) / (n - 1) + noise)
        if not replicates:
            score[[*existing, *picks]] = -1
        picks.append(int((score >= score.max() * (1 - 1e-9)).argmax()))
        explained.append(add(picks[-1]))
    return picks, np.array(explained)
