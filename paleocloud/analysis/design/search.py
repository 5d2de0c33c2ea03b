"""The greedy search, and any swaps after it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from paleocloud.analysis.design import scoring
from paleocloud.analysis.design.look_ahead import LookAhead
from paleocloud.analysis.design.scoring import Trial, order_matters, remembered
from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.design import greedy
from paleocloud.kernels.design.greedy import NetworkScore, Picks, Rules, Scorer
from paleocloud.progress import progress


@dataclass(frozen=True)
class Network:
    """The picks, and the score before the first of them and after each."""

    picks: Picks
    scores: list[NetworkScore]

    @property
    def explained(self) -> list[float]:
        """After each pick, on average."""
        return [float(score.explained.mean()) for score in self.scores[1:]]


def search(
    trials: Sequence[Trial], rules: Rules, runner: Runner, output: Output, *, swaps: bool = False
) -> tuple[Network, Network]:
    """The final network, and the greedy one that any swaps started from."""
    if runner.remote and runner.threads == 1 and not order_matters(trials):
        # A pick takes less time than a message to the only worker, so that worker makes them all.
        bare = [replace(trial, problems=None, modes=()) for trial in trials]
        return runner.call(
            "Pick sites", search_here, bare, rules, swaps, *(t.problems for t in trials)
        )
    if scoring.streams(trials):
        return _search_ahead(trials, rules, runner, output, swaps)
    with scoring.kept(trials, rules, runner) as score_of:
        if order_matters(trials):  # the other algorithms are quicker than a checkpoint
            score_of = partial(remembered, score_of, output)
        first = pick_in_turn(score_of, rules)
        if not swaps:
            return first, first
        with progress("Swap sites", None):
            picks = greedy.swap(score_of, rules, first.picks)
            if picks != first.picks and not order_matters(trials):
                picks = greedy.ranked(score_of, rules, picks)
            return follow(score_of, picks), first


def _search_ahead(
    trials: Sequence[Trial], rules: Rules, runner: Runner, output: Output, swaps: bool
) -> tuple[Network, Network]:
    along = scoring.streaming(trials, rules, runner)
    with scoring.kept(trials, rules, runner) as guess:
        first = pick_in_turn(LookAhead(guess, partial(along, output), rules), rules)
    if not swaps:
        return first, first
    with progress("Swap sites", None):
        last = partial(remembered, lambda picks: along(Output(), picks, len(picks))[0], output)
        picks = greedy.swap(last, rules, first.picks)
    return first if picks == first.picks else Network(picks, along(output, picks, 0)), first


def pick_in_turn(score_of: Scorer, rules: Rules) -> Network:
    scores = []
    with progress("Pick sites", rules.count) as advance:
        for picks, score in greedy.greedy(score_of, rules):
            scores.append(score)
            if picks:
                advance()
    return Network(picks, scores)


def search_here(
    bare: list[Trial], rules: Rules, swaps: bool, *problems: Any
) -> tuple[Network, Network]:
    trials = [replace(trial, problems=p) for trial, p in zip(bare, problems, strict=True)]
    return search(trials, rules, Runner(), Output(), swaps=swaps)


def follow(score_of: Scorer, picks: Picks) -> Network:
    """A network whose picks are given."""
    return Network(picks, [score_of(picks[:k]) for k in range(len(picks) + 1)])
