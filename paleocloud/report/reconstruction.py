"""The sections that every reconstruction's report has."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from paleocloud.posterior.change import Change, time_dim
from paleocloud.report import chains, change_maps, pollen, records, validation
from paleocloud.report.series import band, time_axis
from paleocloud.report.style import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    Picture,
    Section,
    charts,
    units_of,
    with_units,
)

_MANY_STEPS, _SMOOTHING, _FEWEST_FRAMES = 300, 31, 8


def sections(result: xr.Dataset, of_method: Iterable[Section] = ()) -> Iterator[Section]:
    """With the method's own sections after the fields and the records."""
    steps = result.sizes.get(time_dim(result), 1)
    for name in result.attrs["variables"].split():
        change = Change.of(result, name)
        if steps > 1:
            moving = [change_maps.animation(change)] if steps >= _FEWEST_FRAMES else []
            yield Section(
                f"{name} through time", [_series(change), change_maps.in_time(change), *moving]
            )
        else:
            yield Section(f"Reconstructed {name}", [change_maps.single(change)])
    yield from records.sections(result)
    yield from of_method
    for part in (validation, chains, pollen):
        yield from part.sections(result)


def _series(change: Change) -> Picture:
    result, name = change.result, change.name
    indices = list(result["index"].values[:3]) if f"{name}_index" in result else []
    figure, (axes, *regions) = charts(2 if indices else 1)
    (mean, sd), x = change.area_mean(), time_axis(axes, result)
    axes.axhline(0, color=GREY, linewidth=0.8)
    if len(x) > _MANY_STEPS:
        band(axes, x, mean, sd, "each step", width=0.4, alpha=0.6)
        smooth = mean.rolling({time_dim(result): _SMOOTHING}, center=True).mean()
        axes.plot(x, smooth, color=INK, linewidth=1.5, label=f"mean of {_SMOOTHING} steps")
    else:
        band(axes, x, mean, sd, "reconstruction", BLUE)
    if "instrumental_area_mean" in result and name == result.attrs["variables"].split()[0]:
        observed = result["instrumental_area_mean"] - change.area_reference
        colour = VERMILION if len(x) > _MANY_STEPS else INK
        axes.plot(x, observed, color=colour, linewidth=0.9, label="instruments, aligned")
    axes.set(title=f"Area mean of {name}, less {change.label}", ylabel=with_units("change", mean))
    if len(axes.lines) > 2:
        axes.legend(fontsize=9, ncols=3 - len(regions) * 2)
    for panel in regions:
        for index in indices:
            value, value_sd = (result[f"{name}_index{end}"].sel(index=index) for end in ("", "_sd"))
            band(panel, time_axis(panel, result), value, value_sd, index, None)
        panel.set(title="Regions, as they are", ylabel=with_units(name, mean))
        panel.legend(fontsize=9)
    caption = "The shading is the 90% interval."
    if change.caveat:
        caption += f" The intervals {change.caveat}."
    if not np.isclose(change.area_reference, 0, atol=0.005):
        baseline = f"{change.area_reference:.2f} {units_of(mean)}".strip()
        caption += f" Zero is {baseline} in {name}_area_mean."
    return Picture(figure, caption, f"{name}_series")
