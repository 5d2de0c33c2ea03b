"""What the report says and shows of this method."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from paleocloud.grids import on_own_grid
from paleocloud.report import citations, design, design_checks, maps
from paleocloud.report.style import BLUE, Picture, Section, Table, charts, with_units

_MOST_RECORDS = 15  # rows in the table of existing records

DESCRIPTION = (
    "The field's time steps are an ensemble of possible climates, and a proxy system model turns "
    "them into the records that each site would give. Existing records are assimilated first, with a "
    "square-root Kalman filter. Each pick is then the site whose record would remove the most "
    "area-weighted variance from the target, on average over bootstrap realisations, times its "
    "weight and divided by its cost. On a given reconstruction, its posterior covariance takes the "
    "ensemble's place, and scores are averaged over its steps or the draws of its parameters."
)
CITATIONS = [citations.COMBOUL, citations.GASPARI]


def sections(result: xr.Dataset) -> Iterator[Section]:
    if "target_sd" in result:
        yield design.sections(result)[0]
        yield Section("What a new record is worth", [_narrowing(result), _worth_map(result)])
        yield Section("What the existing records are worth", [_existing(result)])
        return
    yield from design.sections(result)
    yield from design_checks.sections(result)


def _narrowing(result: xr.Dataset) -> Picture:
    figure, (axes,) = charts(1, height=3)
    sd = np.append(result["target_sd_existing"], result["target_sd"])
    axes.plot(sd, color=BLUE, marker="o", markersize=4)
    axes.set(xlabel="records added", ylabel=with_units("standard deviation", result["target_sd"]))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return Picture(
        figure, f"The uncertainty of {result.attrs['target']} after each pick.", "skill_curve"
    )


def _worth_map(result: xr.Dataset) -> Picture:
    fall = on_own_grid(result, "sd_reduction")
    view = design.view_of(result, fall)
    figure, (axes,) = maps.map_figure(view)
    shading = maps.shade(axes, view, 100 * fall / result["target_sd_before"], cmap="YlGnBu", vmin=0)
    maps.colour_bar(axes, shading, "fall in the standard deviation (%)")
    design.mark_records(axes, view, result)
    design.mark_picks(axes, view, result, labels=False)
    return Picture(
        figure,
        "What one more record in each cell would add to the reconstruction alone, even where none can "
        "be picked. Dots are the reconstruction's records.",
        "sensitivity",
    )


def _existing(result: xr.Dataset) -> Table:
    records = (
        result[["record_lat", "record_lon", "record_worth"]]
        .to_dataframe()
        .nlargest(_MOST_RECORDS, "record_worth")
    )
    before = float(result["target_sd_before"])
    return Table(
        ["record", "lat", "lon", "rise in the sd without it"],
        [
            (name, f"{lat:.1f}", f"{lon:.1f}", f"{worth / before:.2%}")
            for name, lat, lon, worth in records.itertuples()
        ],
        "These records constrain the target most. A near duplicate is worth little.",
    )
