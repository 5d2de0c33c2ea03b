"""The greedy choice of sites. Comboul et al. (2015), algorithm 2.

The next pick is the allowed site s with the highest

    score[s] = mean over realisations of gain[s] × weight[s] / cost[s]
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints

TIED = 1e-9  # scores this close, relatively, differ by rounding alone
Picks = tuple[int, ...]  # a site for each record, in the order of assimilation


@dataclass(frozen=True)
class Rules:
    """What may be picked. `weight` and `cost` are (site,); `existing` sites are already paid for."""

    weight: Floats
    cost: Floats
    existing: Picks = ()
    count: int | None = None
    budget: float | None = None
    replicates: bool = True

    @property
    def most_picks(self) -> int:
        affordable = int(self.budget / self.cost.min() * (1 + TIED)) if self.budget else None
        limits = (self.count, affordable, None if self.replicates else len(self.cost))
        return min(limit for limit in limits if limit is not None)

    def allowed(self, picks: Sequence[int]) -> Bools:
        """The sites that could follow `picks`."""
        allowed = self.weight > 0
        if self.count is not None and len(picks) >= self.count:
            allowed[:] = False
        if self.budget is not None:
            allowed &= self.cost[list(picks)].sum() + self.cost <= self.budget * (1 + TIED)
        if not self.replicates:
            allowed[[*self.existing, *picks]] = False
        return allowed

    def scores(self, gains: Floats, picks: Sequence[int]) -> Floats:
        """Weighted gain for the cost, along the last axis; −∞ for a site that is not allowed."""
        return np.where(
            self.allowed(picks), np.maximum(gains, 0) * self.weight / self.cost, -np.inf
        )


def first_best(scores: Floats) -> Ints:
    """The largest of non-negative `scores` along the last axis; ties go to the first listed."""
    return (scores >= scores.max(axis=-1, keepdims=True) * (1 - TIED)).argmax(axis=-1)


@dataclass(frozen=True)
class NetworkScore:
    """A network's score: the mean gain of each possible next record, (site,), and for each
    realisation the variance explained so far and the site that it would pick next by itself."""

    gains: Floats
    explained: Floats
    favourite: Ints


Scorer = Callable[[Picks], NetworkScore]
"""The score of the existing sites followed by the given picks."""


def greedy(score_of: Scorer, rules: Rules) -> Iterator[tuple[Picks, NetworkScore]]:
    """Yield the picks so far with their score, from none until the rules allow no more."""
    picks: Picks = ()
    while True:
        score = score_of(picks)
        yield picks, score
        if not rules.allowed(picks).any():
            return
        picks = (*picks, int(first_best(rules.scores(score.gains, picks))))


def swap(score_of: Scorer, rules: Rules, picks: Picks) -> Picks:
    """Exchange single picks for the best record given all the others, while that explains more."""
    explained, position, unchanged = score_of(picks).explained.mean(), 0, 0
    while unchanged < len(picks):
        position %= len(picks)
        others = picks[:position] + picks[position + 1 :]
        best = int(first_best(rules.scores(score_of(others).gains, others)))
        if (
            best != picks[position]
            and (new := score_of((*others, best)).explained.mean()) > explained + TIED
        ):
            picks, explained, unchanged = (*others, best), new, 0
        else:
            position, unchanged = position + 1, unchanged + 1
    return picks


def ranked(score_of: Scorer, rules: Rules, picks: Picks) -> Picks:
    """The same picks in the order that the greedy rule takes them."""
    order: Picks = ()
    left = sorted(picks)
    while left:
        scores = rules.scores(score_of(order).gains, order)
        order = (*order, left.pop(int(first_best(scores[left]))))
    return order
