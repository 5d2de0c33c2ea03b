"""What the report says and shows of this method."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.posterior.change import time_dim
from paleocloud.report import citations
from paleocloud.report.series import band, time_axis
from paleocloud.report.style import (
    BLUE,
    GREY,
    Picture,
    Section,
    Table,
    charts,
    with_units,
)
from paleocloud.report.validation import SKILL_HEADINGS, perfect_model_maps, skill_ranges

DESCRIPTION = (
    "From one step to the next the field changes by a shift that varies linearly with latitude, "
    "and by a Matérn field with a variance of its own. Weighted means of two ensembles are its "
    "boundary conditions in time. "
    "Hamiltonian Monte Carlo samples the field and all the hyperparameters together."
)
CITATIONS = [citations.WEITZEL]
_MOST_MAPPED = 4  # experiments, as many as there are by default


def sections(result: xr.Dataset) -> Iterator[Section]:
    yield Section("Rates of change", [_rates(result, result.attrs["variables"])])
    if "error_group" in result.dims:
        seasons = [_seasons(result)] if "season_departure" in result else []
        yield Section("The records' errors", [_error_sizes(result), *seasons])
    if "experiment_skill" in result:
        mapped = result["experiment"].values[:_MOST_MAPPED] if "experiment_rmse" in result else ()
        pictures = (
            perfect_model_maps(
                result.sel(experiment=name), "experiment", f"Each cell's skill with {name}."
            )
            for name in mapped
        )
        yield Section("Pseudo-proxy experiments", [_experiments(result), *pictures])


def _error_sizes(result: xr.Dataset) -> Table:
    keys = ("error_factor", "persistent_error", "error_memory")
    rows = [
        (name, f"{factor:.2f}", f"{share:.2f}", f"{memory:,.0f}")
        for name, factor, share, memory in zip(
            result["error_group"].values, *(result[key].values for key in keys), strict=True
        )
    ]
    return Table(
        ["records", "white noise", "AR(1) error", "its time scale (years)"],
        rows,
        "The errors that were inferred, as multiples of the stated ones. A difference is a seasonal "
        "record less the annual one of its core.",
    )


def _seasons(result: xr.Dataset) -> Picture:
    mean, sd = result["season_departure"], result["season_departure_sd"]
    shown = mean["season"].values[np.argsort(sd.min(sd.dims[1:]).values)[:2]]
    figure, panels = charts(len(shown), height=3.2)
    for axes, season in zip(panels, shown, strict=True):
        x, sds = time_axis(axes, result), sd.sel(season=season).mean(time_dim(result))
        for lat in sorted(sds["season_lat"].values[np.argsort(sds.values)[:3]], reverse=True):
            at = {"season": season, "season_lat": lat}
            band(
                axes,
                x,
                mean.sel(at),
                sd.sel(at),
                f"{abs(lat)}°{'NS'[int(lat < 0)] * bool(lat)}",
                None,
            )
        axes.set(title=season, ylabel=with_units("departure", mean))
        axes.legend(fontsize=9)
    return Picture(
        figure,
        "How the seasons depart from the field, about their means, with 90% intervals, at the "
        "latitudes where that is best known.",
    )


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
    interval = " and ".join(
        f"{label:,}" for label in result[time_dim(result)].values[fastest : fastest + 2]
    )
    return Picture(
        figure,
        f"Left: the median rate and its 90% band; the fastest change is between {interval}. Right: "
        "the standard deviation of each step's local changes.",
    )
