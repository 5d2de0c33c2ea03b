"""Transfer functions, a sample and a taxon at a time."""

import itertools

import numpy as np
from scipy.special import expit

from tests.textbook.time_slice import terms


def analogue_estimate(sample, modern, climate, k):
    distances = [
        sum((np.sqrt(p) - np.sqrt(q)) ** 2 for p, q in zip(sample, row, strict=True))
        for row in modern
    ]
    best = sorted(range(len(modern)), key=distances.__getitem__)[:k]
    return sum(climate[i] / distances[i] for i in best) / sum(1 / distances[i] for i in best)


def wapls_fit(y, x, components):
    """The fitted values by ter Braak and Juggins's (1993) steps 0 to 7."""
    n, m = y.shape
    weight = y.sum(axis=1) / y.sum()
    mean = sum(weight * x)
    r, axes = x - mean, []
    for _ in range(components):
        u = [sum(y[i, k] * r[i] for i in range(n)) / y[:, k].sum() for k in range(m)]
        r = np.array([sum(y[i, k] * u[k] for k in range(m)) / y[i].sum() for i in range(n)])
        for axis in axes:
            r = r - sum(weight * r * axis) * axis
        r = r - sum(weight * r)
        axes.append(r / np.sqrt(sum(weight * r**2)))
        design, root = np.transpose(axes), np.sqrt(weight)
        fit = mean + design @ np.linalg.lstsq(root[:, None] * design, root * (x - mean))[0]
        r = x - fit
    return fit


def indicator_estimate(present, beta, climates, absences):
    """The posterior mean over `climates`, by listing every assemblage of the same richness."""
    others = [s for s in itertools.product([0, 1], repeat=len(beta)) if sum(s) == sum(present)]
    likelihood = []
    for p in expit(terms(climates) @ beta.T):
        own, *each = (np.where(s, p, 1 - p).prod() for s in (present, *others))
        likelihood.append(own if absences else own / sum(each))
    return np.average(climates, axis=0, weights=likelihood)


def nested_estimates(estimate, climate, fold, candidates):
    """One variable's withheld estimates and errors; `estimate(seen, hidden, candidate)` fits afresh."""
    found, sd = np.zeros((2, len(climate)))
    for outer in set(fold):
        rmse = {}
        for candidate in candidates:
            errors = [
                estimate((fold != outer) & (fold != inner), fold == inner, candidate)
                - climate[fold == inner]
                for inner in set(fold) - {outer}
            ]
            rmse[candidate] = np.sqrt(np.mean(np.concatenate(errors) ** 2))
        best = min(rmse, key=rmse.get)
        found[fold == outer], sd[fold == outer] = (
            estimate(fold != outer, fold == outer, best),
            rmse[best],
        )
    return found, sd
