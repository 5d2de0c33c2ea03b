"""A reconstruction's map through time, or two side by side with their difference."""

import numpy as np
import pandas as pd
import xarray as xr
from bokeh import events, models
from bokeh.layouts import column, row

from paleocloud.explore.raster import Raster, places
from paleocloud.explore.series_view import CellView, RecordView
from paleocloud.explore.values import QUANTITIES, Values
from paleocloud.explore.widgets import WIDTH, Faults, Map, Scale, Text, csv_button, with_units
from paleocloud.grids import of_the_sea
from paleocloud.report.style import GREY, INK, ORANGE


class ReconstructionView:
    """The second run is shown on the first's pixels and steps, by its nearest cell and step."""

    def __init__(self, runs: list[Values], file: str, faults: Faults) -> None:
        self._runs, self._faults, first = runs, faults, runs[0]
        raster, width = Raster.of(first.like), WIDTH // len(runs)
        rasters = [raster, *(raster.for_other(values.like) for values in runs[1:])]
        sea = of_the_sea(first.name)
        self._maps = [Map(f"map {i}", grid, width, sea=sea) for i, grid in enumerate(rasters)]
        if len(runs) > 1 and runs[1].units == first.units:
            self._maps.append(Map("difference", raster, width, sea=sea))
        self._scales = {key: (Scale(key), Scale("change")) for key in QUANTITIES}
        self._fields: list[xr.DataArray | None] = []
        self._cells: list[int] | None = None
        self._waiting = False
        names = QUANTITIES if all(values.change.label for values in runs) else QUANTITIES[:2]
        self._quantity = models.RadioButtonGroup(
            labels=list(names), active=2 * (len(names) > 2), name="quantity", align="end"
        )
        last = len(first.labels) - 1
        self._slider = models.Slider(
            start=0, end=max(last, 1), value=0, step=1, show_value=False, width=560, name="step",
            visible=last > 0,
        )  # fmt: skip
        self._note = Text("map note", color=GREY, font_size="12px")
        self._cell, self._record = CellView(runs, file, faults), RecordView(first, file, faults)
        self._dots = self._add_records(self._maps[0])
        self._mark = models.ColumnDataSource({"x": [], "y": []})
        for m in self._maps:
            m.plot.update(x_range=self._maps[0].plot.x_range, y_range=self._maps[0].plot.y_range)
            m.plot.scatter(source=self._mark, marker="x", size=13, color=INK, line_width=2)
            m.plot.on_event(events.Tap, self._tapped)
        plots, save = [m.plot for m in self._maps], csv_button("map", file, self.table, faults)
        self.model = column(
            row(self._quantity, self._slider, save),
            self._note.model,
            row(plots[:2]),
            *([row(plots[2], self._cell.model)] if len(plots) > 2 else []),
            row(*([] if len(plots) > 2 else [self._cell.model]), self._record.model),
        )
        faults.on_change(self._quantity, self._choose_cell, "active")
        faults.on_change(self._quantity, self._show, "active")
        faults.on_change(self._slider, self._show_soon)
        faults.on_change(self._record.menu, self._choose_record)
        faults.on_change(self._dots.selected, self._record_tapped, "indices")
        self._choose_cell()
        self._show()

    @property
    def quantity(self) -> str:
        return QUANTITIES[self._quantity.active]

    @property
    def steps(self) -> list[int | None]:
        step = int(np.clip(self._slider.value, 0, len(self._runs[0].labels) - 1))
        return [step, *(other.step_like(self._runs[0], step) for other in self._runs[1:])]

    def _add_records(self, shown: Map) -> models.ColumnDataSource:
        keys = ("x", "lat", "name", "value", "units", "record")
        source = models.ColumnDataSource({key: [] for key in keys}, name="records")
        dots = shown.plot.scatter(
            "x", "lat", source=source, size=6, fill_color="white", line_color=INK, line_width=0.8,
            selection_fill_color=ORANGE, nonselection_alpha=1,
        )  # fmt: skip
        valued = " @value @units" * self._runs[0].fits.has_values
        shown.plot.add_tools(
            models.TapTool(renderers=[dots], mode="replace", visible=False),
            models.HoverTool(
                renderers=[dots], tooltips=[("record", "@name" + valued)], visible=False
            ),
        )
        return source

    def _show_soon(self) -> None:
        """A drag passes many steps, and only the last one that has arrived is read."""
        document = self._slider.document
        if not (document and document.session_context):
            self._show()
        elif not self._waiting:
            self._waiting = True
            document.add_timeout_callback(self._catch_up, 10)

    def _catch_up(self) -> None:
        self._waiting = False
        with self._faults.shown():
            self._show()

    def _show(self) -> None:
        quantity, steps, first = self.quantity, self.steps, self._runs[0]
        self._fields = [
            None if step is None else values.map(quantity, step).load()
            for values, step in zip(self._runs, steps, strict=True)
        ]
        images, count = list[np.ndarray](), len(self._runs)
        for i, (values, field) in enumerate(zip(self._runs, self._fields, strict=True)):
            images.append(
                images[0] * np.nan if field is None else self._maps[i].raster.image(field)
            )
            what = {"mean": "", "uncertainty": "sd of ", "change": "change in "}[
                quantity
            ] + values.name
            when = "no such step" if field is None else values.when(steps[i] or 0)
            title = ", ".join(filter(None, (with_units(what, values.units), when)))
            self._maps[i].show(images[i], f"{'AB'[i]}: " * (count > 1) + title)
        scale, of_difference = self._scales[quantity]
        scale.paint(self._maps[:count], images)
        if len(self._maps) > count:
            self._maps[-1].show(images[0] - images[1], with_units("A less B", first.units))
            of_difference.paint(self._maps[-1:], [images[0] - images[1]])
        self._slider.title = first.when(steps[0] or 0)
        self._show_records(steps[0] or 0)
        self._cell.show(steps)
        self._record.show(steps[0] or 0)

    def _show_records(self, step: int) -> None:
        table = self._runs[0].records_at(step).rename_axis("record").reset_index()
        table["x"] = self._maps[0].raster.view.x(table["lon"])
        self._dots.selected.indices = []
        self._dots.data = {key: table[key].to_numpy() for key in self._dots.data}
        references = dict.fromkeys(values.change.label for values in self._runs)
        self._note.set(
            f"Change is from {', and in B from '.join(references)}. " * (self.quantity == "change")
            + f"Dots are {'A’s' if len(self._runs) > 1 else 'the'} records: {len(table):,} here. "
            + "The runs' units differ, so they have no difference. " * (len(self._maps) == 2)
            + "A chart's toolbar saves it as PNG."
        )

    def _tapped(self, event: events.Tap) -> None:
        cells = [m.raster.cell_at(event.x, event.y) for m in self._maps[: len(self._runs)]]
        self._cells = cells if cells[0] >= 0 else None
        with self._faults.shown():
            self._choose_cell()

    def _choose_cell(self) -> None:
        at = [self._runs[0].place(cell) for cell in (self._cells or [])[:1]]
        x = self._maps[0].raster.view.x
        self._mark.data = {"x": [float(x(lon)) for _, lon in at], "y": [lat for lat, _ in at]}
        self._cell.choose(self.quantity, self._cells)
        self._cell.show(self.steps)

    def _record_tapped(self) -> None:
        if self._runs[0].fits.has_values and len(chosen := self._dots.selected.indices):
            self._record.menu.value = str(self._dots.data["record"][chosen[0]])

    def _choose_record(self) -> None:
        if self._record.menu.value:
            self._record.choose(int(self._record.menu.value))
            self._record.show(self.steps[0] or 0)

    def table(self) -> pd.DataFrame:
        """The first run's cells, with any second run's nearest values."""
        first, (field, *others) = self._runs[0], self._fields
        assert field is not None
        key, (lat, lon) = f"{first.name}_{self.quantity}", places(field)
        table = pd.DataFrame({"lat": lat, "lon": lon, key: field.values.ravel()})
        if first.time:
            table.insert(0, first.time, first.labels[self.steps[0]])
        for other, shown in zip(others, self._maps[1:], strict=False):
            x = shown.raster.view.x(lon)
            cells = np.array([shown.raster.cell_at(*place) for place in zip(x, lat, strict=True)])
            table[f"{key}_b"] = np.nan if other is None else np.append(other.values, np.nan)[cells]
            if len(self._maps) > 2:
                table["a_less_b"] = table[key] - table[f"{key}_b"]
        return table.dropna(subset=key)
