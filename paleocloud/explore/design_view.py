"""A design's network as it grows, or two side by side with the difference in their skill."""

import numpy as np
import pandas as pd
import xarray as xr
from bokeh import models
from bokeh.layouts import column, row

from paleocloud.explore.raster import Raster
from paleocloud.explore.widgets import (
    WIDTH,
    Faults,
    Map,
    Scale,
    Text,
    chart,
    csv_button,
    with_units,
)
from paleocloud.grids import of_the_sea
from paleocloud.messages import counted
from paleocloud.report.design_summary import picks_table
from paleocloud.report.style import BLUE, GREY, INK, ORANGE
from paleocloud.store.export import as_table

_CURVES = {
    "variance_explained": ("in-sample", "solid"),
    "held_out_variance_explained": ("on verification years", "dashed"),
    "variance_explained_chance": ("by chance", "dotted"),
}
_MOST_CANDIDATES, _ONLY_IN_FILES = 400, ("5-95%", "agree", "record")


def skill(result: xr.Dataset) -> pd.DataFrame:
    """The share of the target's variance that is explained, by the number of records added."""
    curves = {
        key: np.append(result.get(f"{key}_existing", np.nan), result[key])
        for key in (*_CURVES, "target_sd")
        if key in result
    }
    return pd.DataFrame(curves).rename_axis("records")


class _Network:
    def __init__(self, result: xr.Dataset, number: int, width: int, letter: str) -> None:
        self.result, self.skill, background = result, skill(result), result["variability"].load()
        sea = of_the_sea(background.attrs["long_name"].split()[-1])
        self.map = Map(f"map {number}", Raster.of(background), width, sea=sea)
        image, units = self.map.raster.image(background), background.attrs.get("units", "")
        self.map.show(image, letter + with_units("standard deviation", units.replace("degC", "°C")))
        Scale("uncertainty").paint([self.map], [image])
        plot, self._x = self.map.plot, self.map.raster.view.x
        used, existing = result["candidate_used"].values, result["candidate_existing"].values
        for shown, marker, size, colour in (
            (used & ~existing & (used.sum() <= _MOST_CANDIDATES), "circle", 4, GREY),
            (used & existing, "triangle", 8, INK),
        ):
            lat, lon = (result[f"candidate_{key}"].values[shown] for key in ("lat", "lon"))
            plot.scatter(
                self._x(lon),
                lat,
                marker=marker,
                size=size,
                color=colour,
                line_color="white",
                line_width=0.4,
            )
        self._picks = models.ColumnDataSource(name=f"picks {number}")
        dots = plot.scatter(
            "x", "y", source=self._picks, size=17, fill_color=ORANGE, line_color=INK
        )
        plot.text(
            "x", "y", "rank", source=self._picks, anchor="center", text_font_size="10px", color=INK
        )
        plot.add_tools(
            models.HoverTool(renderers=[dots], tooltips=[("site", "@site")], visible=False)
        )
        header, rows = picks_table(result)
        self._rows = pd.DataFrame(rows, columns=header).astype(str)
        self._listed = models.ColumnDataSource(name=f"ranking {number}")
        columns = [
            models.TableColumn(field=key, title=key, width=170 if key == "site" else 70)
            for key in header
            if key not in _ONLY_IN_FILES
        ]
        self.table = models.DataTable(
            source=self._listed, columns=columns, index_position=None, sortable=False,
            width=WIDTH // 2 - 20, height=290,
        )  # fmt: skip

    def show(self, size: int) -> None:
        picks = self.result[["site", "site_lat", "site_lon"]].isel(pick=slice(size))
        names, first = np.unique(picks["site"].values.astype(object), return_index=True)
        self._picks.data = {
            "x": self._x(picks["site_lon"].values[first]),
            "y": picks["site_lat"].values[first],
            "rank": [str(i + 1) for i in first],
            "site": names.tolist(),
        }
        self._listed.data = self._rows[:size].to_dict("list")

    def words(self, size: int) -> str:
        at = self.skill.iloc[size := min(size, len(self.skill) - 1)]
        start, target = f"With {counted(size, 'more record')}", self.result.attrs["target"]
        if "target_sd" in at:
            return f"{start}, the standard deviation of {target} would be {at['target_sd']:.3g}."
        known = at.dropna()
        shares = [
            f"{known[key]:.1%} {label}" for key, (label, _) in _CURVES.items() if key in known
        ]
        return f"{start}, the variance of {target} that is explained is {', '.join(shares)}."


