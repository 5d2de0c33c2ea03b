"""Each realisation's own picks, by whichever kernel suits the stations' errors."""

from collections.abc import Callable, Sequence

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.design.algorithms import STATIONS_BLOCK
from paleocloud.kernels.design.greedy import Rules, first_best
from paleocloud.kernels.design.problem import Problem
from paleocloud.kernels.design.stations import Candidates, Screened
from paleocloud.kernels.design.unlocalised import CorrelatedErrorSpace

Picker = Callable[[Bools], tuple[Ints, Floats]]
"""From samples, (realisation, time), to each realisation's picks, (realisation, pick), and what it
explains with the existing stations and after each pick, (realisation, variable, 1 + pick)."""
_BLOCK_VALUES = 2**23  # limits a block's rows of the correlated errors' covariance to 64 MB


class _Unscreened(CorrelatedErrorSpace):
    """As `Screened`, for correlated errors. It is in double precision throughout, and so slower."""

    def __init__(self, problem: Problem, drawn: Bools, rules: Rules) -> None:
        super().__init__(problem, drawn)
        self._rules, self._allowed = rules, np.tile(rules.weight > 0, (len(drawn), 1))

    def choose(self) -> Ints:
        scores = np.maximum(self.gains(), 0) * self._rules.weight / self._rules.cost
        return first_best(np.where(self._allowed, scores, -np.inf))

    def assimilate(self, site: int | Ints) -> None:
        self._allowed[np.arange(len(self._allowed)), site] &= self._rules.replicates
        super().assimilate(site)


def picker(problems: Sequence[Problem], rules: Rules, count: int) -> Picker:
    """There is a problem for each variable. They choose in turn, and a station measures them all."""
    candidates = [Candidates.of(problem) for problem in problems if not problem.correlated]
    fitting = max(_BLOCK_VALUES // (len(problems) * len(rules.cost) * count), 1)
    size = STATIONS_BLOCK if candidates else min(fitting, STATIONS_BLOCK)

    def in_block(drawn: Bools) -> tuple[Ints, Floats]:
        states: Sequence[Screened | _Unscreened] = [Screened(c, drawn, rules) for c in candidates]
        states = states or [_Unscreened(problem, drawn, rules) for problem in problems]
        for site in rules.existing:
            for state in states:
                state.assimilate(site)
        picks, explained = [], [[state.explained() for state in states]]
        for turn in range(count):
            picks.append(states[turn % len(states)].choose())
            for state in states:
                state.assimilate(picks[-1])
            explained.append([state.explained() for state in states])
        return np.transpose(picks), np.transpose(explained)

    def pick(drawn: Bools) -> tuple[Ints, Floats]:
        parts = (in_block(drawn[block.start : block.stop]) for block in blocks(len(drawn), size))
        picks, explained = zip(*parts, strict=True)
        return np.concatenate(picks), np.concatenate(explained)

    return pick
