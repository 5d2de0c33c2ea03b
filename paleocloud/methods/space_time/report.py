"""What the report says and shows of this method."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.report import citations, posterior, reconstruction
from paleocloud.report.posterior import SKILL_HEADINGS, skill_ranges
from paleocloud.report.reconstruction import time_axis
from paleocloud.report.style import (
    BLUE,
    GREY,
    Picture,
    Section,
    Table,
    charts,
    picture,
    with_units,
)
from paleocloud.report.summary import time_dim

DESCRIPTION = (
    "From one step to the next the field changes by a shift that varies linearly with latitude, "
    "and by a Matérn field with a variance of its own. Both ends are tied to weighted means of "
    "ensembles. Hamiltonian Monte Carlo samples the field and all the hyperparameters together."
)
CITATIONS = [citations.WEITZEL]


def sections(result: xr.Dataset) -> Iterator[Section]:
    yield from reconstruction.sections(result)
    yield Section("Rates of change", [_rates(result, result.attrs["variables"])])
    yield from posterior.members(result)
    if "experiment_skill" in result:
        yield Section("Skill", [_experiments(result)])
    yield posterior.chains(result)


def _experiments(result: xr.Dataset) -> Table:
    rows = [
        row
        for label, values in zip(
            result["experiment"].values, result["experiment_skill"].values, strict=True
        )
        for row in skill_ranges(label, values)
    ]
    return Table(
        ["experiment", "", *SKILL_HEADINGS],
        rows,
        "Pseudo-proxy experiments with random networks that grow in time.",
    )


def _rates(result: xr.Dataset, name: str) -> Picture:
    figure, (rates, local) = charts(2, height=3.2)
    x, quantiles = time_axis(rates, result), result[f"{name}_rate"]
    rates.stairs(quantiles[-1], x, baseline=quantiles[0], fill=True, color=BLUE, alpha=0.2)
    rates.stairs(quantiles[2], x, baseline=None, color=BLUE, linewidth=1.4)
    rates.axhline(0, color=GREY, linewidth=0.8)
    rates.set(ylabel=with_units("change of the area mean", quantiles))
    rates.use_sticky_edges = False
    local.stairs(
        result["step_sd"], time_axis(local, result), baseline=None, color=BLUE, linewidth=1.4
    )
    local.set(ylabel=with_units("size of local change", result["step_sd"]), ylim=(0, None))
    fastest = int(np.argmax(abs(quantiles[2].values)))
    ends = " and ".join(
        f"{label:,}" for label in result[time_dim(result)].values[fastest : fastest + 2]
    )
    return picture(
        figure,
        f"Left: the median rate and its 90% band; the fastest change is between {ends}. Right: "
        "the standard deviation of each step's local changes.",
    )
