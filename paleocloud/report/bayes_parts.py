"""The sections of a time-slice or space-time report."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import expit

from paleocloud.kernels.time_slice.pitm import terms
from paleocloud.report import maps
from paleocloud.report.look import (
    BLUE,
    GREY,
    INK,
    WIDTH,
    Picture,
    Section,
    Table,
    charts,
    picture,
    with_units,
)
from paleocloud.report.reconstruction import at_records, lead_view, time_axis
from paleocloud.report.summary import time_dim

_HEADINGS = ["RMSE", "bias", "50% width", "90% width", "in 50%", "in 90%", "CRPS"]


def sections(result: xr.Dataset) -> Iterator[Section]:
    names = result.attrs["variables"].split()
    if result.attrs["method"] == "space-time":
        yield Section("Rates of change", [_rates(result, names[0])])
    else:
        for name in names:
            yield Section(
                f"What the records add to {name}",
                [_added(result, name), _calibration(result, name)],
            )
    if np.ptp(result["member_weight_quantile"].values):
        yield Section("The members", [_weights(result)])
    if "taxon_response" in result:
        yield Section(
            "The taxa",
            [
                _responses(result),
                *(
                    [
                        _skill(
                            result["local_skill"],
                            "variable",
                            "Local estimates for a tenth of the modern samples, withheld from "
                            "the calibration.",
                        )
                    ]
                    if "local_skill" in result
                    else []
                ),
            ],
        )
    if skill := list(_skill_parts(result, names)):
        yield Section("Skill", skill)
    rows = [
        (name, f"{r:.3f}", f"{e:,.0f}")
        for name, r, e in zip(
            *(result[k].values for k in ("parameter", "r_hat", "ess")), strict=True
        )
    ]
    yield Section(
        "The chains", [_traces(result), Table(["parameter", "largest R-hat", "smallest ESS"], rows)]
    )


def _added(result: xr.Dataset, name: str) -> Picture:
    view, anomaly = lead_view(result), result[f"{name}_anomaly"]
    figure, panels = maps.map_figure(view, 4, extra=0.6, across=2)
    quantiles, moved = (
        result[f"{name}_quantile"],
        result[f"{name}_mean"] - result[f"{name}_prior_mean"],
    )
    limits = [max(float(np.nanquantile(abs(field), 0.98)), 1e-9) for field in (anomaly, moved)]
    colours = "BrBG" if anomaly.attrs.get("units") in ("%", "mm/yr") else "RdBu_r"
    for axes, (title, field, style) in zip(
        panels,
        (
            (
                with_units("Mean anomaly", anomaly),
                anomaly,
                {"cmap": colours, "vmin": -limits[0], "vmax": limits[0]},
            ),
            (
                with_units("Width of the 90% interval", anomaly),
                quantiles[-1] - quantiles[0],
                {
                    "cmap": "viridis",
                    "vmin": 0,
                    "vmax": np.nanquantile(quantiles[-1] - quantiles[0], 0.9),
                },
            ),
            (
                with_units("Change from the ensemble mean", anomaly),
                moved,
                {"cmap": colours, "vmin": -limits[1], "vmax": limits[1]},
            ),
            (
                "Uncertainty reduction (%)",
                100 * result[f"{name}_uncertainty_reduction"],
                {"cmap": "YlGnBu", "vmin": 0, "vmax": 100},
            ),
        ),
        strict=True,
    ):
        maps.colour_bar(
            axes,
            maps.shade(axes, view, field, **style),
            "",
            extend="both" if style["vmin"] else "max",
        )
        axes.set_title(title)
    sure, lat, lon = (
        a.values
        for a in xr.broadcast(
            abs(result[f"{name}_probability_above"] - 0.5) >= 0.45, anomaly["lat"], anomaly["lon"]
        )
    )
    panels[0].scatter(
        view.x(lon[sure]), lat[sure], np.clip(2500 / sure.size, 0.15, 5), INK, linewidth=0, zorder=3
    )
    return picture(
        figure,
        "Dots mark anomalies whose sign is at least 95% certain. They count from the "
        "climatology, from zero for a field of "
        "anomalies, and otherwise from the ensemble mean.",
    )


def _calibration(result: xr.Dataset, name: str) -> str:
    rough, members = result[f"{name}_roughness"].values, result[f"{name}_roughness_member"].values
    text = (
        f"The draws' roughness is {rough[2]:.3g} (90%: {rough[0]:.3g} to {rough[-1]:.3g}); the "
        f"members' runs from {members.min():.3g} to {members.max():.3g}."
    )
    if f"{name}_spread_factor" not in result:
        return text
    error = result[f"{name}_extra_error"]
    return (
        f"The records ask for {float(result[f'{name}_spread_factor']):.2g} times the ensemble's "
        f"spread, and {with_units(f'an extra error of {float(error):.2g}', error)}. {text}"
    )


def _weights(result: xr.Dataset) -> Picture:
    shown = result[["member_weight", "member_weight_quantile"]].isel(member=slice(60))
    figure, (axes,) = charts(1, height=3.4)
    x, quantiles = np.arange(shown.sizes["member"]), shown["member_weight_quantile"].values
    axes.bar(x, shown["member_weight"], color=BLUE, alpha=0.75)
    axes.vlines(x, quantiles[0], quantiles[-1], color=INK, linewidth=1)
    axes.set_xticks(
        x,
        [name[:30] for name in shown["member"].values],
        rotation=40,
        ha="right",
        rotation_mode="anchor",
        fontsize=8,
    )
    axes.set(ylabel="weight")
    return picture(figure, "Each member's posterior mean weight, with its 90% interval.")


def _responses(result: xr.Dataset) -> Picture:
    common = result[["taxon_response"]].isel(
        taxon=np.argsort(-result["taxon_fossil_count"].values, kind="stable")[:8]
    )
    low, high = result["climate_limits"].values
    axes_values = np.linspace(low, high, 60).T
    climate = np.stack(np.meshgrid(*axes_values), axis=-1)
    design = terms((climate - result["climate_centre"].values) / result["climate_scale"].values)
    figure = Figure(figsize=(WIDTH, 4.6))
    panels = figure.subplots(2, 4, sharex=True, sharey=True).ravel()
    for axes, taxon, beta in zip(
        panels, common["taxon"].values, common["taxon_response"].values, strict=False
    ):
        shading = axes.contourf(
            *axes_values, expit(design @ beta), np.linspace(0, 1, 11), cmap="YlGn"
        )
        axes.set_title(taxon[:26], style="italic", fontsize=9.5)
    for axes in panels[common.sizes["taxon"] :]:
        axes.set_visible(False)
    figure.colorbar(shading, ax=panels, label="probability of presence", aspect=35, pad=0.015)
    figure.supxlabel(result["climate_variable"].values[0], fontsize=10)
    figure.supylabel(result["climate_variable"].values[1], fontsize=10)
    return picture(figure, "Response surfaces of the taxa that the fossil samples have most often.")


def _cells(values: np.ndarray) -> list[str]:
    return [
        f"{value:.0%}" if heading.startswith("in") else f"{value:.2f}"
        for heading, value in zip(_HEADINGS, values, strict=True)
    ]


def _skill(skill: xr.DataArray, first: str, caption: str) -> Table:
    return Table(
        [first, *_HEADINGS],
        [
            [name, *_cells(row)]
            for name, row in zip(skill[skill.dims[0]].values, skill.values, strict=True)
        ],
        caption,
    )


def _ranges(label: str, values: np.ndarray) -> list[list[str]]:
    rows = {"least": values.min(axis=0), "mean": values.mean(axis=0), "most": values.max(axis=0)}
    shown = rows if len(values) > 1 else {"": values[0]}
    return [[label * (i == 0), word, *_cells(row)] for i, (word, row) in enumerate(shown.items())]


def _skill_parts(result: xr.Dataset, names: list[str]) -> Iterator[Picture | Table | str]:
    if score := next((key for key in ("crps", "brier") if f"withheld_{key}" in result), None):
        view, own, prior = (
            lead_view(result),
            at_records(result, f"withheld_{score}"),
            result[f"withheld_{score}_prior"],
        )
        figure, (axes,) = maps.map_figure(view)
        label = {"crps": "CRPS", "brier": "Brier"}[score]
        maps.colour_bar(
            axes,
            maps.shade(axes, view, 1 - own / prior, cmap="PuOr", vmin=-0.8, vmax=0.8),
            f"{label} skill over the prior",
            extend="both",
        )
        yield picture(
            figure,
            f"Each record predicted without its cell. The mean {label} score is "
            f"{float(own.mean()):.3f}, and the prior's {float(prior.mean()):.3f}.",
        )
    if "twin_member" in result:
        rows = [row for name in names for row in _ranges(name, result[f"{name}_twin_skill"].values)]
        yield Table(
            ["identical twins", "", *_HEADINGS],
            rows,
            f"Over {result.sizes['twin']} twins, each with one member as the truth and the others "
            "as the prior.",
        )
    for name in names:
        if f"{name}_compared_skill" in result:
            yield _skill(
                result[f"{name}_compared_skill"],
                name,
                "The six process models in the identical twins.",
            )
    if "compared_left_out" in result:
        left = result["compared_left_out"]
        yield Table(
            ["model", left.attrs["long_name"]],
            [(m, f"{v:.3f}") for m, v in zip(result["model"].values, left.values, strict=True)],
            "The six on the given records; lower is better.",
        )
    if "experiment_skill" in result:
        rows = [
            row
            for label, values in zip(
                result["experiment"].values, result["experiment_skill"].values, strict=True
            )
            for row in _ranges(label, values)
        ]
        yield Table(
            ["experiment", "", *_HEADINGS],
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


def _traces(result: xr.Dataset) -> Picture:
    traces = result["trace"][:8]
    down = -(-len(traces) // 2)
    figure = Figure(figsize=(WIDTH, 1.7 * down))
    for i, (name, values) in enumerate(zip(traces["traced"].values, traces.values, strict=True)):
        axes = figure.add_subplot(down, 2, i + 1)
        axes.plot(traces["trace_draw"], values.T, linewidth=0.6, alpha=0.8)
        axes.set_title(name.replace("_", " "), fontsize=9.5)
    return picture(figure, "Traces, a colour for each chain. They should overlap, with no trend.")
