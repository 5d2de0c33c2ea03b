"""The parts that the explorer's views share. Words from users' files go only into text."""

import contextlib
import html
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from bokeh import models, palettes
from bokeh.plotting import figure

from paleocloud.explore.raster import Raster
from paleocloud.messages import InputError, log, redact
from paleocloud.remote.urls import reading
from paleocloud.report import maps
from paleocloud.report.style import GREY, INK, LAND, VERMILION
from paleocloud.store.export import csv_text

WIDTH = 1120
_DOWNLOAD = """
const link = document.createElement("a");
link.href = URL.createObjectURL(new Blob(["\\ufeff" + source.data.text[0]], {type: "text/csv"}));
link.download = source.data.file[0];
link.click();
URL.revokeObjectURL(link.href);
"""
_DEGREES = """
const value = ((tick + 180) % 360 + 360) % 360 - 180;
return +Math.abs(value).toFixed(3) + "°" + (value % 180 ? sides[+(value < 0)] : "");
"""


class Text:
    def __init__(self, name: str, words: str = "", width: int = WIDTH, **styles: str) -> None:
        look = {"font-size": "14px", "color": INK} | {
            k.replace("_", "-"): v for k, v in styles.items()
        }
        self.model = models.Div(name=name, width=width, disable_math=True, styles=look)
        self.set(words)

    def set(self, words: str) -> None:
        self.model.text = html.escape(redact(words))


class Faults:
    """Where the page says that something could not be read."""

    def __init__(self, store: str) -> None:
        self._store, self.text = store, Text("fault", color=VERMILION)

    @contextlib.contextmanager
    def shown(self) -> Iterator[None]:
        self.text.set("")
        try:
            with reading(self._store):
                yield
        except (InputError, OSError) as error:
            self.text.set(str(error))
        except Exception as error:  # noqa: BLE001  (a damaged chunk raises whatever its codec does)
            log.debug(redact(traceback.format_exc()))
            self.text.set(f"This result cannot be read or shown, and may be damaged: {error!r}")

    def on_change(self, model: models.Model, act: Callable[[], object], key: str = "value") -> None:
        def changed(attr: str, old: Any, new: Any) -> None:
            with self.shown():
                act()

        model.on_change(key, changed)


def csv_button(
    label: str, file: str, table: Callable[[], pd.DataFrame], faults: Faults
) -> models.Button:
    """The table is made when it is asked for, and sent to the browser to save."""
    source = models.ColumnDataSource({"text": [], "file": [], "count": []}, name=f"{label} file")
    source.js_on_change("data", models.CustomJS(args={"source": source}, code=_DOWNLOAD))

    def send() -> None:
        with faults.shown():
            count = sum(source.data["count"]) + 1  # so that the same table is a change too
            source.data = {"text": [csv_text(table())], "file": [f"{file}.csv"], "count": [count]}

    button = models.Button(label=f"Save {label} as CSV", name=f"save {label}", align="end")
    button.on_click(send)
    # Only what a shown model refers to reaches the browser.
    button.js_on_change("name", models.CustomJS(args={"source": source}, code=""))
    return button


def chart(name: str, width: int, height: int, **options: Any) -> figure:
    """Its toolbar saves it as PNG."""
    save = models.SaveTool(filename=name.replace(" ", "-"), description="Save as PNG")
    plot = figure(
        name=name, frame_width=width, frame_height=height, tools="pan,wheel_zoom,reset", **options
    )
    plot.add_tools(save)
    plot.toolbar.logo = None
    plot.axis.axis_label_text_font_style = "normal"
    return plot


def plain(words: str) -> models.PlainText:
    return models.PlainText(text=words)


def with_units(words: str, units: str) -> str:
    return f"{words} ({units})" if units else words


def place_text(lat: float, lon: float) -> str:
    return f"{maps.degrees(round(lat, 2), 'NS')} {maps.degrees(round(lon, 2), 'EW')}"


class Map:
    """A field's image among the coasts. For a field of the `sea`, the land lies over it."""

    def __init__(self, name: str, raster: Raster, width: int, *, sea: bool = False) -> None:
        view, self.raster = raster.view, raster
        height = min(int((width - 120) * view.tallness), 400)
        self.plot = plot = chart(
            name,
            int(height / view.tallness),
            height,
            x_range=models.Range1d(view.west, view.east, bounds="auto"),
            y_range=models.Range1d(view.south, view.north, bounds="auto"),
            background_fill_color="#d5d9dd",
            title="",
        )
        plot.grid.visible = False
        for axis, sides in ((plot.xaxis, "EW"), (plot.yaxis, "NS")):
            axis.formatter = models.CustomJSTickFormatter(args={"sides": sides}, code=_DEGREES)
            axis.ticker = models.AdaptiveTicker(mantissas=[1, 3, 6], desired_num_ticks=5)
        rings = maps.land_in(view)
        coast = models.ColumnDataSource(
            {key: [r[:, i].astype(np.float32) for r in rings] for i, key in enumerate("xy")}
        )
        self.colours = models.LinearColorMapper(palettes.Viridis256, nan_color="rgba(0,0,0,0)")
        self.source = models.ColumnDataSource({"image": []}, name=f"{name} image")
        size = {"dw": view.east - view.west, "dh": view.north - view.south}
        image = plot.image(
            "image", view.west, view.south, **size, source=self.source, color_mapper=self.colours
        )
        image.level, image.nonselection_glyph = "image", None
        plot.patches(
            "x",
            "y",
            source=coast,
            fill_color=LAND if sea else None,
            line_color=GREY,
            line_width=0.7,
        )
        plot.add_layout(models.ColorBar(color_mapper=self.colours, width=10, padding=4), "right")
        plot.add_tools(models.HoverTool(renderers=[image], tooltips="@image{0.00}", visible=False))

    def show(self, image: np.ndarray, title: str) -> None:
        self.source.data, self.plot.title.text = {"image": [image]}, plain(title)


class Scale:
    """A colour scale that only ever widens, so that maps of different steps can be compared."""

    def __init__(self, kind: str) -> None:
        self._kind, self._ends = kind, [np.inf, -np.inf]

    def paint(self, shown: list[Map], images: list[np.ndarray]) -> None:
        for image in images:
            if (present := image[np.isfinite(image)]).size:
                low, high = np.quantile(present, [0.01, 0.99])
                self._ends = [min(self._ends[0], float(low)), max(self._ends[1], float(high))]
        low, high = self._ends if self._ends[0] <= self._ends[1] else (0, 0)
        palette = palettes.Viridis256
        if self._kind == "change":
            high = max(-low, high) or 1
            low, palette = -high, palettes.interp_palette(palettes.RdBu11, 255)
        elif self._kind == "uncertainty":
            low, palette = 0, palettes.interp_palette(palettes.BuPu9[::-1][:8], 255)
        for panel in shown:
            panel.colours.update(palette=list(palette), low=low, high=max(high, low + 1e-9))
