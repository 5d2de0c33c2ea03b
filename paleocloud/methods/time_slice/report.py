"""What the report says and shows of this method."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.report import citations, maps, posterior, reconstruction
from paleocloud.report.posterior import SKILL_HEADINGS, skill_ranges, skill_table
from paleocloud.report.reconstruction import at_records, lead_view
from paleocloud.report.style import (
    INK,
    Picture,
    Section,
    Table,
    picture,
    with_units,
)

DESCRIPTION = (
    "The ensemble gives a prior for the field, by the process model and covariance named above, "
    "and the records update it. With calibration, the records also say how much wider the prior "
    "and their own errors must be. Markov chains sample the posterior."
)
CITATIONS = [citations.WEITZEL]


def sections(result: xr.Dataset) -> Iterator[Section]:
    yield from reconstruction.sections(result)
    names = result.attrs["variables"].split()
    for name in names:
        yield Section(
            f"What the records add to {name}", [_added(result, name), _calibration(result, name)]
        )
    yield from posterior.members(result)
    if skill := list(_skill_parts(result, names)):
        yield Section("Skill", skill)
    yield posterior.chains(result)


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
        rows = [
            row for name in names for row in skill_ranges(name, result[f"{name}_twin_skill"].values)
        ]
        yield Table(
            ["identical twins", "", *SKILL_HEADINGS],
            rows,
            f"Over {result.sizes['twin']} twins, each with one member as the truth and the others "
            "as the prior.",
        )
    for name in names:
        if f"{name}_compared_skill" in result:
            yield skill_table(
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
