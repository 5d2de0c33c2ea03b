"""The greedy search, with blocks of realisations kept on the workers from one pick to the next."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from paleocloud.cluster.progress import progress
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Bools
from paleocloud.kernels.bootstrap import Bootstrap, blocks
from paleocloud.kernels.forms import Form, builder
from paleocloud.kernels.greedy import Look, Outlook, Rules, first_best, greedy
from paleocloud.kernels.problem import Ensembles, Problem


@dataclass(frozen=True)
class Trial:
    """One model's problem, held on the cluster, with its realisations and the form that solves it."""

    problem: Any
    bootstrap: Bootstrap
    form: Form


@dataclass(frozen=True)
class Network:
    """The picks, and the outlook before the first of them and after each."""

    picks: tuple[int, ...]
    outlooks: list[Outlook]


class _Block:
    """Realisations with some records assimilated, which can reach any other list of records."""

    def __init__(self, build: Callable[[Bools], Ensembles], held: Bools) -> None:
        self._build, self._held = build, held
        self._records: tuple[int, ...] = ()
        self._ensembles = build(held)

    def look(self, rules: Rules, picks: tuple[int, ...]) -> Outlook:
        records = rules.existing + picks
        if records[: len(self._records)] != self._records:
            del self._ensembles  # first, so that two sets are never in memory
            self._records, self._ensembles = (), self._build(self._held)
        for site in records[len(self._records) :]:
            self._ensembles.assimilate(site)
        self._records = records
        gains = self._ensembles.gains()
        favourite = first_best(rules.scores(gains, picks))
        return Outlook(gains.sum(axis=0), self._ensembles.explained(), favourite)


def _maker(problem: Problem, bootstrap: Bootstrap, form: Form) -> Callable[[range], _Block]:
    build = builder(problem, form)
    return lambda block: _Block(build, bootstrap.samples(block, problem.steps))


def _start(item: tuple[int, range], *makers: Callable[[range], _Block]) -> _Block:
    return makers[item[0]](item[1])


@contextlib.contextmanager
def looking(trials: Sequence[Trial], rules: Rules, runner: Runner) -> Iterator[Look]:
    """Outlooks over all the realisations of all the models, each counting equally."""
    makers = [runner.hold("Prepare", _maker, t.problem, t.bootstrap, t.form) for t in trials]
    items = [
        (i, block)
        for i, t in enumerate(trials)
        for block in blocks(t.bootstrap.count, t.form.block_size)
    ]
    with runner.resident("Score sites", _start, items, *makers) as visit:

        def look(picks: tuple[int, ...]) -> Outlook:
            parts = visit(_Block.look, rules, picks)
            explained = np.concatenate([part.explained for part in parts])
            gains = np.sum([part.gains for part in parts], axis=0) / len(explained)
            return Outlook(gains, explained, np.concatenate([part.favourite for part in parts]))

        yield look


def search(trials: Sequence[Trial], rules: Rules, runner: Runner) -> Network:
    steps = []
    with looking(trials, rules, runner) as look, progress("Pick sites", rules.count) as advance:
        for step in greedy(look, rules):
            steps.append(step)
            if step[0]:
                advance()
    return Network(steps[-1][0], [outlook for _, outlook in steps])
