"""The greedy search, with blocks of realisations kept on the workers from one pick to the next."""

import contextlib
import copy
import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from paleocloud.analysis.output import Output
from paleocloud.cluster.progress import progress
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.bootstrap import Bootstrap, blocks
from paleocloud.kernels.design.algorithms import Algorithm, AlternatingTargets, builder
from paleocloud.kernels.design.greedy import (
    NetworkScore,
    Rules,
    Scorer,
    first_best,
    greedy,
    ranked,
    swap,
)
from paleocloud.kernels.design.problem import Ensembles, Problem


@dataclass(frozen=True)
class Trial:
    """One model's problems, held on the cluster, with their realisations and the algorithm to use.

    `modes` are handles on any EOFs that they were made from.
    """

    problems: Any
    bootstrap: Bootstrap
    algorithm: Algorithm
    modes: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Network:
    """The picks, and the score before the first of them and after each."""

    picks: tuple[int, ...]
    scores: list[NetworkScore]

    @property
    def explained(self) -> list[float]:
        """After each pick, on average."""
        return [float(score.explained.mean()) for score in self.scores[1:]]


class _Block:
    """Realisations with some records assimilated, which can reach any other list of records."""

    def __init__(self, build: Callable[[], Ensembles], small: bool) -> None:
        self._build, self._small = build, small
        self._ensembles, self._spare = build(), None
        self._records: tuple[int, ...] = ()

    def score_of(self, rules: Rules, picks: tuple[int, ...]) -> NetworkScore:
        records = rules.existing + picks
        if records[: len(self._records)] != self._records:
            self._start_again(rules.existing)
        for site in records[len(self._records) :]:
            self._ensembles.assimilate(site)
        self._records = records
        gains = self._ensembles.gains()
        favourite = first_best(rules.scores(gains, picks))
        return NetworkScore(gains.sum(axis=0), self._ensembles.explained(), favourite)

    def _start_again(self, existing: tuple[int, ...]) -> None:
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
        held = bootstrap.samples(block, problems[0].steps)
        return AlternatingTargets([each(held) for each in builders], existing)

    return lambda block: _Block(partial(build, block), small=algorithm.name == "site-space")


def _start(item: tuple[int, range], *makers: Callable[[range], _Block]) -> _Block:
    return makers[item[0]](item[1])


@contextlib.contextmanager
def scoring(trials: Sequence[Trial], rules: Rules, runner: Runner) -> Iterator[Scorer]:
    """Outlooks over all the realisations of all the models, each counting equally."""
    makers = [
        runner.hold("Prepare", _maker, t.problems, t.bootstrap, t.algorithm, len(rules.existing))
        for t in trials
    ]
    items = [
        (i, block)
        for i, t in enumerate(trials)
        for block in blocks(t.bootstrap.count, t.algorithm.block_size)
    ]
    with runner.resident("Score sites", _start, items, *makers) as visit:

        def score_of(picks: tuple[int, ...]) -> NetworkScore:
            parts = visit(_Block.score_of, rules, picks)
            explained = np.concatenate([part.explained for part in parts])
            gains = np.sum([part.gains for part in parts], axis=0) / len(explained)
            return NetworkScore(
                gains, explained, np.concatenate([part.favourite for part in parts])
            )

        yield score_of


def search(
    trials: Sequence[Trial], rules: Rules, runner: Runner, output: Output, *, swaps: bool = False
) -> tuple[Network, Network]:
    """The final network, and the greedy one that any swaps started from."""
    if (
        runner.remote
        and runner.threads == 1
        and not any(trial.algorithm.ordered for trial in trials)
    ):
        # A pick takes less time than a message to the only worker, so that worker makes them all.
        bare = [replace(trial, problems=None, modes=()) for trial in trials]
        return runner.call(
            "Pick sites", search_here, bare, rules, swaps, *(t.problems for t in trials)
        )
    with scoring(trials, rules, runner) as score_of:
        if any(
            trial.algorithm.ordered for trial in trials
        ):  # the other algorithms are quicker than a checkpoint
            score_of = partial(_remembered, score_of, output)
        first = pick_in_turn(score_of, rules)
        if not swaps:
            return first, first
        with progress("Swap sites", None):
            picks = swap(score_of, rules, first.picks)
            if picks != first.picks and not any(trial.algorithm.ordered for trial in trials):
                picks = ranked(score_of, rules, picks)
            return follow(score_of, picks), first


def _remembered(score_of: Scorer, output: Output, picks: tuple[int, ...]) -> NetworkScore:
    """The realisations are too large to keep, so after a restart they catch up with these picks."""
    key = hashlib.sha256(str(picks).encode()).hexdigest()[:20]
    return NetworkScore(**output.remember(f"picks-{key}", lambda: vars(score_of(picks))))


def pick_in_turn(score_of: Scorer, rules: Rules) -> Network:
    scores = []
    with progress("Pick sites", rules.count) as advance:
        for picks, score in greedy(score_of, rules):
            scores.append(score)
            if picks:
                advance()
    return Network(picks, scores)


def search_here(
    bare: list[Trial], rules: Rules, swaps: bool, *problems: Any
) -> tuple[Network, Network]:
    trials = [replace(trial, problems=own) for trial, own in zip(bare, problems, strict=True)]
    return search(trials, rules, Runner(), Output(), swaps=swaps)


def follow(score_of: Scorer, picks: tuple[int, ...]) -> Network:
    """A network whose picks are given."""
    return Network(picks, [score_of(picks[:k]) for k in range(len(picks) + 1)])
