"""What the report says and shows of this method."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.colors import TwoSlopeNorm

from paleocloud.report import citations, maps, posterior, reconstruction
from paleocloud.report.change import time_dim
from paleocloud.report.posterior import SKILL_HEADINGS, skill_ranges
from paleocloud.report.records import lead_view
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
    if "error_group" in result.dims:
        seasons = [_seasons(result)] if "season_departure" in result else []
        yield Section("The records' errors", [_error_sizes(result), *seasons])
    skill: list[Picture | Table] = [_withheld(result)] if "withheld_crps" in result else []
    if "experiment_skill" in result:
        skill.append(_experiments(result))
    if "experiment_rmse" in result:
        skill.append(_skill_maps(result))
    if skill:
        yield Section("Skill", skill)
    yield posterior.chains(result)


def _error_sizes(result: xr.Dataset) -> Table:
    keys = ("error_factor", "persistent_error", "error_memory")
    rows = [
        (name, f"{factor:.2f}", f"{share:.2f}", f"{memory:,.0f}")
        for name, factor, share, memory in zip(
            result["error_group"].values, *(result[key].values for key in keys), strict=True
        )
    ]
    return Table(
        ["records", "white noise", "persistent error", "its memory (years)"],
        rows,
        "The errors that were inferred, as multiples of the stated ones. A difference is a seasonal "
        "record less the annual one of its core.",
    )


def _seasons(result: xr.Dataset) -> Picture:
    mean, sd = result["season_departure"], result["season_departure_sd"]
    shown = mean["season"].values[np.argsort(sd.min(sd.dims[1:]).values)[:2]]
    figure, panels = charts(len(shown), height=3.2)
    for axes, season in zip(panels, shown, strict=True):
        x, own = time_axis(axes, result), sd.sel(season=season).mean(time_dim(result))
        for lat in sorted(own["season_lat"].values[np.argsort(own.values)[:3]], reverse=True):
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


def _withheld(result: xr.Dataset) -> Table:
    rows = [
        (
            label,
            f"{int(result[f'{key}_crps'].count()):,}",
            f"{float(result[f'{key}_coverage_all']):.0%}",
            f"{float(result[f'{key}_coverage'].mean()):.0%}",
            *(f"{float(result[f'{key}_{score}'].mean()):.2f}" for score in ("crps", "crps_prior")),
        )
        for key, label in (("withheld", "values"), ("withheld_change", "changes"))
        if f"{key}_crps" in result
    ]
    return Table(
        ["", "records", "samples in 90%", "the same, by record", "CRPS", "the prior's"],
        rows,
        f"Records withheld in {result.attrs['folds']} groups of cells. Changes are departures from "
        "a record's own mean, as are the values of a record with a free offset. The prior is a "
        "straight line between the ends, with the scatter of the other records about it.",
    )


def _skill_maps(result: xr.Dataset) -> Picture:
    shown = result[["experiment_rmse", "experiment_coverage"]].isel(experiment=slice(4)).load()
    view, rmse = lead_view(result), shown["experiment_rmse"]
    figure, panels = maps.map_figure(view, 2 * len(rmse), across=2)
    for error, held, left, right in zip(
        rmse, shown["experiment_coverage"], panels[::2], panels[1::2], strict=True
    ):
        shading = maps.shade(left, view, error, cmap="viridis", vmin=0, vmax=float(rmse.max()))
        maps.colour_bar(left, shading, with_units("RMSE", rmse))
        shading = maps.shade(right, view, held, cmap="PuOr", norm=TwoSlopeNorm(0.9, 0.5, 1))
        maps.colour_bar(right, shading, "share in the 90% interval", extend="min")
        left.set_title(error["experiment"].item())
    return Picture(
        figure,
        "Each cell's error and coverage, over an experiment's steps and repeats. On the "
        "right, white is as it should be, and orange marks intervals that are too narrow.",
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
    ends = " and ".join(
        f"{label:,}" for label in result[time_dim(result)].values[fastest : fastest + 2]
    )
    return Picture(
        figure,
        f"Left: the median rate and its 90% band; the fastest change is between {ends}. Right: "
        "the standard deviation of each step's local changes.",
    )
