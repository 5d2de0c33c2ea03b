"""The greedy network of a layout, and what any method can say of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.analysis import eofs
from paleocloud.analysis.design.layout import Layout, Model, bootstrap_for
from paleocloud.analysis.design.result import padded, padded_names
from paleocloud.analysis.design.scoring import Trial, order_matters, scoring
from paleocloud.analysis.design.search import Network, search
from paleocloud.analysis.labels import labelled
from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import Bootstrap
from paleocloud.kernels.design import subsets
from paleocloud.kernels.design.algorithms import Algorithm, choose_algorithm
from paleocloud.kernels.design.assessment import patterns
from paleocloud.kernels.design.greedy import Picks
from paleocloud.kernels.design.problem import Problem


@dataclass(frozen=True)
class Solved:
    """`greedy` is the network before any swaps."""

    layout: Layout
    trials: list[Trial]
    network: Network
    greedy: Network
    output: Output


def target_rows(layout: Layout, model: Model) -> int:
    return sum(1 if t.mean_over else int(model.fields[t.field].valid.sum()) for t in layout.targets)


def bootstrap_and_algorithm(layout: Layout, model: Model) -> tuple[Bootstrap, Algorithm]:
    """The realisations over which one model's scores are averaged, and the algorithm that finds them."""
    rules = layout.rules
    bootstrap = bootstrap_for(layout.search, model.first, layout.seed)
    if layout.search.own_picks:
        bootstrap = replace(bootstrap, realisations=0, size=len(model.first.steps))
    covered, design, error_columns = layout.covered(model.first), layout.design, 0
    if covered is not None and design.error_correlation:
        rank = len(covered) if design.error_correlation_km else 1
        error_columns = rank * len(patterns(covered))
    return bootstrap, choose_algorithm(
        target_rows(layout, model),
        len(rules.cost),
        len(model.first.steps),
        len(rules.existing) + rules.most_picks,
        bootstrap,
        localised=layout.search.localisation_km is not None,
        short=covered is not None,
        error_columns=error_columns,
    )


def trials_of(layout: Layout, runner: Runner, like: Sequence[Trial] = ()) -> list[Trial]:
    """`like` are trials on the same fields and years, whose EOFs serve again."""
    trials = []
    for i, model in enumerate(layout.models):
        modes = like[i].modes if like else _modes(layout, model, runner)
        problems = runner.hold("Read fields", layout.search.problems, layout, model, *modes)
        trials.append(Trial(problems, *bootstrap_and_algorithm(layout, model), modes))
    return trials


def _modes(layout: Layout, model: Model, runner: Runner) -> tuple[Any, ...]:
    if not (count := layout.search.modes):
        return ()
    modes = {f.name: eofs.leading(f, count, runner) for f in model.fields_of(layout.targets)}
    return tuple(modes[target.field] for target in layout.targets)


def solve(layout: Layout, runner: Runner, output: Output, like: Sequence[Trial] = ()) -> Solved:
    trials = trials_of(layout, runner, like)
    network, greedy = search(trials, layout.rules, runner, output, swaps=layout.design.swaps)
    return Solved(layout, trials, network, greedy, output)


def sensitivity(solved: Solved) -> xr.Dataset:
    """Each site's score before any pick, without its weight and cost. Comboul et al. (2015), eq. 10."""
    layout = solved.layout
    total = sum(target.weight for target in layout.assessed)
    values = layout.on_table(np.maximum(solved.network.scores[0].gains, 0) / total)
    what = "share of the target's variance that one more record at the site would remove"
    return xr.Dataset({"candidate_sensitivity": labelled("candidate", values, what, "1")})


def swap_gain(solved: Solved) -> xr.Dataset:
    what = "variance explained by the greedy network, before swaps"
    return xr.Dataset(
        {"variance_explained_greedy": labelled((), solved.greedy.explained[-1], what, "1")}
    )


def by_member(solved: Solved) -> xr.Dataset:
    names = np.array([model.first.member for model in solved.layout.models], object)
    explained = np.array(
        [o.explained.reshape(len(names), -1).mean(axis=1) for o in solved.network.scores[1:]]
    )
    variable = labelled(("member", "pick"), explained.T, "variance explained in each member", "1")
    return xr.Dataset({"variance_explained_member": variable}, {"member": names})


def worth(solved: Solved, runner: Runner) -> xr.Dataset:
    """What the existing network would lose without each of its records."""
    layout, existing = solved.layout, solved.layout.rules.existing
    lost = np.full(layout.sites.sizes["site"], np.nan)
    if order_matters(solved.trials):
        whole = solved.network.scores[0].explained.mean()
        with scoring(solved.trials, replace(layout.rules, existing=()), runner) as score_of:
            for k, site in enumerate(existing):
                lost[site] = whole - score_of(existing[:k] + existing[k + 1 :]).explained.mean()
    else:
        parts: list[Floats] = []
        for t in solved.trials:
            parts += runner.map(
                "Value existing sites", _worth, t.blocks, t.problems, t.bootstrap, existing
            )
        lost[list(existing)] = np.concatenate(parts).mean(axis=0)
    what = "variance explained that the existing network loses without this record"
    return xr.Dataset({"candidate_worth": labelled("candidate", layout.on_table(lost), what, "1")})


def _worth(block: range, problems: list[Problem], bootstrap: Bootstrap, existing: Picks) -> Floats:
    drawn = bootstrap.samples(block, problems[0].steps)
    return np.mean([subsets.worth(problem, drawn, existing) for problem in problems], axis=0)


def sweep(solved: Solved, runner: Runner) -> xr.Dataset:
    """The network for each value of the sweep."""
    layout, length = solved.layout, len(solved.network.picks)
    trials = layout.design.sweep.trials()
    networks = []
    for i, (key, value) in enumerate(trials):
        output, like = solved.output.within(f"sweep{i}"), () if key == "years" else solved.trials
        networks.append(solve(layout.varied(key, value), runner, output, like).network)
    names = padded_names(layout, [network.picks for network in networks], length)
    explained = [padded(network.explained, length) for network in networks]
    labels = [
        f"{key} = {'-'.join(map(str, value)) if key == 'years' else f'{value:g}'}"
        for key, value in trials
    ]
    variables = {
        "sweep_site": labelled(("sweep", "pick"), names, "picks with this setting"),
        "sweep_variance_explained": labelled(
            ("sweep", "pick"), explained, "variance explained with this setting", "1"
        ),
    }
    return xr.Dataset(variables, {"sweep": np.array(labels, object)})
