"""The sections that every design's report has."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import MaxNLocator, PercentFormatter

from paleocloud.grids import of_the_sea
from paleocloud.report import maps
from paleocloud.report.design_summary import picks_table
from paleocloud.report.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    VERMILION,
    Picture,
    Section,
    Table,
    charts,
    with_units,
)

# Limits that keep a map legible and the page small.
_MOST_LABELS = 40
_MOST_CANDIDATE_DOTS = 400
_MOST_SITES = 2000  # in the table, and with a marker or an outline on a map


def sections(result: xr.Dataset) -> list[Section]:
    picks = Table(
        *picks_table(result, wide=True),
        "“Record” counts the records at that site, any existing one included."
        + (
            " “Agree” is the share of realisations that would make the same pick."
            * ("agreement" in result)
        )
        + " The runner-up's score is given as a share of the pick's.",
    )
    sensitivity = [_sensitivity_map(result)] if "candidate_sensitivity" in result else []
    return [
        Section("Where to sample", [_network_map(result), picks]),
        Section("What each record adds", [_curve(result), *sensitivity]),
    ]


def sites_table(result: xr.Dataset) -> Table:
    """Every listed site and where it went, the dropped ones first."""
    table = result[
        [k for k, v in result.data_vars.items() if v.dims == ("candidate",)]
    ].to_dataframe()
    shown = table.sort_values("candidate_used", kind="stable").head(_MOST_SITES)
    rows = [
        (
            name,
            f"{site.candidate_lat:g}",
            f"{site.candidate_lon:g}",
            f"{site.candidate_cell_lat:g}, {site.candidate_cell_lon:g}",
            f"{site.candidate_distance_km:,.0f}",
            f"dropped: {site.candidate_reason}"
            if site.candidate_reason
            else "existing"
            if site.candidate_existing
            else "candidate",
        )
        for name, site in shown.iterrows()
    ]
    cut = f" The first {len(shown):,} of {len(table):,} are shown." * (len(shown) < len(table))
    return Table(
        ["site", "lat", "lon", "cell", "moved (km)", "status"],
        rows,
        f"Each site counts as lying at the centre of its cell.{cut}",
    )


def view_of(result: xr.Dataset, field: xr.DataArray) -> maps.View:
    """A design's maps are not named after their field, but its target is."""
    names = list(json.loads(result.attrs["study"]).get("fields") or [result.attrs["target"]])
    return maps.View.of(field, names[0] if all(map(of_the_sea, names)) else None)


def _network_map(result: xr.Dataset) -> Picture:
    background = result["variability"]
    view = view_of(result, background)
    figure, (axes,) = maps.map_figure(view, legend=True)
    pale = ListedColormap(colormaps["Blues"](np.linspace(0.03, 0.7, 128)))
    shading = maps.shade(
        axes, view, background, cmap=pale, vmin=0, vmax=np.nanquantile(background, 0.99)
    )
    maps.colour_bar(axes, shading, with_units("standard deviation", background), extend="max")
    used, existing = result["candidate_used"].values, result["candidate_existing"].values
    x, y = view.x(result["candidate_lon"].values), result["candidate_lat"].values
    few = used.sum() <= _MOST_CANDIDATE_DOTS
    for label, shown, size, colour, marker in (
        ("candidate", used & ~existing & few, 9, GREY, MarkerStyle("o")),
        ("existing", used & existing, 22, INK, MarkerStyle("^")),
        ("dropped", ~used, 26, VERMILION, MarkerStyle("x")),
    ):
        if 0 < shown.sum() <= _MOST_SITES:
            axes.scatter(x[shown], y[shown], size, colour, marker=marker, label=label, zorder=4)
    if "record_lat" in result:
        mark_records(axes, view, result)
    mark_picks(axes, view, result)
    maps.legend(axes)
    return Picture(
        figure,
        "Picked sites, numbered by their first rank; ×n marks a site picked n times. Shading is the "
        f"{background.attrs['long_name']}.",
        "network",
    )


def _sensitivity_map(result: xr.Dataset) -> Picture:
    share = 100 * result["candidate_sensitivity"]
    share = share.assign_coords(lat=result["candidate_lat"], lon=result["candidate_lon"])
    share = share.sortby(share)  # the best are drawn last
    view = view_of(result, result["variability"])
    figure, (axes,) = maps.map_figure(view)
    shading = maps.shade(
        axes, view, share, cmap="YlGnBu", vmin=0, linewidth=0.3 * (share.size <= _MOST_SITES)
    )
    maps.colour_bar(axes, shading, "variance removed (%)")
    return Picture(
        figure,
        f"The sensitivity of {result.attrs['target']} to one more record at each site, given the "
        "existing ones and before any pick. Neighbours tell much the same, so these do not add up.",
        "sensitivity",
    )


