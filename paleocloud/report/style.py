"""The look that all figures share, and their way into the page."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import rcsetup
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9"
INK, GREY, LAND, MISSING = "#1c2530", "#6b7682", "#e9e6df", "#d0d4d8"
PALETTE = [BLUE, ORANGE, GREEN, VERMILION, SKY, "#CC79A7", "#F0E442", GREY]
WIDTH = 9.6  # inches
STYLE: Any = {
    "font.size": 10,
    "text.color": INK,
    "text.parse_math": False,  # a $ in a site's name is a dollar
    "axes.prop_cycle": rcsetup.cycler(color=PALETTE[:6]),
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # searching for a place would take a sixth of the time
    "axes.titlesize": 10.5,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


class Sheet(Figure):
    """A figure that a notebook shows without pyplot."""

    @classmethod
    def fixed(cls, width: float, height: float) -> "Sheet":
        """Its axes stay where they are put."""
        figure = cls(figsize=(width, height))
        figure.set_layout_engine("none")
        return figure

    def _repr_png_(self) -> bytes:
        return as_png(self)


@dataclass(frozen=True)
class Picture:
    """One with a `name` is among the report's main figures."""

    figure: Figure
    caption: str
    name: str = ""

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(as_png(self.figure)).decode()}"


@dataclass(frozen=True)
class Animation:
    """It is drawn only if the page asks for its `source`."""

    draw: Callable[[], str]
    caption: str

    @property
    def source(self) -> str:
        return self.draw()


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Picture | Animation | Table | str]


def as_image(figure: Figure, dpi: int = 130) -> Image.Image:
    """Without its blank margins. Cropping the pixels spares the second drawing of a tight box."""
    before = figure.dpi, figure.canvas
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.array(canvas.buffer_rgba())
    figure.set_dpi(before[0])
    figure.set_canvas(before[1])
    inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
    rows, columns = (np.flatnonzero(inked.any(axis=axis)) for axis in (1, 0))
    kept = tuple(slice(max(span[0] - 6, 0), span[-1] + 7) for span in (rows, columns))
    return Image.fromarray(pixels[kept]).convert("RGB")


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    as_image(figure).save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()


def charts(
    count: int, widths: Sequence[float] | None = None, height: float = 3.6
) -> tuple[Figure, list[Axes]]:
    """`count` charts side by side."""
    figure = Sheet(figsize=(WIDTH, height))
    panels = list(figure.subplots(1, count, squeeze=False, width_ratios=widths)[0])
    for axes in panels:
        axes.grid(axis="y", alpha=0.3)
        axes.set_axisbelow(True)
    return figure, panels


def units_of(variable: xr.DataArray) -> str:
    return variable.attrs.get("units", "").replace("degC", "°C")


def with_units(label: str, variable: xr.DataArray) -> str:
    return f"{label} ({units_of(variable)})" if units_of(variable) else label


def name_bars(axes: Axes, names: Iterable[str]) -> None:
    """Slanted names under bars that stand at 0, 1, 2 and so on."""
    labels = [name[:28] for name in names]
    axes.set_xticks(
        range(len(labels)), labels, rotation=50, ha="right", rotation_mode="anchor", fontsize=8
    )
