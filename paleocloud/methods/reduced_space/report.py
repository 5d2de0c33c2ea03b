"""What the report says and shows of this method."""

from collections.abc import Iterator

import xarray as xr
from matplotlib.ticker import MaxNLocator

from paleocloud.report import citations, linear, maps
from paleocloud.report.records import lead_view
from paleocloud.report.style import BLUE, ORANGE, Picture, Section, charts

DESCRIPTION = (
    "Each step is the optimal interpolation of its records in the leading area-weighted EOFs of "
    "the modern field. What the other EOFs hold at the records counts as error that they share. "
    "The standard deviation is the whole error, that of leaving those EOFs out included."
)
CITATIONS = [("Chen, A. (2025). HISEAS SST Reconstruction - RSOI Method. A note."), citations.EVANS]


def sections(result: xr.Dataset) -> Iterator[Section]:
    compared = [_comparison(result)] if "proxy_eof" in result else []
    yield Section("EOFs", [_eofs(result), _consistency(result), *compared])
    yield from linear.sections(result)


def _eofs(result: xr.Dataset) -> Picture:
    patterns, view = result["eof"][:4], lead_view(result)
    figure, panels = maps.map_figure(view, len(patterns), across=2)
    for axes, pattern, share in zip(
        panels, patterns, result["mode_variance_fraction"].values, strict=False
    ):
        maps.colour_bar(
            axes, maps.shade(axes, view, pattern, cmap="RdBu_r", vmin=-3, vmax=3), "", extend="both"
        )
        axes.set_title(f"EOF {int(pattern['eof_mode'])}, {share:.0%} of the variance")
    return Picture(
        figure,
        "The leading EOFs of the modern field, each with a mean square of 1 and a positive area mean.",
    )


def _consistency(result: xr.Dataset) -> Picture:
    figure, (axes,) = charts(1, height=3)
    axes.semilogy(
        result["mode"],
        result["mode_variance"],
        "o-",
        color=BLUE,
        markersize=4,
        label="in the modern field",
    )
    axes.semilogy(
        result["mode"],
        result["mode_variance_reconstructed"],
        "s",
        color=ORANGE,
        markersize=4,
        label="reconstructed, with its error",
    )
    axes.set(xlabel="EOF", ylabel="variance of the amplitude")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.legend(fontsize=9)
    return Picture(
        figure,
        "The two agree if the past varied as the modern field does. Where the squares lie far "
        "above, the stated errors are too small.",
    )


def _comparison(result: xr.Dataset) -> Picture:
    view, places = lead_view(result), {"lat": result["compared_lat"], "lon": result["compared_lon"]}
    figure, panels = maps.map_figure(view, result.sizes["smoothing"], across=2)
    first = result.isel(compared_mode=0)
    shown = [
        (
            first["proxy_eof"],
            f"The records, {float(first['proxy_eof_fraction']):.0%} of their variance",
        )
    ]
    for years in first["smoothing"].values[1:]:
        smoothed = first.sel(smoothing=years)
        shown.append(
            (
                smoothed["modern_eof"],
                f"Modern, {years}-year means: congruence {float(smoothed['eof_congruence']):.2f}",
            )
        )
    for axes, (pattern, title) in zip(panels, shown, strict=True):
        maps.colour_bar(
            axes,
            maps.shade(
                axes, view, pattern.assign_coords(places), cmap="RdBu_r", vmin=-2.5, vmax=2.5, s=28
            ),
            "",
            extend="both",
        )
        axes.set_title(title)
    return Picture(
        figure,
        "The first EOF of the records, and of the smoothed modern field at the same cells. A "
        "congruence of 1 means the same pattern.",
    )
