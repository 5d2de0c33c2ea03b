"""Each realisation's own picks, by whichever kernel suits the stations' errors."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.design.algorithms import STATIONS_BLOCK
from paleocloud.kernels.design.greedy import Rules, first_best
from paleocloud.kernels.design.problem import Problem
from paleocloud.kernels.design.stations import Candidates, own_picks
from paleocloud.kernels.design.unlocalised import SharedErrorSpace

Picker = Callable[[Bools], tuple[Ints, Floats]]
"""From samples, (realisation, time), to what `own_picks` gives."""
_SHARED_VALUES = 2**23  # of the shared covariance's rows, which a block keeps


def picker(problems: Sequence[Problem], rules: Rules, count: int) -> Picker:
    if not problems[0].shared:
        candidates = [Candidates.of(problem) for problem in problems]
        return partial(
            _in_blocks, partial(own_picks, candidates, rules=rules, count=count), STATIONS_BLOCK
        )
    each = len(problems) * len(rules.cost) * count
    size = int(np.clip(_SHARED_VALUES // each, 1, STATIONS_BLOCK))
    return partial(_in_blocks, partial(_with_shared_errors, problems, rules, count), size)


def _in_blocks(pick: Picker, size: int, held: Bools) -> tuple[Ints, Floats]:
    picks, explained = zip(
        *(pick(held[b.start : b.stop]) for b in blocks(len(held), size)), strict=True
    )
    return np.concatenate(picks), np.concatenate(explained)


def _with_shared_errors(
    problems: Sequence[Problem], rules: Rules, count: int, held: Bools
) -> tuple[Ints, Floats]:
    """In double precision throughout, and so slower."""
    states = [SharedErrorSpace(problem, held) for problem in problems]
    open_to = np.tile(rules.weight > 0, (len(held), 1))

    def add(sites: int | Ints) -> None:
        open_to[np.arange(len(held)), sites] &= rules.replicates
        for state in states:
            state.assimilate(sites)

    for site in rules.existing:
        add(site)
    picks, explained = [], [[state.explained() for state in states]]
    for turn in range(count):
        scores = np.maximum(states[turn % len(states)].gains(), 0) * rules.weight / rules.cost
        picks.append(first_best(np.where(open_to, scores, -np.inf)))
        add(picks[-1])
        explained.append([state.explained() for state in states])
    return np.transpose(picks), np.transpose(explained)
