"""Maps of a reconstruction's change from its reference, beside its uncertainty."""

import base64
import io
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from paleocloud.grids import on_own_grid
from paleocloud.posterior.change import Change, time_dim, when
from paleocloud.posterior.record_fit import RecordFit
from paleocloud.report import maps
from paleocloud.report.style import INK, Animation, Picture, with_units

_FRAMES, _MOST_COLOURED = 30, 200


def about_zero(*changes: xr.DataArray) -> dict[str, Any]:
    """A colour scale that is centred on zero: red for warmer, and green for wetter."""
    sizes = np.concatenate([abs(change.values).ravel() for change in changes])
    limit = max(float(np.nanquantile(sizes, 0.98)), 1e-9)
    wet = changes[0].attrs.get("units") in ("%", "mm/yr")
    return {"cmap": "BrBG" if wet else "RdBu_r", "vmin": -limit, "vmax": limit}


def single(change: Change) -> Picture:
    result, name, shown = change.result, change.name, change.map()
    sd = on_own_grid(result, f"{name}_sd").squeeze(time_dim(result) or []).load()
    view = maps.View.of(shown, name)
    figure, (left, right) = maps.map_figure(view, 2, across=2 if view.tallness > 0.3 else 1)
    as_it_is = not change.label
    shading = maps.shade(
        left, view, shown, **({"cmap": "magma"} if as_it_is else about_zero(shown))
    )
    maps.colour_bar(left, shading, with_units(name, shown), extend="both")
    left.set_title(f"{name}, less {change.label}" if change.label else name)
    _uncertainty(right, view, sd, float(np.nanquantile(sd, 0.95)))
    _sites(right, view, result, RecordFit(result, name).measuring)
    caption = "The reconstruction, and its uncertainty with the records that measure it."
    if (chance := result.get(f"{name}_probability_above")) is not None:
        sure, lat, lon = (
            a.values for a in xr.broadcast(abs(chance - 0.5) >= 0.45, shown["lat"], shown["lon"])
        )
        size = np.clip(2500 / sure.size, 0.3, 4)
        left.scatter(view.x(lon[sure]), lat[sure], size, INK, linewidth=0, zorder=1.5)
        caption += " Stippling marks changes whose sign is at least 95% certain."
    return Picture(figure, caption + _on_land(view, shown, name), f"{name}_maps")


def in_time(change: Change) -> Picture:
    result, name, steps = change.result, change.name, _telling_steps(change)
    time, frames, fits = time_dim(result), change.map(steps), RecordFit(result, name)
    sd = on_own_grid(result, f"{name}_sd").isel({time: steps}).load()
    view, scale, coloured = maps.View.of(frames[0], name), about_zero(frames), False
    figure, panels = maps.map_figure(view, 2 * len(steps), across=2)
    for i, (left, right) in enumerate(zip(panels[::2], panels[1::2], strict=True)):
        shading = maps.shade(left, view, frames[i], **scale)
        left.set_title(
            when(result, int(frames[time][i])) + f", less {change.label}" * (i == 0), fontsize=9.5
        )
        if i == len(steps) // 2:  # the rows share their scales
            maps.colour_bar(left, shading, with_units("change", frames), extend="both")
        _uncertainty(right, view, sd[i], float(np.nanquantile(sd, 0.99)), bar=i == len(steps) // 2)
        if fits.has_values:
            present = fits.values()[steps[i]].notnull().values & fits.measuring
            _sites(right, view, result, present)
            if fits.direct[present].all() and 0 < present.sum() <= _MOST_COLOURED:
                at_records, coloured = fits.changes(change, steps[i]), True
                maps.shade(left, view, at_records, s=16, edgecolor=INK, linewidth=0.4, **scale)
    caption = f"{name} less {change.label}, and the standard deviation of {name} itself."
    if coloured:
        caption += " Circles are the records' own changes, less any offset that was fitted."
    elif fits.has_values:
        caption += " Dots are the records of that step."
    return Picture(figure, caption + _on_land(view, frames[0], name), f"{name}_maps")


def _telling_steps(change: Change) -> np.ndarray:
    """The lowest, the highest, and the one furthest from them. None is beside a
    reference of the youngest steps, where the map would be blank."""
    mean = change.area_mean()[0].values
    free = np.arange(len(mean) - (max(len(mean) // 4, 1) if change.steps else 0))
    chosen = {free[mean[free].argmin()], free[mean[free].argmax()]}
    while len(chosen) < min(3, len(free)):
        chosen.add(free[abs(free[:, None] - list(chosen)).min(axis=1).argmax()])
    return np.array(sorted(chosen))


def _uncertainty(
    axes: Axes, view: maps.View, sd: xr.DataArray, top: float, *, bar: bool = True
) -> None:
    shading = maps.shade(axes, view, sd, cmap="YlGnBu", vmin=0, vmax=1.2 * top)
    if bar:
        maps.colour_bar(axes, shading, with_units("sd", sd), extend="max")
    axes.set_title("Standard deviation", fontsize=9.5)


def _sites(axes: Axes, view: maps.View, result: xr.Dataset, shown: np.ndarray) -> None:
    x, y = view.x(result["record_lon"].values[shown]), result["record_lat"].values[shown]
    size = np.clip(1500 / max(len(x), 1), 4, 12)
    axes.scatter(x, y, size, INK, edgecolor="white", linewidth=0.3, zorder=3)


def _on_land(view: maps.View, field: xr.DataArray, name: str) -> str:
    if not view.sea or (share := maps.share_on_land(field)) < 0.15:
        return ""
    return (
        f" About {share:.0%} of the cells of {name} lie on land. They are hidden here, but count in "
        'its area mean; mask = "builtin://sea" leaves them out.'
    )


def animation(change: Change) -> Animation:
    count = change.result.sizes[time_dim(change.result)]
    steps = np.unique(np.linspace(0, count - 1, _FRAMES).round().astype(int))
    caption = f"{len(steps)} steps from oldest to youngest, less {change.label}."
    return Animation(partial(_as_gif, change, steps), caption)


def _as_gif(change: Change, steps: np.ndarray) -> str:
    time, frames = time_dim(change.result), change.map(steps)
    view, scale = maps.View.of(frames[0], change.name), about_zero(frames)
    figure, (axes,) = maps.map_figure(view)
    figure.set_dpi(80)
    canvas, images = FigureCanvasAgg(figure), list[Image.Image]()
    for frame in frames:
        shading = maps.shade(axes, view, frame, **scale)
        title = axes.set_title(when(change.result, int(frame[time])))
        if not images:  # all that does not change is drawn once
            maps.colour_bar(axes, shading, with_units("change", frames), extend="both")
            title.set_alpha(0)
            canvas.draw()
            background = canvas.copy_from_bbox(figure.bbox)
            title.set_alpha(1)
        canvas.restore_region(background)
        on_top = (part for part in axes.collections if part is not shading and part.zorder > 1)
        for artist in (
            axes.patch,
            axes.collections[0],
            shading,
            *on_top,
            *axes.spines.values(),
            title,
        ):
            axes.draw_artist(artist)
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        images.append(image.quantize(255, method=Image.Quantize.FASTOCTREE))
        shading.remove()
    buffer = io.BytesIO()
    images[0].save(
        buffer, "GIF", save_all=True, append_images=images[1:], duration=400, loop=0, optimize=False
    )
    return f"data:image/gif;base64,{base64.b64encode(buffer.getvalue()).decode()}"
