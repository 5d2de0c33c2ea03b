"""What a report says of pollen."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import expit

from paleocloud.kernels.time_slice.pitm import terms
from paleocloud.report.posterior import skill_table
from paleocloud.report.style import WIDTH, Picture, Section, picture


def sections(result: xr.Dataset) -> Iterator[Section]:
    if "taxon_response" in result:
        caption = (
            "Local estimates for a tenth of the modern samples, withheld from the calibration."
        )
        local = (
            [skill_table(result["local_skill"], "variable", caption)]
            if "local_skill" in result
            else []
        )
        yield Section("The taxa", [_responses(result), *local])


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