def mark_records(axes: Axes, view: maps.View, result: xr.Dataset) -> None:
    """The records of the reconstruction that a design builds on."""
    x, y = view.x(result["record_lon"].values), result["record_lat"].values
    axes.scatter(x, y, 5, INK, linewidth=0, label="existing records", zorder=3)


def mark_picks(axes: Axes, view: maps.View, result: xr.Dataset, *, labels: bool = True) -> None:
    _, first, counts = np.unique(result["site"].values, return_index=True, return_counts=True)
    first, counts = np.sort(first), counts[np.argsort(first)]
    x, y = view.x(result["site_lon"].values[first]), result["site_lat"].values[first]
    style: dict[str, Any] = {"facecolor": ORANGE, "edgecolor": INK, "linewidth": 0.7, "zorder": 3}
    axes.scatter([], [], s=50, label="picked", **style)
    axes.scatter(x, y, s=(70 if labels else 22) * np.sqrt(counts), clip_on=False, **style)
    if labels:
        texts = [
            f"{k + 1}" + (f" ×{n}" if n > 1 else "") for k, n in zip(first, counts, strict=True)
        ]
        _label(axes, np.column_stack([x, y]), texts[:_MOST_LABELS])


def _label(axes: Axes, points: np.ndarray, texts: list[str]) -> None:
    """Put each text on the side of its point that is furthest from other points and texts.

    Lengths are in typographic points, 72 to the inch.
    """
    taken = list(axes.transData.transform(points) * 72 / axes.figure.dpi)
    frame = axes.bbox.transformed(axes.figure.dpi_scale_trans.inverted()).get_points() * 72
    for point, here, text in zip(points, taken[:], texts, strict=False):
        wide = 9 + 2.6 * len(text)
        sides = np.array([(0, 11), (0, -12), (wide, 0), (-wide, 0), (wide, 10), (-wide, -10)])
        others = np.array([p for p in taken if p is not here] or [here + 99])
        room = np.linalg.norm((here + sides[:, None] - others) * [0.6, 1], axis=2).min(axis=1)
        within = ((here + sides > frame[0] + 5) & (here + sides < frame[1] - 5)).all(axis=1)
        side = sides[(np.minimum(room, 14) * within).argmax()]
        taken.append(here + side)
        axes.annotate(
            text,
            point,
            tuple(side),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8.5,
            fontweight="bold",
            zorder=5,
            path_effects=[patheffects.withStroke(linewidth=2.2, foreground="white")],
        )


def _curve(result: xr.Dataset) -> Picture:
    figure, (axes,) = charts(1)
    mean = np.append(result["variance_explained_existing"], result["variance_explained"])
    added = np.arange(len(mean))
    if "variance_explained_quantile" in result:
        spread = np.column_stack(
            [result["variance_explained_existing_quantile"], result["variance_explained_quantile"]]
        )
        for low, high, label, alpha in ((0, 4, "5-95%", 0.15), (1, 3, "25-75%", 0.3)):
            axes.fill_between(
                added,
                spread[low],
                spread[high],
                color=BLUE,
                alpha=alpha,
                linewidth=0,
                label=f"{label} of realisations",
            )
    axes.plot(
        added,
        mean,
        color=BLUE,
        marker="o" if len(mean) < 60 else None,
        markersize=3.5,
        label="in-sample",
    )
    if "ce" in result:
        held_out = np.append(
            result["held_out_variance_explained_existing"], result["held_out_variance_explained"]
        )
        axes.plot(added, held_out, color=VERMILION, linestyle="--", label="verification years")
    if (chance := result.get("variance_explained_chance")) is not None:
        axes.plot(added[1:], chance, color=GREY, linestyle=":", label="by chance alone")
    axes.set(xlabel="records added", ylabel="variance explained", xlim=(0, added[-1] + 0.2))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="best")
    return Picture(
        figure,
        f"The share of the variance of {result.attrs['target']} that the network explains, starting "
        "from any existing records. In-sample, it is measured on the time steps that chose the sites.",
        "skill_curve",
    )
