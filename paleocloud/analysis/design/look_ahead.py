"""Exact scores for a search whose realisations are too large to keep.

A pass over the target scores a whole list of picks for little more than the cost of one. So cheap
guesses play the search to its end, and one pass scores every step of that. The search itself sees only
exact scores: where it departs from the guess, there is a new guess and a new pass.
"""

from collections.abc import Callable

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.design.greedy import NetworkScore, Picks, Rules, Scorer, first_best

Along = Callable[[Picks, int], list[NetworkScore]]
"""The scores of some picks' beginnings, from the given length to the whole."""


class LookAhead:
    """A `Scorer` for a search that adds one pick at a time."""

    def __init__(self, guess: Scorer, along: Along, rules: Rules) -> None:
        self._guess, self._along, self._rules = guess, along, rules
        self._scores: dict[Picks, NetworkScore] = {}
        self._corrections: dict[int, Floats] = {}

    def __call__(self, picks: Picks) -> NetworkScore:
        if picks not in self._scores:
            plan, guesses = self._plan(picks)
            scores = dict(enumerate(self._along(plan, len(picks)), len(picks)))
            self._scores = {plan[:k]: score for k, score in scores.items()}
            # The next plan will be much like this one, and so will the errors of its guesses.
            self._corrections = {
                k: np.divide(scores[k].gains, guess, out=np.ones(len(guess)), where=guess > 0)
                for k, guess in guesses.items()
            }
        return self._scores[picks]

    def _plan(self, picks: Picks) -> tuple[Picks, dict[int, Floats]]:
        guesses = {}
        while self._rules.allowed(picks).any():
            guesses[len(picks)] = gains = self._guess(picks).gains
            scores = self._rules.scores(gains * self._corrections.get(len(picks), 1), picks)
            picks = (*picks, int(first_best(scores)))
        return picks, guesses
