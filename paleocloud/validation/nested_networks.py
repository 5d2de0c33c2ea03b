"""Verification of nested networks: the records that reach back to an early year, on the instruments.

Their scores stand for the reconstruction from that year until the next network begins. All networks
keep the parameters that the whole one has given, as the reconstruction's early steps do.
"""

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.posterior.interface import Moments
from paleocloud.validation.instruments import Plan
from paleocloud.validation.verification import (
    area_weights,
    baselines_by_prior,
    by_step,
    labelled_scores,
    series_scores,
)


def verified(plan: Plan, by_network: list[Moments]) -> xr.Dataset:
    """From each network's area means in the plan's `step_range`. Those are of all cells, while the
    instruments' are of the cells that they cover."""
    (steps, truth), first = by_step(plan, plan.scored), plan.step_range.start
    if plan.by == "reconstruction":
        aligning, observed = by_step(plan, plan.baseline)
        theirs = observed.mean(axis=0)
        ours = [means.mean[aligning - first].mean(axis=0) for means in by_network]
    else:
        theirs, of_prior = baselines_by_prior(plan)
        ours = [np.nan_to_num(of_prior) @ area_weights(plan, ~np.isnan(of_prior))] * len(by_network)
    anomalies = np.nan_to_num(truth - theirs) @ area_weights(plan, ~np.isnan(theirs))
    scores = [
        series_scores(anomalies, means.mean[steps - first] - baseline, means.sd[steps - first])
        for means, baseline in zip(by_network, ours, strict=True)
    ]
    stacked = {key: np.array([of_network[key] for of_network in scores]) for key in scores[0]}
    sizes = [network.sum() for network in plan.networks.values()]
    variables = labelled_scores(plan, "nested", stacked, "network")
    variables["nested_records"] = labelled("network", sizes, "records that reach back so far", "1")
    years = labelled(
        "network", list(plan.networks), "year CE that the network's records reach back to"
    )
    return xr.Dataset(variables, {"network": years})
