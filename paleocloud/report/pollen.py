"""What a report says of pollen."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import expit

from paleocloud.kernels.time_slice.pitm import terms
from paleocloud.report.reconstruction_summary import transfer_finding
from paleocloud.report.style import (
    BLUE,
    INK,
    ORANGE,
    VERMILION,
    WIDTH,
    Picture,
    Section,
    Table,
    charts,
)
from paleocloud.report.validation import skill_table

_CITATIONS = {
    "analogues": "Overpeck, J. T., T. Webb III and I. C. Prentice (1985). Quantitative "
    "interpretation of fossil pollen spectra: dissimilarity coefficients and the method of modern "
    "analogs. Quaternary Research 23, 87-108.",
    "wa-pls": "ter Braak, C. J. F. and S. Juggins (1993). Weighted averaging partial least squares "
    "regression (WA-PLS): an improved method for reconstructing environmental variables from "
    "species assemblages. Hydrobiologia 269/270, 485-502.",
}
_NAMES = {"pitm": "indicator taxa", "analogues": "modern analogues", "wa-pls": "WA-PLS"}
_MOST_LISTED = 200


def cited(result: xr.Dataset) -> list[str]:
    return [paper for name, paper in _CITATIONS.items() if name == result.attrs.get("transfer")]


def sections(result: xr.Dataset) -> Iterator[Section]:
    if "transfer_skill" in result:
        title = f"The transfer function: {_NAMES[result.attrs['transfer']]}"
        yield Section(title, list(_transfer(result)))
    if "taxon_response" in result:
        parts: list[Picture | Table] = [_responses(result)]
        if "local_skill" in result and "transfer_skill" not in result:
            caption = (
                "Local estimates for a tenth of the modern samples, withheld from the calibration."
            )
            parts.append(skill_table(result["local_skill"], "variable", caption))
        yield Section("The taxa", parts)


def _transfer(result: xr.Dataset) -> Iterator[Picture | Table | str]:
    yield transfer_finding(result)
    yield _withheld(result)
    names, caption = result["climate_variable"].values, "Skill on the withheld modern samples."
    for key, what in (
        ("transfer_analogues", "Analogues"),
        ("transfer_components", "Components"),
        ("transfer_shared_error", "The error that a block's samples share"),
    ):
        if key in result:
            phrases = (
                f"{x:.3g} for {name}" for name, x in zip(names, result[key].values, strict=True)
            )
            caption += f" {what}: {', '.join(phrases)}."
    yield skill_table(result["transfer_skill"], "variable", caption)
    if list(result["scored"].values) != list(names):
        yield skill_table(result["local_skill"], "variable", "The same for the scored columns.")
    if "analogue_limit" in result:
        yield _distances(result)
        if result["fossil_no_analogue"].any():
            yield _without_analogue(result)


def _withheld(result: xr.Dataset) -> Picture:
    names = result["climate_variable"].values[:4]
    figure, panels = charts(len(names), height=min(4.2, WIDTH / len(names)))
    for axes, name in zip(panels, names, strict=True):
        truth, estimate = (
            result[key].sel(climate_variable=name).values
            for key in ("modern_climate", "modern_estimate")
        )
        faint = float(np.clip(1500 / len(truth), 0.1, 0.7))
        axes.scatter(truth, estimate, 7, BLUE, alpha=faint, linewidth=0)
        tenths = np.array_split(np.argsort(truth), 10)
        axes.plot(
            *np.transpose([(truth[i].mean(), estimate[i].mean()) for i in tenths]),
            "o-",
            color=ORANGE,
            markersize=4,
        )
        low, high = np.quantile([truth, estimate], [0.0005, 0.9995])
        axes.plot([low, high], [low, high], color=INK, linewidth=0.8)
        axes.set(title=name, xlabel="observed", ylabel="estimated", aspect=1)
        axes.set(xlim=(low, high), ylim=(low, high))
    return Picture(
        figure,
        "Each modern sample, estimated while it was withheld. The orange line joins the means of "
        "tenths. Where it is flatter than the diagonal, estimates are drawn towards the modern "
        "mean, and past changes are understated.",
    )


def _distances(result: xr.Dataset) -> Picture:
    figure, (axes,) = charts(1, height=2.8)
    distance, limit = result["fossil_analogue_distance"].values, float(result["analogue_limit"])
    axes.hist(
        distance[np.isfinite(distance)], 50, range=(0, 1.05 * max(np.nanmax(distance), limit))
    )
    axes.axvline(limit, color=VERMILION)
    axes.set(xlabel="squared chord distance to the closest modern sample", ylabel="fossil samples")
    return Picture(
        figure,
        f"Past the line, which is the 5th percentile among modern pairs, a sample has no analogue: "
        f"{int(result['fossil_no_analogue'].sum()):,} of {len(distance):,}.",
    )


def _without_analogue(result: xr.Dataset) -> Table:
    site, age, distance, far = (
        result[f"fossil_{key}"].values
        for key in ("site", "age", "analogue_distance", "no_analogue")
    )
    worst = np.flatnonzero(far)[np.argsort(-distance[far])][:_MOST_LISTED]
    return Table(
        ["record", "age (BP)", "distance"],
        [
            (site[i], "" if np.isnan(age[i]) else f"{age[i]:,.0f}", f"{distance[i]:.2f}")
            for i in worst
        ],
        f"The {len(worst):,} samples that are furthest from having an analogue.",
    )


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
    return Picture(figure, "Response surfaces of the taxa that the fossil samples have most often.")
