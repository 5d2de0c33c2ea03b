"""What the report says and shows of this method."""

from collections.abc import Iterator

import xarray as xr

from paleocloud.report import citations, design, design_checks, maps
from paleocloud.report.style import Picture, Section, Table

_MOST_MAPS = 6  # panels in the figure of the data sets

DESCRIPTION = (
    "Each pick is the candidate that removes the most variance from an area mean, given the "
    "stations before it. The ranked list comes from the whole record. The frequency maps come "
    "from bootstrap realisations that each make their own picks."
)
CITATIONS = [
    (
        "Mauger, G. S., K. A. Bumbaco, G. J. Hakim and P. W. Mote (2013). Optimal design of a "
        "climatological network: beyond practical considerations. Geoscientific Instrumentation, "
        "Methods and Data Systems 2."
    ),
    citations.COMBOUL,
]


def sections(result: xr.Dataset) -> Iterator[Section]:
    yield from design.sections(result)
    for name in result.attrs["variables"].split():
        yield Section(
            f"Where {name} is best monitored",
            [_frequency_maps(result, name), _table_3(result, name)],
        )
        if f"{name}_member_rank_correlation" in result:
            yield Section(f"{name} in each data set", [_data_sets(result, name)])
    yield from design_checks.sections(result)


def _frequency_maps(result: xr.Dataset, name: str) -> Picture:
    percentile = result[f"{name}_percentile"]
    if percentile.dims == ("candidate",):
        percentile = percentile.assign_coords(
            lat=result["candidate_lat"], lon=result["candidate_lon"]
        )
    coarse = 100 * result[f"{name}_frequency_coarse"].rename(lat_coarse="lat", lon_coarse="lon")
    view = maps.View.of(percentile)
    figure, (fine, boxes) = maps.map_figure(view, 2)
    lowest = min(float(percentile.where(percentile > 0).min().fillna(0)), 90)
    shading = maps.shade(
        fine, view, percentile, cmap=maps.pale_below("YlOrRd"), vmin=lowest, vmax=100
    )
    maps.colour_bar(fine, shading, "percentile", extend="min")
    maps.colour_bar(boxes, maps.shade(boxes, view, coarse, cmap="YlOrRd", vmin=0), "frequency (%)")
    fine.set_title("Candidates")
    boxes.set_title("Averaged over boxes")
    return Picture(
        figure,
        f"How often a candidate is among a realisation's first {result.attrs['picks_counted']} picks. "
        "Those never picked are grey. Neighbours are all but interchangeable, so trust regions "
        "before points.",
    )


def _data_sets(result: xr.Dataset, name: str) -> Picture:
    coarse = 100 * result[f"{name}_member_frequency_coarse"].rename(
        lat_coarse="lat", lon_coarse="lon"
    )
    shown, view = coarse[:_MOST_MAPS], maps.View.of(coarse[0])
    figure, panels = maps.map_figure(view, len(shown))
    correlations = result[f"{name}_member_rank_correlation"].values
    for i, (axes, frequency) in enumerate(zip(panels, shown, strict=True)):
        shading = maps.shade(axes, view, frequency, cmap="YlOrRd", vmin=0, vmax=float(shown.max()))
        maps.colour_bar(axes, shading, "frequency (%)")
        rank = f": rank correlation {correlations[i]:.2f}" if i else ""
        axes.set_title(f"{frequency['member'].item()}{rank}", parse_math=False)
    cut = f" The first {len(shown)} of {len(coarse)} are shown." if len(coarse) > len(shown) else ""
    return Picture(
        figure,
        "How often the same candidates are picked in each data set, averaged over boxes, and each "
        f"map's rank correlation with the first. After Mauger et al.'s Fig. 3.{cut}",
    )


def _table_3(result: xr.Dataset, name: str) -> Table:
    def cells(key: str, digits: int) -> list[str]:
        low, middle, high = (
            100 * result[f"{name}_{key}_quantile"].sel(quantile=[0.05, 0.5, 0.95]).values
        )
        return [
            f"{m:.{digits}f} ({a:.{digits}f}-{b:.{digits}f})"
            for a, m, b in zip(low, middle, high, strict=True)
        ]

    table = {
        "pick": result["pick"].values,
        "by this pick (%)": cells("gain", 2),
        "so far (%)": cells("explained", 1),
    }
    if (chance := result.get(f"{name}_explained_chance")) is not None:
        table["by chance alone (%)"] = [f"{100 * value:.1f}" for value in chance.values]
    caption = (
        f"Variance of mean {name} explained by each realisation's own picks, in its own time steps: "
        "median (5-95%)."
    )
    return Table(list(table), list(zip(*table.values(), strict=True)), caption)
