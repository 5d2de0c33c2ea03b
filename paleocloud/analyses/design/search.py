"""The greedy search, with blocks of realisations kept on the workers from one pick to the next."""

import contextlib
import copy
import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from paleocloud.analyses.output import Output
from paleocloud.cluster.progress import progress
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.bootstrap import Bootstrap, blocks
from paleocloud.kernels.forms import Form, InTurn, builder
from paleocloud.kernels.greedy import Look, Outlook, Rules, first_best, greedy, ranked, swap
from paleocloud.kernels.problem import Ensembles, Problem


@dataclass(frozen=True)
class Trial:
    """One model's problems, held on the cluster, with their realisations and the form to use."""

    problems: Any
    bootstrap: Bootstrap
    form: Form


@dataclass(frozen=True)
class Network:
    """The picks, and the outlook before the first of them and after each."""

    picks: tuple[int, ...]
    outlooks: list[Outlook]

    @property
    def explained(self) -> list[float]:
        """After each pick, on average."""
        return [float(outlook.explained.mean()) for outlook in self.outlooks[1:]]


class _Block:
    """Realisations with some records assimilated, which can reach any other list of records."""

    def __init__(self, build: Callable[[], Ensembles], small: bool) -> None:
        self._build, self._small = build, small
        self._ensembles, self._spare = build(), None
        self._records: tuple[int, ...] = ()

    def look(self, rules: Rules, picks: tuple[int, ...]) -> Outlook:
        records = rules.existing + picks
        if records[: len(self._records)] != self._records:
            self._start_again(rules.existing)
        for site in records[len(self._records) :]:
            self._ensembles.assimilate(site)
        self._records = records
        gains = self._ensembles.gains()
        favourite = first_best(rules.scores(gains, picks))
        return Outlook(gains.sum(axis=0), self._ensembles.explained(), favourite)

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
    problems: list[Problem], bootstrap: Bootstrap, form: Form, existing: int
) -> Callable[[range], _Block]:
    builders = [builder(problem, form) for problem in problems]

    def build(block: range) -> Ensembles:
        held = bootstrap.samples(block, problems[0].steps)
        return InTurn([each(held) for each in builders], existing)

    return lambda block: _Block(partial(build, block), small=form.name == "site-space")


def _start(item: tuple[int, range], *makers: Callable[[range], _Block]) -> _Block:
    return makers[item[0]](item[1])


@contextlib.contextmanager
def looking(trials: Sequence[Trial], rules: Rules, runner: Runner) -> Iterator[Look]:
    """Outlooks over all the realisations of all the models, each counting equally."""
    makers = [
        runner.hold("Prepare", _maker, t.problems, t.bootstrap, t.form, len(rules.existing))
        for t in trials
    ]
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


def search(
    trials: Sequence[Trial], rules: Rules, runner: Runner, output: Output, *, swaps: bool = False
) -> tuple[Network, Network]:
    """The final network, and the greedy one that any swaps started from."""
    if runner.remote and runner.threads == 1 and not any(trial.form.ordered for trial in trials):
        # A pick takes less time than a message to the only worker, so that worker makes them all.
        bare = [replace(trial, problems=None) for trial in trials]
        return runner.call(
            "Pick sites", _search_here, bare, rules, swaps, *(t.problems for t in trials)
        )
    with looking(trials, rules, runner) as look:
        if any(
            trial.form.ordered for trial in trials
        ):  # the other forms are quicker than a checkpoint
            look = partial(_remembered, look, output)
        outlooks = []
        with progress("Pick sites", rules.count) as advance:
            for picks, outlook in greedy(look, rules):
                outlooks.append(outlook)
                if picks:
                    advance()
        first = Network(picks, outlooks)
        if not swaps:
            return first, first
        with progress("Swap sites", None):
            picks = swap(look, rules, picks)
            if picks != first.picks and not any(trial.form.ordered for trial in trials):
                picks = ranked(look, rules, picks)
            return follow(look, picks), first


def _remembered(look: Look, output: Output, picks: tuple[int, ...]) -> Outlook:
    """The realisations are too large to keep, so after a restart they catch up with these picks."""
    key = hashlib.sha256(str(picks).encode()).hexdigest()[:20]
    return Outlook(**output.remember(f"picks-{key}", lambda: vars(look(picks))))


def _search_here(
    bare: list[Trial], rules: Rules, swaps: bool, *problems: Any
) -> tuple[Network, Network]:
    trials = [replace(trial, problems=own) for trial, own in zip(bare, problems, strict=True)]
    return search(trials, rules, Runner(), Output(), swaps=swaps)


def follow(look: Look, picks: tuple[int, ...]) -> Network:
    """A network whose picks are given."""
    return Network(picks, [look(picks[:k]) for k in range(len(picks) + 1)])
