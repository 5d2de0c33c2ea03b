"""The sections of a design's report that test it: by verification, by model and by setting."""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from paleocloud.kernels.scores import BAND
from paleocloud.messages import listing
from paleocloud.report import maps
from paleocloud.report.design import mark_picks, view_of
from paleocloud.report.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Picture,
    Section,
    Table,
    charts,
    name_bars,
    with_units,
)

_MOST_BARS = 60  # existing records, so that their names stay legible


def sections(result: xr.Dataset) -> Iterator[Section]:
    if "ce" in result:
        yield Section(
            "Skill on verification years",
            [_skill_table(result), _ce_maps(result), _held_out_charts(result)],
        )
    if "ce_present" in result:
        yield Section("Is the present network optimal?", [_against_present(result)])
    if "candidate_worth" in result:
        yield Section("What the existing records are worth", [_worth(result)])
    if "variance_explained_member" in result:
        yield Section("In each model", [_members(result)])
    if "sweep_site" in result:
        yield Section("With other settings", [_sweep(result)])


def _skill_table(result: xr.Dataset) -> Table:
    def row(label: str, ending: str, reduce: Callable[[Any], Any]) -> list[str]:
        explained, ce, rmse = (
            float(reduce(result[f"held_out_{k}{ending}"].values))
            for k in ("variance_explained", "ce", "rmse")
        )
        return [label, f"{explained:.1%}", f"{ce:.2f}", f"{rmse:.3g}"]

    first, last = json.loads(result.attrs["held_out_years"])
    existing = "existing records alone" if result["candidate_existing"].any() else "no records"
    rows = [
        row("this design", "", lambda v: v[-1]),
        row("median random network", "_random", np.median),
        row(existing, "_existing", float),
    ]
    return Table(
        ["network", "variance explained", "CE", with_units("error", result["held_out_rmse"])],
        rows,
        f"Kalman reconstructions of {first} to {last} from pseudo-proxies. Variance explained is measured "
        "against the mean of the design's years, and CE against the verification years' own.",
    )


def _ce_maps(result: xr.Dataset) -> Picture:
    panels = {"CE": result["ce"], "CE gained by the picks": result["ce_gained"]}
    return Picture(
        _ce_beside_gain(result, panels),
        "The coefficient of efficiency: 1 is perfect, and 0 no better than the verification years' mean.",
    )


def _against_present(result: xr.Dataset) -> Picture:
    panels = {
        "CE of the present network": result["ce_present"],
        "CE of this design, less the present network's": result["ce"] - result["ce_present"],
    }
    return Picture(
        _ce_beside_gain(result, panels),
        "The table's existing records beside the design from scratch, whose picks are marked. After "
        "Comboul et al.'s Fig. 3.",
    )


def _ce_beside_gain(result: xr.Dataset, by_title: dict[str, xr.DataArray]) -> Figure:
    _, gain = by_title.values()
    view = view_of(result, result["ce"])
    figure, panels = maps.map_figure(view, 2)
    reach = max(float(np.nanquantile(abs(gain), 0.98)), 0.01)
    for axes, (title, values), limit, extend in zip(
        panels, by_title.items(), (1, reach), ("min", "both"), strict=True
    ):
        shading = maps.shade(axes, view, values, cmap="PuOr", vmin=-limit, vmax=limit)
        maps.colour_bar(axes, shading, "", extend=extend)
        mark_picks(axes, view, result, labels=False)
        axes.set_title(title)
    return figure


def _held_out_charts(result: xr.Dataset) -> Picture:
    figure, (series, random) = charts(2, widths=(2, 1))
    years = result["held_out_year"]
    estimate = result["area_mean_estimate"]
    band = BAND * result["area_mean_sd"]
    series.fill_between(
        years,
        estimate - band,
        estimate + band,
        color=BLUE,
        alpha=0.2,
        linewidth=0,
        label="95% band",
    )
    series.plot(years, estimate, color=BLUE, linewidth=1, label="estimate")
    series.plot(years, result["area_mean_true"], color=INK, linewidth=1.2, label="truth")
    series.set(xlabel="year", ylabel=with_units("area mean", result["area_mean_true"]))
    series.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), fontsize=9)
    random.hist(
        result["held_out_variance_explained_random"], bins=16, color=GREY, alpha=0.6, label="random"
    )
    random.axvline(
        float(result["held_out_variance_explained"][-1]),
        color=ORANGE,
        linewidth=2.5,
        label="this design",
    )
    random.set(xlabel="variance explained", ylabel="networks")
    random.xaxis.set_major_locator(MaxNLocator(4))
    random.xaxis.set_major_formatter(PercentFormatter(1))
    random.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1), fontsize=9)
    return Picture(
        figure,
        f"Left: the area mean from one draw of noise. Over all draws the 95% band holds the truth "
        f"{float(result['area_mean_coverage']):.0%} of the time. Right: random networks of the same size.",
        "held_out",
    )


def _worth(result: xr.Dataset) -> Picture:
    worth = result["candidate_worth"].dropna("candidate")
    shown = worth.sortby(worth, ascending=False)[:_MOST_BARS]
    figure, (axes,) = charts(1)
    axes.bar(range(shown.size), shown, color=BLUE)
    name_bars(axes, shown["candidate"].values)
    axes.set(ylabel="variance explained lost")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    cut = f" The {_MOST_BARS} worth most are shown." if worth.size > _MOST_BARS else ""
    return Picture(
        figure,
        f"What the existing network loses without each record. A near duplicate is worth little.{cut}",
    )


def _members(result: xr.Dataset) -> Table:
    explained = result["variance_explained_member"].isel(pick=-1).to_series()
    rows = [(name, f"{value:.1%}") for name, value in explained.items()]
    return Table(["member", "explained"], rows, "The same network, in each member of the ensemble.")


def _sweep(result: xr.Dataset) -> Table:
    table = {
        "setting": result["sweep"].values,
        "picks": [listing(filter(None, names)) for names in result["sweep_site"].values],
        "explained": [
            f"{np.nanmax(values):.1%}" for values in result["sweep_variance_explained"].values
        ],
    }
    for name in result.attrs.get("variables", "").split():
        table[f"rank correlation, {name}"] = [
            f"{r:.2f}" for r in result[f"{name}_sweep_rank_correlation"].values
        ]
    return Table(
        list(table), list(zip(*table.values(), strict=True)), "Each row changes one setting."
    )
