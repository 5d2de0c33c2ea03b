"""A transfer function's errors, by spatial block cross-validation of the modern samples.

Neighbours share both their climate and their flora, so samples withheld at random are predicted
too well (Telford and Birks 2009).
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints

FOLDS = 10  # the usual number, which leaves nine tenths of the blocks to train on

Predict = Callable[[Bools], Floats]
"""This estimates the marked modern samples from all the others, as (candidate, sample, variable).
A candidate is a number of analogues or of components."""


def blocks_of(lat: Floats, lon: Floats, size_deg: float) -> Ints:
    boxes = np.floor(np.column_stack([lat, (lon + 180) % 360 - 180]) / size_deg)
    return np.unique(boxes, axis=0, return_inverse=True)[1].ravel()


def folds_of(block: Ints) -> Ints:
    """Deal whole blocks into folds, largest first."""
    rank = np.argsort(np.argsort(-np.bincount(block), kind="stable"))
    return rank[block] % FOLDS


@dataclass(frozen=True)
class Withheld:
    """`estimate` and `sd`, (sample, variable), owe nothing to the sample's own fold. `choice`,
    (variable,), is the best candidate over all folds, for use on fossils."""

    estimate: Floats
    sd: Floats
    choice: Ints


def withheld(predict: Predict, climate: Floats, fold: Ints, nested: bool = True) -> Withheld:
    """Cross-validate, with each fold's candidate and error from a nested run over the other folds.

    A function with a single candidate need not be `nested`: the other folds' errors then serve.
    """
    folds, variables = range(fold.max() + 1), np.arange(climate.shape[1])
    outer = [predict(fold == f) for f in folds]
    squares = np.array([((outer[f] - climate[fold == f]) ** 2).sum(axis=1) for f in folds])
    inner = squares.sum(axis=0) - squares
    if nested:
        inner[:] = 0
        for a, b in itertools.combinations(folds, 2):
            both = (fold == a) | (fold == b)
            errors = (predict(both) - climate[both]) ** 2
            inner[a] += errors[:, fold[both] == b].sum(axis=1)
            inner[b] += errors[:, fold[both] == a].sum(axis=1)
    estimate, sd = np.empty((2, *climate.shape))
    for f in folds:
        estimate[fold == f] = outer[f][inner[f].argmin(axis=0), :, variables].T
        sd[fold == f] = np.sqrt(inner[f].min(axis=0) / (fold != f).sum())
    return Withheld(estimate, sd, squares.sum(axis=0).argmin(axis=0))


def shared_sd(errors: Floats, block: Ints) -> Floats:
    """Estimate each variable's sd of b in error[i] = b[block[i]] + e[i], where e is independent.

    The product of two errors in one block has the expectation var(b).
    """
    count = np.bincount(block)
    pairs = np.array([np.bincount(block, e) ** 2 - np.bincount(block, e**2) for e in errors.T])
    total = (pairs / np.maximum(count - 1, 1)).sum(axis=1)
    return np.sqrt(np.maximum(total, 0) / max(count[count > 1].sum(), 1))
