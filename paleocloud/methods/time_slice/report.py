"""What the report says and shows of this method."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.analysis.gross_errors import LOW_WEIGHT
from paleocloud.messages import counted
from paleocloud.methods.time_slice import skill_report
from paleocloud.report import citations, maps, posterior, reconstruction
from paleocloud.report.reconstruction import at_records, lead_view
from paleocloud.report.style import (
    INK,
    Picture,
    Section,
    Table,
    picture,
    units_of,
    with_units,
)

DESCRIPTION = (
    "The ensemble gives a prior for the field, by the process model and covariance named above, "
    "and the records update it. With calibration, the records also say how much wider the prior "
    "and their own errors must be, what small scales the ensemble lacks, and each proxy type's "
    "bias. Markov chains sample the posterior."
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
    if errors := list(_errors(result)):
        yield Section("The records' errors", errors)
    yield from skill_report.sections(result, names)
    yield posterior.chains(result)


def _added(result: xr.Dataset, name: str) -> Picture:
    anomaly = result[f"{name}_anomaly"]
    view = maps.View.of(anomaly)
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
    error, factor = result[f"{name}_extra_error"], float(result[f"{name}_spread_factor"])
    parts = [f"{factor:.2g} times the ensemble's spread"]
    if (small := result.get(f"{name}_small_scale_sd")) is not None:
        parts.append(
            f"a small-scale part of {_amount(small)} with a range of "
            f"{float(result['small_scale_range']):.0f}°"
        )
    if not float(error):
        return f"No record measures {name}. After the others it takes {' and '.join(parts)}. {text}"
    return f"The records ask for {', '.join(parts)}, and an extra error of {_amount(error)}. {text}"


def _amount(value: xr.DataArray) -> str:
    return f"{float(f'{float(value):.2g}'):g} {units_of(value)}".strip()


def _errors(result: xr.Dataset) -> Iterator[Picture | Table | str]:
    if "type_bias" in result:
        keys = ("type", "type_records", "type_bias", "type_bias_sd")
        yield Table(
            ["type", "records", with_units("bias", result["type_bias"])],
            [
                (name, count, f"{bias:+.2f} ± {sd:.2f}")
                for name, count, bias, sd in zip(*(result[key].values for key in keys), strict=True)
            ],
            "What the records of a proxy type and species share, as record less climate, with its "
            "standard deviation.",
        )
    if "record_weight" in result:
        view, weight = lead_view(result), at_records(result, "record_weight")
        figure, (axes,) = maps.map_figure(view)
        lowest_on_top = weight.sortby(-weight)
        shading = maps.shade(axes, view, lowest_on_top, cmap="magma", vmin=0, vmax=1.25, s=24)
        maps.colour_bar(axes, shading, "weight")
        low = counted((weight < LOW_WEIGHT).sum(), "record")
        yield picture(
            figure, f"Each record's Student-t weight. It is under {LOW_WEIGHT} for {low}."
        )
