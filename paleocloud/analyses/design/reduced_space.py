"""What the reduced-space design adds to a network. Evans et al. (1998)."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.analyses.design.layout import Layout
from paleocloud.analyses.design.result import padded, padded_names
from paleocloud.analyses.design.search import follow, looking
from paleocloud.analyses.design.solve import Solved
from paleocloud.analyses.labels import labelled, mapped
from paleocloud.cluster.runner import Runner
from paleocloud.kernels import subsets
from paleocloud.kernels.arrays import Floats, Ints, ratio
from paleocloud.kernels.greedy import first_best
from paleocloud.kernels.kalman import Update, row_variance
from paleocloud.kernels.problem import Problem, anomalies
from paleocloud.messages import InputError, Notes, counted
from paleocloud.study.inputs import Region

MOST_NETWORKS = 2 * 10**9
MOST_EXACT_SITES = 2000


def check_exact(layout: Layout) -> None:
    """Refuse a search that would take too long, or whose question is not well posed."""
    design, rules = layout.design, layout.rules
    if design.method == "reduced-space":
        for region in design.indices:
            layout.lead.weights(region)
    if not design.exact:
        return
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


def parts(solved: Solved, runner: Runner, notes: Notes) -> Iterator[xr.Dataset]:
    layout, problems = solved.layout, solved.trials[0].problems
    errors = runner.call("Map errors", _errors, layout, problems, solved.network.picks)
    kept, share = errors.sizes["mode"], float(errors["mode_variance_fraction"].sum())
    notes.tell(f"{counted(kept, 'EOF')} hold {share:.1%} of the variance of {layout.lead.name}.")
    if kept < layout.design.modes and "modes" in layout.design.changed():
        notes.warn(
            f"design.modes is {layout.design.modes}, but {layout.lead.label} has only {kept}."
        )
    yield errors
    yield _bradley(solved, runner)
    if layout.design.exact:
        yield _exact(solved, runner)


def _errors(layout: Layout, problems: list[Problem], picks: tuple[int, ...]) -> xr.Dataset:
    """The map of error reduction, and the error of area means as the network grows (eq. 10)."""
    field, problem, existing = layout.lead, problems[0], layout.rules.existing
    every = field.modes()
    kept, root = every.leading(layout.design.modes), problem.proxies / np.sqrt(problem.steps - 1)
    leading = kept.loadings(problem.proxies)
    # Columns for the kept modes, then for all else that a record sees.
    observed = np.hstack([leading, root - leading @ kept.amplitudes.T])
    regions = list(dict.fromkeys([layout.targets[0].mean_over or Region(), *layout.design.indices]))
    means = anomalies(np.array([field.area_mean(region) for region in regions]))
    in_modes = kept.loadings(means)
    truncated = np.maximum(means.var(axis=1, ddof=1) - row_variance(in_modes), 0)
    index_error = []
    for k in range(len(picks) + 1):
        records = list(existing + picks[:k])
        update = Update(observed[records], problem.noise[records])
        index_error.append(np.sqrt(update.variance(in_modes) + truncated))
    reduction = []
    for _, series in field.tiles():
        patterns = kept.loadings(anomalies(series))
        reduction.append(
            ratio(row_variance(patterns) - update.variance(patterns), row_variance(patterns))
        )
    variables = {
        "error_reduction": mapped(
            field,
            np.concatenate(reduction),
            "fraction of the kept EOFs' variance that the network removes",
            "1",
        ),
        "index_error": labelled(
            ("index", "added"),
            np.transpose(index_error),
            "error of an area mean, truncation included",
            field.units,
        ),
        "index_truncation_error": labelled(
            "index", np.sqrt(truncated), "error of an area mean from truncation alone", field.units
        ),
        "mode_variance_fraction": labelled(
            "mode", kept.variances / every.variances.sum(), "share of the field's variance", "1"
        ),
    }
    names = np.array(
        ["whole field" if region == Region() else str(region) for region in regions], object
    )
    return xr.Dataset(
        variables,
        {
            "index": names,
            "added": np.arange(len(picks) + 1),
            "mode": np.arange(len(kept.variances)) + 1,
        },
    )


def _correlations(layout: Layout, problems: list[Problem]) -> Floats:
    index, proxies = (
        anomalies(layout.lead.area_mean(layout.targets[0].mean_over)),
        problems[0].proxies,
    )
    return ratio(proxies @ index, np.sqrt(row_variance(proxies) * (index @ index)))


def _bradley(solved: Solved, runner: Runner) -> xr.Dataset:
    """Bradley's (1996) baseline: sites in the order of their correlation with the area mean."""
    layout, rules, length = solved.layout, solved.layout.rules, len(solved.network.picks)
    correlation = runner.call("Correlate", _correlations, layout, solved.trials[0].problems)
    direction = np.sign(layout.sites["a1"].fillna(1).values)  # a coral's δ18O falls as it warms
    order = np.argsort(-(direction * correlation).round(12), kind="stable")
    picks = tuple(
        [int(site) for site in order if rules.weight[site] > 0 and site not in rules.existing][
            :length
        ]
    )
    with looking(solved.trials, rules, runner) as look:
        explained = follow(look, picks).explained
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


def _given(problems: list[Problem], existing: tuple[int, ...], open_to: Ints) -> tuple[Floats, ...]:
    return subsets.given(problems[0], existing, open_to)


def _best_from(
    first: int, given: tuple[Floats, Floats, Floats], size: int, replicates: bool
) -> tuple[float, Ints]:
    return subsets.best_network(first, *given, size, replicates)


def _exact(solved: Solved, runner: Runner) -> xr.Dataset:
    layout, rules, sizes = (
        solved.layout,
        solved.layout.rules,
        sorted(set(solved.layout.design.exact)),
    )
    open_to = np.flatnonzero(rules.allowed(()))
    given = runner.hold(
        "Prepare search", _given, solved.trials[0].problems, rules.existing, open_to
    )
    networks = []
    for size in sizes:
        bests = list(
            runner.map(
                f"Search networks of {size}",
                _best_from,
                range(len(open_to)),
                given,
                size,
                rules.replicates,
            )
        )
        winner = int(first_best(np.maximum([removed for removed, _ in bests], 0)))
        networks.append(tuple(open_to[bests[winner][1]].tolist()))
    with looking(solved.trials, rules, runner) as look:
        explained = [look(picks).explained.mean() for picks in networks]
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
