"""What the report says and shows of this method."""

from collections.abc import Iterator

import xarray as xr
from matplotlib.ticker import MaxNLocator, PercentFormatter

from paleocloud.messages import listing
from paleocloud.report import citations, design, design_checks, maps
from paleocloud.report.design import mark_picks
from paleocloud.report.style import (
    BLUE,
    ORANGE,
    Picture,
    Section,
    Table,
    charts,
    with_units,
)

DESCRIPTION = (
    "The field is reduced to its leading area-weighted EOFs. What the other EOFs hold at the "
    "sites is truncation error, which is correlated between records and which no replicate lowers. "
    "Each pick is the site that most lowers the error of optimal interpolation in those EOFs."
)
CITATIONS = [citations.EVANS, citations.COMBOUL]


def sections(result: xr.Dataset) -> Iterator[Section]:
    yield from design.sections(result)
    exact = [_exact(result)] if "exact_site" in result else []
    yield Section(
        "Errors and baselines",
        [_error_reduction(result), _index_errors(result), _bradley(result), *exact],
    )
    yield from design_checks.sections(result)


def _error_reduction(result: xr.Dataset) -> Picture:
    view = design.view_of(result, result["error_reduction"])
    figure, (axes,) = maps.map_figure(view)
    shading = maps.shade(
        axes, view, 100 * result["error_reduction"], cmap="YlGnBu", vmin=0, vmax=100
    )
    maps.colour_bar(axes, shading, "error variance removed (%)")
    mark_picks(axes, view, result, labels=False)
    share = float(result["mode_variance_fraction"].sum())
    return Picture(
        figure,
        f"Error reduction in the {result.sizes['mode']} EOFs kept, which hold {share:.0%} of the "
        "field's variance.",
    )


def _index_errors(result: xr.Dataset) -> Picture:
    figure, (errors, curves) = charts(2)
    for name, values in zip(result["index"].values, result["index_error"].values, strict=True):
        errors.plot(result["added"], values, marker="o", markersize=3, label=name)
    errors.set(ylabel=with_units("error of the area mean", result["index_error"]), ylim=(0, None))
    for key, label, colour in (
        ("variance_explained", "this design", BLUE),
        ("bradley_variance_explained", "by correlation (Bradley)", ORANGE),
    ):
        curves.plot(
            result["pick"], result[key], marker="o", markersize=3, color=colour, label=label
        )
    curves.set(ylabel="variance explained")
    curves.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (errors, curves):
        axes.set(xlabel="records added")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(fontsize=9)
    return Picture(
        figure,
        "Left: the error of area means, truncation included. Right: the design beside sites "
        "ranked by their correlation with the area mean.",
    )


def _bradley(result: xr.Dataset) -> str:
    sites = filter(None, result["bradley_site"].values)
    return f"Ranked by correlation, the sites are: {listing(sites)}."


def _exact(result: xr.Dataset) -> Table:
    keys = (
        "exact_size",
        "exact_site",
        "exact_variance_explained",
        "exact_greedy_variance_explained",
    )
    rows = [
        (n, listing(filter(None, sites)), f"{best:.2%}", f"{greedy:.2%}")
        for n, sites, best, greedy in zip(*(result[k].values for k in keys), strict=True)
    ]
    return Table(
        ["records", "best network", "explains", "greedy explains"],
        rows,
        "From a search of every network.",
    )
