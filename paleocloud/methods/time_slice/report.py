"""What the report says and shows of this method."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.messages import counted
from paleocloud.methods.time_slice import experiment_report
from paleocloud.report import citations, maps
from paleocloud.report.change_maps import about_zero
from paleocloud.report.records import at_records, lead_view
from paleocloud.report.style import (
    Picture,
    Section,
    Table,
    units_of,
    with_units,
)
from paleocloud.validation.gross_errors import LOW_WEIGHT

DESCRIPTION = (
    "The ensemble gives a prior for the field, by the process model and covariance named above, "
    "and the records update it. With calibration, the records also say how much wider the prior "
    "and their own errors must be, what small scales the ensemble lacks, and each proxy type's "
    "bias. Markov chains sample the posterior."
)
CITATIONS = [citations.WEITZEL]


def sections(result: xr.Dataset) -> Iterator[Section]:
    names = result.attrs["variables"].split()
    for name in names:
        yield Section(
            f"What the records add to {name}", [_added(result, name), _calibration(result, name)]
        )
    if errors := list(_errors(result)):
        yield Section("The records' errors", errors)
    yield from experiment_report.sections(result, names)


def _added(result: xr.Dataset, name: str) -> Picture:
    mean = result[f"{name}_mean"].load()
    view = maps.View.of(mean)
    figure, (left, right) = maps.map_figure(view, 2, across=2 if view.tallness > 0.3 else 1)
    moved = (mean - result[f"{name}_prior_mean"]).assign_attrs(mean.attrs)
    if np.allclose(moved, result[f"{name}_anomaly"], equal_nan=True):  # that is drawn above
        low, high = np.nanquantile(mean, [0.01, 0.99])
        colours = "YlGnBu" if units_of(mean) == "mm/yr" else "magma"
        title, field, style = f"{name} itself", mean, {"cmap": colours, "vmin": low, "vmax": high}
    else:
        title, field, style = f"{name}, less the ensemble's mean", moved, about_zero(moved)
    shading = maps.shade(left, view, field, **style)
    maps.colour_bar(left, shading, with_units(name, mean), extend="both")
    narrower = 100 * result[f"{name}_uncertainty_reduction"]
    maps.colour_bar(right, maps.shade(right, view, narrower, cmap="YlGnBu", vmin=0, vmax=100), "%")
    left.set_title(title)
    right.set_title("Uncertainty removed")
    return Picture(figure, "Right: how much narrower the 90% interval is than the prior's.")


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
        yield Picture(
            figure, f"Each record's Student-t weight. It is under {LOW_WEIGHT} for {low}."
        )
