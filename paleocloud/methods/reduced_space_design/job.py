"""Sites ranked by the error that they remove from the leading EOFs. Evans et al. (1998).

    field = E a + E′ a′,    record = H field + e,    P = (Eᵀ Hᵀ R⁻¹ H E + Λ⁻¹)⁻¹

E are the `kept` EOFs, whose amplitudes a have variances Λ. R = cov(e) + H E′ Λ′ E′ᵀ Hᵀ includes the
truncation error. Minimising tr P is the model of `kernels.design.problem` with J = a.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from paleocloud.analysis.design.job import design_job
from paleocloud.analysis.design.layout import Layout, Model, Search
from paleocloud.analysis.design.problems import proxy_series, record_errors, scaled, weighted_tiles
from paleocloud.analysis.design.setup import lay_out_proxies
from paleocloud.analysis.design.solve import Solved
from paleocloud.analysis.job import Inputs, Job
from paleocloud.analysis.labels import labelled, mapped
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Floats, ratio
from paleocloud.kernels.design.problem import Problem
from paleocloud.kernels.eofs import Modes
from paleocloud.kernels.kalman import Update, row_variance
from paleocloud.messages import Notes, counted
from paleocloud.methods.reduced_space_design import baselines
from paleocloud.methods.reduced_space_design.settings import Checks, Settings
from paleocloud.readers.tables.header import distinct
from paleocloud.study.inputs import Region


def job(settings: Settings, checks: Checks | None, inputs: Inputs, notes: Notes) -> Job:
    search = Search(_problems, budget=settings.budget, modes=settings.modes)
    layout = lay_out_proxies(settings, search, inputs, notes)
    for region in settings.indices:
        layout.lead.weights(region)  # an empty region stops here
    if settings.exact:
        baselines.check_exact(settings, layout)
    return design_job(layout, checks, notes, partial(_parts, settings))


def _problems(layout: Layout, model: Model, *modes: Modes) -> list[Problem]:
    """The target is what its leading EOFs hold; records see all of the field."""
    proxies, parts = anomalies(proxy_series(layout, model)), []
    for target, kept in zip(layout.targets, modes, strict=True):
        field = model.fields[target.field]
        if target.mean_over:
            rows: Floats = next(weighted_tiles(field, target)) @ kept.amplitudes @ kept.amplitudes.T
        else:
            rows = (kept.amplitudes * np.sqrt(kept.variances)).T
        parts.append(scaled(rows, field, target))
    noise, correlated = record_errors(layout, model, proxies, layout.targets[0])
    return [Problem(np.concatenate(parts), proxies, noise, correlated=correlated)]


def _parts(
    settings: Settings, solved: Solved, runner: Runner, notes: Notes
) -> Iterator[xr.Dataset]:
    layout, trial, picks = solved.layout, solved.trials[0], solved.network.picks
    errors = runner.call(
        "Map errors", _errors, settings, layout, trial.problems, trial.modes[0], picks
    )
    kept, share = errors.sizes["mode"], float(errors["mode_variance_fraction"].sum())
    notes.tell(f"{counted(kept, 'EOF')} hold {share:.1%} of the variance of {layout.lead.name}.")
    if kept < settings.modes and "modes" in settings.changed():
        notes.warn(f"design.modes is {settings.modes}, but {layout.lead.label} has only {kept}.")
    yield errors
    yield baselines.bradley(solved, runner)
    if settings.exact:
        yield baselines.exact(settings.exact, solved, runner)


def _errors(
    settings: Settings, layout: Layout, problems: list[Problem], kept: Modes, picks: tuple[int, ...]
) -> xr.Dataset:
    """The map of error reduction, and the error of area means as the network grows (eq. 10)."""
    field, problem, existing = layout.lead, problems[0], layout.rules.existing
    root = problem.proxies / np.sqrt(problem.steps - 1)
    leading = kept.loadings(problem.proxies)
    # Columns for the kept modes, then for all else that a record sees.
    observed = np.hstack([leading, root - leading @ kept.amplitudes.T])
    regions = list(dict.fromkeys([layout.targets[0].mean_over or Region(), *settings.indices]))
    means = anomalies(np.array([field.area_mean(region) for region in regions]))
    in_modes = kept.loadings(means)
    truncated = np.maximum(means.var(axis=1, ddof=1) - row_variance(in_modes), 0)
    index_error = []
    for k in range(len(picks) + 1):
        records = np.array(existing + picks[:k], int)
        correlated = [problem.correlated.at(records).root()] if problem.correlated else []
        update = Update(np.hstack([observed[records], *correlated]), problem.noise[records])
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
            "mode", kept.variances / kept.total, "share of the field's variance", "1"
        ),
    }
    labels = ("whole field" if region == Region() else region.label for region in regions)
    names = np.array(distinct(labels), object)
    return xr.Dataset(
        variables,
        {
            "index": names,
            "added": np.arange(len(picks) + 1),
            "mode": np.arange(len(kept.variances)) + 1,
        },
    )
