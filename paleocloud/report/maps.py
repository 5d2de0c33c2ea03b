"""Maps in latitude and longitude, centred on the data, with coastlines that need no download."""

import json
from dataclasses import dataclass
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
from matplotlib.ticker import FuncFormatter, MaxNLocator

from paleocloud.kernels.arrays import Floats
from paleocloud.report.style import GREY, LAND, WIDTH


@dataclass(frozen=True)
class View:
    """The box that a map shows. `west` and `east` may lie beyond ±180."""

    west: float
    east: float
    south: float
    north: float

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
    def of(cls, field: xr.DataArray) -> "View":
        field, lat, lon = xr.broadcast(field, field["lat"], field["lon"])
        present = field.notnull().values | bool(field.isnull().all())
        return cls.around(lat.values[present], lon.values[present])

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


def map_figure(
    view: View, count: int = 1, extra: float = 0.9, across: int | None = None
) -> tuple[Figure, list[Axes]]:
    """`count` maps, side by side if they are tall; `extra` inches under each row are for a legend."""
    across = min(count, across or (1 if view.tallness < 0.4 else 2))
    down = -(-count // across)
    height = min(WIDTH / across * view.tallness, 5.5)
    figure = Figure(figsize=(WIDTH, down * (height + extra)))
    return figure, [_base(figure.add_subplot(down, across, i + 1), view) for i in range(count)]


def _base(axes: Axes, view: View) -> Axes:
    rings = [ring + np.array([turn, 0]) for ring in _land() for turn in (-720, -360, 0, 360, 720)]
    rings = [
        ring for ring in rings if ring[:, 0].max() > view.west and ring[:, 0].min() < view.east
    ]
    axes.add_collection(PolyCollection(rings, facecolor=LAND, edgecolor="none", zorder=0))
    axes.add_collection(
        PolyCollection(rings, facecolor="none", edgecolor=GREY, linewidth=0.5, zorder=2)
    )
    axes.set(xlim=(view.west, view.east), ylim=(view.south, view.north), aspect=view.stretch)
    axes.spines[:].set_visible(True)
    for axis, hemispheres, bins in ((axes.xaxis, "EW", 6), (axes.yaxis, "NS", 5)):
        axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 3, 6, 10]))
        axis.set_major_formatter(FuncFormatter(lambda x, _, h=hemispheres: _degrees(x, h)))
    axes.tick_params(labelsize=8)
    return axes


def _degrees(value: float, hemispheres: str) -> str:
    value = (value + 180) % 360 - 180
    return f"{abs(value):g}°" + ("" if abs(value) in (0, 180) else hemispheres[int(value < 0)])


def shade(axes: Axes, view: View, field: xr.DataArray, **style: Any) -> Any:
    """Colour the field's cells, or its points if it has no rows and columns."""
    lat, x = field["lat"].values, view.x(field["lon"].values)
    if field.ndim == 2 and lat.ndim == 1 and min(field.shape) > 1:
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
        } | style
    else:
        style = {
            "s": 2.6e5 * min(view.tallness, 0.6) / max(present.sum(), 1),
            "marker": "s",
            "linewidth": 0,
        } | style
    return axes.scatter(view.x(lon[present]), lat[present], c=values[present], zorder=1, **style)


def pale_below(name: str) -> Colormap:
    return colormaps[name].with_extremes(under="#d5d9dd")


def colour_bar(axes: Axes, mappable: Any, label: str, **style: Any) -> None:
    bar = axes.figure.colorbar(mappable, cax=axes.inset_axes((1.015, 0, 0.018, 1)), **style)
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
