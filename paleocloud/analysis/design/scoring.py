"""Scores over all realisations, from blocks that the workers keep or from passes that keep nothing."""

import contextlib
import copy
import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from paleocloud.analysis.output import Arrays, Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import Bootstrap, blocks
from paleocloud.kernels.design.algorithms import Algorithm, AlternatingTargets, builder
from paleocloud.kernels.design.greedy import NetworkScore, Picks, Rules, Scorer, first_best
from paleocloud.kernels.design.problem import Ensembles, Problem
from paleocloud.kernels.design.streamed import Streamed

_Pass = Callable[[range, Picks, int], list[NetworkScore]]


@dataclass(frozen=True)
class Trial:
    """One model's problems, held on the cluster, with their realisations and the algorithm to use.

    `modes` are handles on any EOFs that they were made from.
    """

    problems: Any
    bootstrap: Bootstrap
    algorithm: Algorithm
    modes: tuple[Any, ...] = ()

    @property
    def blocks(self) -> list[range]:
        return blocks(self.bootstrap.count, self.algorithm.block_size)


def _summed(gains: Floats, explained: Floats, rules: Rules, picks: Picks) -> NetworkScore:
    """A block's part of a score."""
    return NetworkScore(gains.sum(axis=0), explained, first_best(rules.scores(gains, picks)))


def _joined(parts: Sequence[NetworkScore]) -> NetworkScore:
    explained = np.concatenate([part.explained for part in parts])
    gains = np.sum([part.gains for part in parts], axis=0) / len(explained)
    return NetworkScore(gains, explained, np.concatenate([part.favourite for part in parts]))


class _Block:
    """Realisations with some records assimilated, which can reach any other list of records."""

    def __init__(self, build: Callable[[], Ensembles], small: bool) -> None:
        self._build, self._small = build, small
        self._ensembles, self._spare = build(), None
        self._records: Picks = ()

    def score_of(self, rules: Rules, picks: Picks) -> NetworkScore:
        records = rules.existing + picks
        if records[: len(self._records)] != self._records:
            self._start_again(rules.existing)
        for site in records[len(self._records) :]:
            self._ensembles.assimilate(site)
        self._records = records
        return _summed(self._ensembles.gains(), self._ensembles.explained(), rules, picks)

    def _start_again(self, existing: Picks) -> None:
        del self._ensembles  # first, so that two large sets are never in memory
        start = self._spare
        if start is None:
            start = self._build()
            for site in existing:
                start.assimilate(site)
        self._spare = start if self._small else None  # type: ignore[assignment]
        self._records, self._ensembles = existing, copy.deepcopy(start) if self._small else start


def _maker(
    problems: list[Problem], bootstrap: Bootstrap, algorithm: Algorithm, existing: int
) -> Callable[[range], _Block]:
    builders = [builder(problem, algorithm) for problem in problems]

    def build(block: range) -> Ensembles:
        drawn = bootstrap.samples(block, problems[0].steps)
        number = block.start // algorithm.block_size
        return AlternatingTargets([make(drawn, number) for make in builders], existing)

    return lambda block: _Block(partial(build, block), small=algorithm.name == "site-space")


def _start(item: tuple[int, range], *makers: Callable[[range], _Block]) -> _Block:
    return makers[item[0]](item[1])


def order_matters(trials: Sequence[Trial]) -> bool:
    return any(trial.algorithm.ordered for trial in trials)


def streams(trials: Sequence[Trial]) -> bool:
    return any(trial.algorithm.thinning > 1 for trial in trials)


@contextlib.contextmanager
def scoring(trials: Sequence[Trial], rules: Rules, runner: Runner) -> Iterator[Scorer]:
    """Scores over all the realisations of all the models, each counting equally."""
    if streams(trials):
        along = streaming(trials, rules, runner)
        yield lambda picks: along(Output(), picks, len(picks))[0]
    else:
        with kept(trials, rules, runner) as score_of:
            yield score_of


@contextlib.contextmanager
def kept(trials: Sequence[Trial], rules: Rules, runner: Runner) -> Iterator[Scorer]:
    """From what the workers keep of the realisations. For a thinned trial that is only a guess."""
    makers = [
        runner.hold("Prepare", _maker, t.problems, t.bootstrap, t.algorithm, len(rules.existing))
        for t in trials
    ]
    items = [(i, block) for i, t in enumerate(trials) for block in t.blocks]
    with runner.resident("Score sites", _start, items, *makers) as visit:
        yield lambda picks: _joined(visit(_Block.score_of, rules, picks))


def _passer(
    problems: list[Problem], bootstrap: Bootstrap, algorithm: Algorithm, rules: Rules
) -> _Pass:
    if algorithm.thinning == 1:  # a small model among large ones
        make = _maker(problems, bootstrap, algorithm, len(rules.existing))

        def replay(block: range, picks: Picks, first: int) -> list[NetworkScore]:
            state = make(block)
            return [state.score_of(rules, picks[:k]) for k in range(first, len(picks) + 1)]

        return replay
    (problem,) = problems
    streamed = Streamed.of(problem)

    def along(block: range, picks: Picks, first: int) -> list[NetworkScore]:
        drawn = bootstrap.samples(block, problem.steps)
        scores = streamed.along(drawn, rules.existing + picks, len(rules.existing) + first)
        by_count = enumerate(zip(*scores, strict=True), first)
        return [_summed(gains, explained, rules, picks[:k]) for k, (gains, explained) in by_count]

    return along


def _pass(block: range, along: _Pass, picks: Picks, first: int, output: Output) -> Arrays:
    def compute() -> Arrays:
        scores = [vars(score) for score in along(block, picks, first)]
        return {name: np.array([score[name] for score in scores]) for name in scores[0]}

    return output.remember(f"along-{_key(picks)}-{first}-{block.start}", compute)


def streaming(
    trials: Sequence[Trial], rules: Rules, runner: Runner
) -> Callable[[Output, Picks, int], list[NetworkScore]]:
    """An `Along`, but for the output in which its blocks are remembered."""
    passes = [
        runner.hold("Prepare", _passer, t.problems, t.bootstrap, t.algorithm, rules) for t in trials
    ]

    def along(output: Output, picks: Picks, first: int) -> list[NetworkScore]:
        parts = [
            part
            for i, (trial, scorer) in enumerate(zip(trials, passes, strict=True))
            for part in runner.map(
                "Score picks", _pass, trial.blocks, scorer, picks, first, output.within(f"model{i}")
            )
        ]
        return [
            _joined([NetworkScore(**{name: x[k] for name, x in part.items()}) for part in parts])
            for k in range(len(picks) + 1 - first)
        ]

    return along


def _key(picks: Picks) -> str:
    return hashlib.sha256(str(picks).encode()).hexdigest()[:20]


def remembered(score_of: Scorer, output: Output, picks: Picks) -> NetworkScore:
    """The realisations are too large to keep, so after a restart they catch up with these picks."""
    return NetworkScore(**output.remember(f"picks-{_key(picks)}", lambda: vars(score_of(picks))))
