"""The look that all figures share, and their way into the page."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr
from matplotlib import rcsetup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9"
INK, GREY, LAND = "#1c2530", "#6b7682", "#e9e6df"
WIDTH = 9.6  # inches
STYLE: Any = {
    "font.size": 10,
    "text.color": INK,
    "text.parse_math": False,  # a $ in a site's name is a dollar
    "axes.prop_cycle": rcsetup.cycler(color=[BLUE, ORANGE, GREEN, VERMILION, SKY, "#CC79A7"]),
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}


@dataclass(frozen=True)
class Picture:
    source: str
    caption: str


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Picture | Table | str]


def picture(figure: Figure, caption: str) -> Picture:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, bbox_inches="tight", metadata={"Software": None})
    return Picture(f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}", caption)


def charts(
    count: int, widths: Sequence[float] | None = None, height: float = 3.6
) -> tuple[Figure, list[Axes]]:
    """`count` charts side by side."""
    figure = Figure(figsize=(WIDTH, height))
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
