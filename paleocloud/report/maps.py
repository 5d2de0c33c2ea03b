"""Maps in latitude and longitude, centred on the data, with coastlines that need no download."""

import json
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import offset_copy

from paleocloud.grids import of_the_sea
from paleocloud.kernels.arrays import Floats
from paleocloud.report.style import GREY, LAND, MISSING, WIDTH, Sheet

_MARGINS = 0.45, 0.7, 0.3, 0.25  # inches left, right, above and below; the colour bar is right


@dataclass(frozen=True)
class View:
    """The box that a map shows. `west` and `east` may lie beyond ±180. For a field of the `sea`,
    the land is drawn over it."""

    west: float
    east: float
    south: float
    north: float
    sea: bool = False

    @classmethod
    def around(cls, lat: Floats, lon: Floats) -> "View":
        """The narrowest box that holds the points, cut where they leave the widest gap."""
        lons = np.unique(np.round((lon + 180) % 360 - 180, 3))
        gaps = np.diff(lons, append=lons[0] + 360)
        usual = float(np.median(gaps)) if len(lons) > 2 else 2.0
        margin = max(min(usual / 2, 5), 0.02 * float(np.ptp(lat)), 0.05)
        south, north = max(float(lat.min()) - margin, -90), min(float(lat.max()) + margin, 90)
        if gaps.max() <= max(1.5 * usual, 3) and len(lons) > 8:
            return cls(lons[0] - usual / 2, lons[0] - usual / 2 + 360, south, north)
        west = lons[(gaps.argmax() + 1) % len(lons)]
        margin = min(margin, float(gaps.max()) / 2)
        return cls(west - margin, west + 360 - gaps.max() + margin, south, north)

    @classmethod
    def of(cls, field: xr.DataArray, name: str | None = None) -> "View":
        """`name` is that of the quantity, if the field's own does not start with it."""
        sea = of_the_sea(name or str(field.name))
        return replace(cls.around(*_places(field)), sea=sea)

    def x(self, lon: Any) -> Floats:
        """Longitudes in the turn of the globe that is centred on the view."""
        start = (self.west + self.east) / 2 - 180
        return (np.asarray(lon) - start) % 360 + start

    @property
    def stretch(self) -> float:
        """How much longer a degree of latitude is drawn than one of longitude."""
        wide = self.east - self.west > 200
        return 1 if wide else 1 / max(np.cos(np.radians((self.south + self.north) / 2)), 0.4)

    @property
    def tallness(self) -> float:
        return self.stretch * (self.north - self.south) / (self.east - self.west)


def _places(field: xr.DataArray) -> tuple[Floats, Floats]:
    """Of the cells with a value, or of all if none has one."""
    lat, lon = (field[key].variable.set_dims(field.sizes).values for key in ("lat", "lon"))
    present = ~np.isnan(field.values)
    return (lat[present], lon[present]) if present.any() else (lat.ravel(), lon.ravel())


def map_figure(
    view: View, count: int = 1, across: int | None = None, *, legend: bool = False
) -> tuple[Figure, list[Axes]]:
    """`count` maps, side by side if they are tall. Their margins are fixed, which halves the time
    that a figure takes."""
    across = min(count, across or (1 if view.tallness < 0.4 else 2))
    down, (left, right, above, below) = -(-count // across), _MARGINS
    height = min((WIDTH / across - left - right) * view.tallness, 5.0)
    width, below = height / view.tallness, below + 0.55 * legend
    cell = np.array([max(left + width + right, 4.2), above + height + below])
    size = np.array([max(across * cell[0], WIDTH * legend), down * cell[1]])
    figure, panels = Sheet.fixed(*size), []
    for i in range(count):
        corner = cell * [i % across, down - 1 - i // across] + [left, below]
        corner[0] += (size[0] - across * cell[0]) / 2
        box = (*(corner / size), *([width, height] / size))
        panels.append(outline(figure.add_axes(box), view))
        if i % across:  # the outer maps' ticks serve them all, and ticks are slow to draw
            panels[-1].set_yticks([])
        if i + across < count:
            panels[-1].set_xticks([])
    return figure, panels


def land_in(view: View) -> list[Floats]:
    """The coasts that the view shows, as rings of (longitude, latitude)."""
    rings = [ring + np.array([turn, 0]) for ring in _land() for turn in (-720, -360, 0, 360, 720)]
    return [ring for ring in rings if ring[:, 0].max() > view.west and ring[:, 0].min() < view.east]


def outline(axes: Axes, view: View) -> Axes:
    """Make the axes a map of the coasts."""
    rings = land_in(view)
    for face, edge, zorder in ((LAND, "none", 0), (LAND if view.sea else "none", GREY, 2)):
        land = PolyCollection(rings, facecolor=face, edgecolor=edge, linewidth=0.5, zorder=zorder)
        axes.add_collection(land, autolim=False)
    axes.grid(visible=False)
    axes.set(xlim=(view.west, view.east), ylim=(view.south, view.north), aspect=view.stretch)
    axes.spines[:].set_visible(True)
    for axis, hemispheres, bins in ((axes.xaxis, "EW", 6), (axes.yaxis, "NS", 5)):
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 3, 6, 10]))
        axis.set_major_formatter(FuncFormatter(lambda x, _, h=hemispheres: degrees(x, h)))
    axes.tick_params(labelsize=8)
    return axes


