"""Networks to compare with: sites ranked by correlation, and the exact optimum."""

import numpy as np
import xarray as xr

from paleocloud.analysis.design.layout import Layout
from paleocloud.analysis.design.result import padded, padded_names
from paleocloud.analysis.design.scoring import scoring
from paleocloud.analysis.design.search import follow
from paleocloud.analysis.design.solve import Solved
from paleocloud.analysis.labels import labelled
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Floats, ratio
from paleocloud.kernels.design import subsets
from paleocloud.kernels.design.greedy import first_best
from paleocloud.kernels.design.problem import Problem
from paleocloud.kernels.kalman import row_variance
from paleocloud.messages import InputError
from paleocloud.methods.reduced_space_design.settings import Settings

MOST_NETWORKS = 2 * 10**9  # limits the time of the exhaustive search
MOST_EXACT_SITES = 2000  # limits its memory: two site × site matrices for each record
_TIED_DIGITS = 12  # correlations that agree to so many decimals differ by rounding alone


def check_exact(design: Settings, layout: Layout) -> None:
    """Refuse a search that would take too long, or whose question is not well posed."""
    rules = layout.rules
    open_to = rules.allowed(())
    if design.budget or np.ptp((rules.weight / rules.cost)[open_to]) or len(layout.models) > 1:
        raise InputError(
            "design.exact: it needs one model, equal weights and costs, and no budget. Remove "
            "one or the other."
        )
    sites = int(open_to.sum())
    for size in design.exact:
        count = subsets.networks(sites, size, design.replicates)
        if size > rules.most_picks or not count:
            raise InputError(
                f"design.exact: {size} is more than the design picks. Lower it, or raise design.count."
            )
        if count > MOST_NETWORKS or len(open_to) > MOST_EXACT_SITES:
            raise InputError(
                f"design.exact: there are {count:,} networks of {size} among {sites:,} sites; the limit is "
                f"{MOST_NETWORKS:,} networks and {MOST_EXACT_SITES:,} sites. Use fewer, or "
                "design.swaps = true."
            )


def _correlations(layout: Layout, problems: list[Problem]) -> Floats:
    index = anomalies(layout.lead.area_mean(layout.targets[0].mean_over))
    proxies = problems[0].proxies
    return ratio(proxies @ index, np.sqrt(row_variance(proxies) * (index @ index)))


def bradley(solved: Solved, runner: Runner) -> xr.Dataset:
    """Bradley's (1996) baseline: sites in the order of their correlation with the area mean."""
    layout, rules, length = solved.layout, solved.layout.rules, len(solved.network.picks)
    correlation = runner.call("Correlate", _correlations, layout, solved.trials[0].problems)
    direction = np.sign(layout.sites["a1"].fillna(1).values)  # a coral's δ18O falls as it warms
    order = np.argsort(-(direction * correlation).round(_TIED_DIGITS), kind="stable")
    new = [int(site) for site in order if rules.weight[site] > 0 and site not in rules.existing]
    picks = tuple(new[:length])
    with scoring(solved.trials, rules, runner) as score_of:
        explained = follow(score_of, picks).explained
    return xr.Dataset(
        {
            "bradley_site": labelled(
                "pick",
                padded_names(layout, [picks], length)[0],
                "sites by their correlation with the area mean",
            ),
            "bradley_correlation": labelled(
                "pick", padded(correlation[list(picks)].tolist(), length), "that correlation", "1"
            ),
            "bradley_variance_explained": labelled(
                "pick", padded(explained, length), "variance explained by those sites", "1"
            ),
        }
    )


def exact(asked: list[int], solved: Solved, runner: Runner) -> xr.Dataset:
    layout, rules, sizes = solved.layout, solved.layout.rules, sorted(set(asked))
    open_to, problems = np.flatnonzero(rules.allowed(())), solved.trials[0].problems
    moments = runner.hold("Prepare search", subsets.conditioned, problems, rules.existing, open_to)
    networks = []
    for size in sizes:
        label, firsts = f"Search networks of {size}", range(len(open_to))
        bests = list(
            runner.map(label, subsets.best_network, firsts, moments, size, rules.replicates)
        )
        winner = int(first_best(np.maximum([removed for removed, _ in bests], 0)))
        networks.append(tuple(open_to[bests[winner][1]].tolist()))
    with scoring(solved.trials, rules, runner) as score_of:
        explained = [score_of(picks).explained.mean() for picks in networks]
    greedy = [solved.greedy.explained[size - 1] for size in sizes]
    names = padded_names(layout, networks, sizes[-1])
    variables = {
        "exact_site": labelled(
            ("exact_size", "exact_record"), names, "the best network of this size"
        ),
        "exact_variance_explained": labelled(
            "exact_size", explained, "variance explained by the best network", "1"
        ),
        "exact_greedy_variance_explained": labelled(
            "exact_size", greedy, "variance explained by as many greedy picks", "1"
        ),
    }
    return xr.Dataset(variables, {"exact_size": sizes})
