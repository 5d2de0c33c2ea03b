"""The sections that every reconstruction's report has."""

import base64
import io
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import MaxNLocator
from PIL import Image

from paleocloud.grids import on_own_grid
from paleocloud.kernels.scores import BAND
from paleocloud.report import maps
from paleocloud.report.change import time_dim, when
from paleocloud.report.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    VERMILION,
    Picture,
    Section,
    Table,
    charts,
    picture,
    with_units,
)

_FRAMES, _MOST_ROWS = 40, 2000


def sections(result: xr.Dataset) -> Iterator[Section]:
    time = time_dim(result)
    for name in result.attrs["variables"].split():
        if time and result.sizes[time] > 1:
            yield Section(
                f"{name} through time",
                [_series(result, name), _maps_in_time(result, name), _animation(result, name)],
            )
        else:
            yield Section(f"Reconstructed {name}", [_single_maps(result, name)])
    yield Section(
        "The records",
        [_record_map(result), *([_coverage(result)] if time and result.sizes[time] > 1 else [])],
    )


def records_table(result: xr.Dataset) -> Table:
    keys = (
        "record",
        "record_lat",
        "record_lon",
        "record_distance_km",
        "record_samples",
        "record_season",
        "record_reason",
    )
    columns = [result[key].values for key in keys]
    order = np.argsort(result["record_used"].values, kind="stable")[:_MOST_ROWS]
    rows = [
        (
            name,
            f"{lat:g}",
            f"{lon:g}",
            f"{km:,.0f}",
            samples,
            season,
            f"dropped: {reason}" if reason else "used",
        )
        for name, lat, lon, km, samples, season, reason in zip(
            *(column[order] for column in columns), strict=True
        )
    ]
    cut = f" The first {_MOST_ROWS:,} are shown." if result.sizes["record"] > _MOST_ROWS else ""
    return Table(
        ["record", "lat", "lon", "moved (km)", "samples", "season", "status"],
        rows,
        f"Each record counts as lying at the centre of its cell.{cut}",
    )


def time_axis(axes: Axes, result: xr.Dataset) -> np.ndarray:
    """Label the x axis, with time running to the right; give the steps' places on it."""
    time = result[time_dim(result)]
    thousands = time.name == "age" and time.max() > 3000
    x = time.values / (1000 if thousands else 1)
    axes.set(
        xlim=(x[0], x[-1]),
        xlabel="age (ka)" if thousands else "age (years BP)" if time.name == "age" else "year",
    )
    return x


def band(
    axes: Axes,
    x: np.ndarray,
    mean: xr.DataArray,
    sd: xr.DataArray,
    label: str,
    colour: str | None = BLUE,
) -> None:
    (line,) = axes.plot(x, mean, color=colour, linewidth=1.3, label=label)
    axes.fill_between(
        x, mean - BAND * sd, mean + BAND * sd, color=line.get_color(), alpha=0.2, linewidth=0
    )


def _series(result: xr.Dataset, name: str) -> Picture:
    indices = list(result["index"].values[:3]) if f"{name}_index" in result else []
    figure, panels = charts(2 if len(indices) else 1)
    mean, x = result[f"{name}_area_mean"], time_axis(panels[0], result)
    band(panels[0], x, mean, result[f"{name}_area_mean_sd"], "whole field")
    if "instrumental_area_mean" in result and name == result.attrs["variables"].split()[0]:
        observed = result["instrumental_area_mean"]
        if "instrumental_offset" not in result:  # in format 1 it is about its own mean
            observed = observed + mean.where(observed.notnull()).mean()
        panels[0].plot(
            x,
            observed,
            color=INK,
            linewidth=0.9,
            label="instrumental, aligned",
        )
    for index in indices:
        own = result.sel(index=index)
        band(
            panels[1],
            time_axis(panels[1], result),
            own[f"{name}_index"],
            own[f"{name}_index_sd"],
            index,
            None,
        )
    for axes in panels:
        axes.set(ylabel=with_units(f"mean {name}", mean))
        axes.legend(fontsize=9)
    return picture(figure, "Area means, with their 95% bands.")


def _frames(result: xr.Dataset, name: str, count: int) -> tuple[xr.DataArray, float]:
    """Evenly spaced maps, as departures from their mean if they are absolute; and a colour limit."""
    time, field = time_dim(result), on_own_grid(result, f"{name}_mean")
    chosen = np.unique(np.linspace(0, result.sizes[time] - 1, count).round().astype(int))
    frames = field.isel({time: chosen}).load()
    centre = frames.mean(time)
    if float(centre.std()) > 3 * float((frames - centre).std()) or abs(float(centre.mean())) > 10:
        frames = (frames - centre).assign_attrs(
            field.attrs, about="as departures from their own mean"
        )
    return frames, max(float(np.nanquantile(abs(frames), 0.98)), 1e-9)