def degrees(value: float, hemispheres: str) -> str:
    value = (value + 180) % 360 - 180
    return f"{abs(value):g}°" + ("" if abs(value) in (0, 180) else hemispheres[int(value < 0)])


def shade(axes: Axes, view: View, field: xr.DataArray, **style: Any) -> Any:
    """Colour the field's cells, or its points if it has no rows and columns."""
    lat, x = field["lat"].values, view.x(field["lon"].values)
    if field.ndim == 2 and lat.ndim == 1 and min(field.shape) > 1:
        axes.set_facecolor(MISSING)  # white would pass for no change
        order = np.argsort(x)
        values = field.transpose("lat", "lon").values[:, order]
        return axes.pcolormesh(x[order], lat, values, shading="nearest", zorder=1, **style)
    values, lat, lon = (a.values.ravel() for a in xr.broadcast(field, field["lat"], field["lon"]))
    present = ~np.isnan(values)
    if field.ndim == 1:
        style = {
            "s": np.clip(9000 / max(present.sum(), 1), 4, 60),
            "edgecolor": GREY,
            "linewidth": 0.3,
            "zorder": 3,
        } | style
    else:
        style = {
            "s": 2.6e5 * min(view.tallness, 0.6) / max(present.sum(), 1),
            "marker": "s",
            "linewidth": 0,
            "zorder": 1,
        } | style
    return axes.scatter(view.x(lon[present]), lat[present], c=values[present], **style)


def legend(axes: Axes) -> None:
    """Under a map whose figure has room for it."""
    below = offset_copy(axes.transAxes, axes.figure, y=-17, units="points")  # type: ignore[arg-type]
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, ncols=5, fontsize=9,
        borderaxespad=0, handletextpad=0.2, columnspacing=1,
    )  # fmt: skip


def share_on_land(field: xr.DataArray) -> float:
    """Roughly how many of the cells with a value have their centres on land."""
    lat, lon = _places(field)
    some = (np.arange(500) * 0.6180339887 % 1 * len(lat)).astype(int)
    on_land = np.zeros(len(some), bool)
    for ring in _land():
        west = ring[:, 0].min()
        on_land |= Path(ring).contains_points(np.c_[(lon[some] - west) % 360 + west, lat[some]])
    return float(on_land.mean())


def pale_below(name: str) -> Colormap:
    return colormaps[name].with_extremes(under="#d5d9dd")


def colour_bar(axes: Axes, mappable: Any, label: str, **style: Any) -> None:
    inches = axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    beside = axes.inset_axes((1 + 0.07 / inches, 0, 0.09 / inches, 1))
    bar = axes.figure.colorbar(
        mappable, cax=beside, ticks=MaxNLocator(5, steps=[1, 2, 5, 10]), **style
    )
    bar.set_label(label, fontsize=9)
    bar.ax.tick_params(labelsize=8)


@cache
def _land() -> list[Floats]:
    """Natural Earth's 1:110m land, from TopoJSON, as rings of (lon, lat) without jumps."""
    topology = json.loads((resources.files("paleocloud.data") / "land-110m.json").read_text())
    scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
    rings = []
    for polygon in topology["objects"]["land"]["geometries"][0]["arcs"]:
        ring = np.concatenate([arcs[i] if i >= 0 else arcs[~i][::-1] for i in polygon[0]])
        ring[:, 0] = np.unwrap(ring[:, 0], period=360)
        if abs(ring[-1, 0] - ring[0, 0]) > 180:  # Antarctica goes round: close it by the pole
            ring = np.vstack([ring, [ring[-1, 0], -91], [ring[0, 0], -91]])
        rings.append(ring)
    return rings