class DesignView:
    def __init__(self, results: list[xr.Dataset], file: str, faults: Faults) -> None:
        self._letters = ["A: ", "B: "] if len(results) > 1 else [""]
        self._networks = [
            _Network(result, i, WIDTH // len(results), self._letters[i])
            for i, result in enumerate(results)
        ]
        most = max(result.sizes["pick"] for result in results)
        self._slider = models.Slider(
            start=0, end=most, value=most, step=1, title="Records added", width=560, name="size"
        )
        self._readout = Text("design readout")
        self._now = models.Span(dimension="height", line_color=GREY, line_dash="dashed")
        buttons = (
            csv_button("sites", f"{file}-sites", self.table, faults),
            csv_button("skill", f"{file}-skill", lambda: self.curves().reset_index(), faults),
        )
        note = (
            "Picks are numbered by their first rank. Triangles are existing records, and small dots "
            "are candidates. A chart's toolbar saves it as PNG."
        )
        below = [*(network.table for network in self._networks), *self._charts()]
        self.model = column(
            row(self._slider, *buttons),
            self._readout.model,
            row([network.map.plot for network in self._networks]),
            Text("map note", note, color=GREY, font_size="12px").model,
            *(row(below[i : i + 2]) for i in range(0, len(below), 2)),
        )
        faults.on_change(self._slider, self._show)
        self._show()

    def _charts(self) -> list[models.Plot]:
        """The skill, and for two designs its difference."""
        table, plots = self.curves(), []
        source = models.ColumnDataSource(table.reset_index().to_dict("list"), name="skill")
        groups = {
            "variance explained": zip(("", "_b"), self._letters, (BLUE, ORANGE), strict=False)
        }
        if len(self._networks) > 1:
            groups["A less B"] = zip(["_a_less_b"], [""], [INK], strict=False)
        for title, curves in groups.items():
            plot = chart(
                title, WIDTH // 2 - 100, 200, x_axis_label="records added", y_axis_label=title
            )
            plot.add_layout(
                models.Legend(ncols=3, border_line_color=None, label_text_font_size="11px"), "below"
            )
            for end, letter, colour in curves:
                for key, (label, dash) in _CURVES.items():
                    if key + end in table:
                        style = {"color": colour, "line_dash": dash, "line_width": 2}
                        plot.line(
                            "records",
                            key + end,
                            source=source,
                            legend_label=letter + label,
                            **style,
                        )
            plot.yaxis.formatter = models.NumeralTickFormatter(format="0.[0]%")
            plot.xaxis.ticker = models.AdaptiveTicker(min_interval=1, num_minor_ticks=0)
            plot.add_layout(self._now)
            plots.append(plot)
        return plots

    def _show(self) -> None:
        size = self._now.location = int(self._slider.value)
        said = []
        for network, letter in zip(self._networks, self._letters, strict=True):
            network.show(size)
            said.append(letter + network.words(size))
        if len(self._networks) > 1:
            a, b = (set(network.result["site"].values[:size]) for network in self._networks)
            said.append(f"They share {counted(len(a & b), 'site')}.")
        self._readout.set(" ".join(said))

    def curves(self) -> pd.DataFrame:
        first, *others = (network.skill for network in self._networks)
        for other in others:
            less = (first - other).dropna(axis=1, how="all")
            first = pd.concat([first, other.add_suffix("_b"), less.add_suffix("_a_less_b")], axis=1)
        return first

    def table(self) -> pd.DataFrame:
        tables = [as_table(network.result)[: int(self._slider.value)] for network in self._networks]
        if len(tables) == 1:
            return tables[0]
        return pd.concat(table.assign(run=run) for table, run in zip(tables, "AB", strict=True))