def _maps_in_time(result: xr.Dataset, name: str) -> Picture:
    time, (frames, limit) = time_dim(result), _frames(result, name, 3)
    sd = on_own_grid(result, f"{name}_sd").sel({time: frames[time]}).load()
    view = maps.View.of(frames[0])
    figure, panels = maps.map_figure(view, 2 * len(frames), extra=0.6, across=2)
    for frame, spread, left, right in zip(frames, sd, panels[::2], panels[1::2], strict=True):
        maps.colour_bar(
            left,
            maps.shade(left, view, frame, cmap="RdBu_r", vmin=-limit, vmax=limit),
            with_units(name, frames),
            extend="both",
        )
        maps.colour_bar(
            right,
            maps.shade(right, view, spread, cmap="viridis", vmin=0, vmax=np.nanquantile(sd, 0.99)),
            with_units("sd", sd),
            extend="max",
        )
        left.set_title(when(result, int(frame[time])))
        right.tick_params(left=False, labelleft=False)  # the left panel's colour bar is there
    return picture(
        figure,
        "The first, middle and last "
        f"step{', ' + frames.about if 'about' in frames.attrs else ''}, with their standard deviations.",
    )


def _single_maps(result: xr.Dataset, name: str) -> Picture:
    mean, sd = (
        on_own_grid(result, f"{name}_{key}")
        .squeeze([time_dim(result)] if time_dim(result) else [])
        .load()
        for key in ("mean", "sd")
    )
    view = maps.View.of(mean)
    figure, (left, right) = maps.map_figure(view, 2)
    limit = float(np.nanquantile(abs(mean), 0.98))
    style = (
        {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        if float(mean.mean()) < 5
        else {"cmap": "magma"}
    )
    maps.colour_bar(
        left, maps.shade(left, view, mean, **style), with_units(name, mean), extend="both"
    )
    maps.colour_bar(
        right,
        maps.shade(right, view, sd, cmap="viridis", vmin=0, vmax=np.nanquantile(sd, 0.9)),
        with_units("standard deviation", sd),
        extend="max",
    )
    return picture(figure, "The reconstruction and its uncertainty.")


def _animation(result: xr.Dataset, name: str) -> Picture:
    time, (frames, limit) = time_dim(result), _frames(result, name, _FRAMES)
    view = maps.View.of(frames[0])
    figure, (axes,) = maps.map_figure(view, extra=0.6)
    figure.set_dpi(90)
    canvas, images = FigureCanvasAgg(figure), list[Image.Image]()
    for frame in frames:
        shading = maps.shade(axes, view, frame, cmap="RdBu_r", vmin=-limit, vmax=limit)
        title = axes.set_title(when(result, int(frame[time])))
        if not images:  # all that does not change is drawn once
            maps.colour_bar(axes, shading, with_units(name, frames), extend="both")
            title.set_alpha(0)
            canvas.draw()
            background = canvas.copy_from_bbox(figure.bbox)
            title.set_alpha(1)
        canvas.restore_region(background)
        for artist in (
            *sorted(axes.collections, key=lambda part: part.zorder),
            *axes.spines.values(),
            title,
        ):
            axes.draw_artist(artist)
        images.append(
            Image.fromarray(np.array(canvas.buffer_rgba()))
            .convert("RGB")
            .quantize(255, method=Image.Quantize.FASTOCTREE)
        )
        shading.remove()
    buffer = io.BytesIO()
    images[0].save(buffer, "GIF", save_all=True, append_images=images[1:], duration=350, loop=0)
    caption = (
        f"{len(frames)} steps from oldest to "
        f"youngest{', ' + frames.about if 'about' in frames.attrs else ''}."
    )
    return Picture(f"data:image/gif;base64,{base64.b64encode(buffer.getvalue()).decode()}", caption)


def lead_view(result: xr.Dataset) -> maps.View:
    field = on_own_grid(result, f"{result.attrs['variables'].split()[0]}_mean")
    return maps.View.of(field.isel({time_dim(result): 0}) if time_dim(result) else field)


def at_records(result: xr.Dataset, key: str) -> xr.DataArray:
    return result[key].assign_coords(lat=result["record_lat"], lon=result["record_lon"])


def _record_map(result: xr.Dataset) -> Picture:
    view, used = lead_view(result), result["record_used"].values
    figure, (axes,) = maps.map_figure(view)
    x, y = view.x(result["record_lon"].values), result["record_lat"].values
    axes.scatter(x[used], y[used], 22, ORANGE, edgecolor=INK, linewidth=0.5, label="used", zorder=3)
    if not used.all():
        axes.scatter(x[~used], y[~used], 22, VERMILION, marker="x", label="dropped", zorder=3)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=2, fontsize=9)
    return picture(figure, f"Where the records lie: {used.sum():,} of {len(used):,} are used.")


def _coverage(result: xr.Dataset) -> Picture:
    figure, (counts, errors) = charts(2, height=3)
    counts.fill_between(
        time_axis(counts, result),
        result["record_count"],
        step="mid",
        color=GREY,
        alpha=0.6,
        linewidth=0,
    )
    counts.set(ylabel="records", ylim=(0, None))
    counts.yaxis.set_major_locator(MaxNLocator(integer=True))
    x = time_axis(errors, result)
    for key, label in (("record_error", "records' own"), ("record_truncation_error", "truncation")):
        if key in result:
            errors.plot(x, result[key], linewidth=1.2, label=label)
    errors.set(ylabel=with_units("root-mean-square error", result["record_error"]), ylim=(0, None))
    errors.legend(fontsize=9)
    return picture(figure, "How many records each step has at their given ages, and their error.")
