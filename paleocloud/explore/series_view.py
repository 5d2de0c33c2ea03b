"""The charts under a reconstruction's map: a cell's series, and a record against its fit."""

import numpy as np
import pandas as pd
from bokeh import models
from bokeh.layouts import column, row

from paleocloud.explore.values import Values
from paleocloud.explore.widgets import (
    WIDTH,
    Faults,
    Text,
    chart,
    csv_button,
    place_text,
    plain,
    with_units,
)
from paleocloud.readers.fields.time_axis import PRESENT
from paleocloud.report.style import BLUE, GREY, INK, ORANGE

_PANEL = WIDTH // 2 - 10


class _Panel:
    """Curves with their 90% bands, and a line at the step that the map shows."""

    def __init__(self, name: str, time: str, colours: list[str], curve: str) -> None:
        self.plot = chart(name, _PANEL - 90, 210, visible=bool(time))
        self.plot.x_range.flipped = time == "age"
        self.plot.x_range.range_padding = 0.02
        self.plot.xaxis.axis_label = "years before 1950" if time == "age" else "year CE"
        self.plot.xaxis.formatter = models.BasicTickFormatter(use_scientific=False)
        empty: dict[str, list[float]] = {key: [] for key in ("time", "value", "low", "high", curve)}
        self.sources = [
            models.ColumnDataSource(dict(empty), name=f"{name} {i}") for i in range(len(colours))
        ]
        for source, colour in zip(self.sources, colours, strict=True):
            self.plot.varea("time", "low", "high", source=source, color=colour, alpha=0.22)
            self.plot.line("time", curve, source=source, color=colour, line_width=1.2)
        self.now = models.Span(dimension="height", line_color=GREY, line_dash="dashed")
        self.plot.add_layout(self.now)
        self.readout, self.note = (
            Text(f"{name} readout", width=_PANEL),
            Text(f"{name} note", width=_PANEL, color=GREY, font_size="12px"),
        )
        self.tables: list[pd.DataFrame] = []
        self._time = time

    def _fill(self, tables: list[pd.DataFrame], label: str) -> None:
        self.tables, self.plot.yaxis.axis_label = tables, plain(label)
        for source, table in zip(self.sources, tables, strict=True):
            source.data = {str(key): table[key].to_numpy() for key in table}

    def _saved(self, table: pd.DataFrame) -> pd.DataFrame:
        return (
            table.rename(columns={"time": self._time}) if self._time else table.drop(columns="time")
        )


class CellView(_Panel):
    """Of one run, or of two in the same place."""

    def __init__(self, runs: list[Values], file: str, faults: Faults) -> None:
        super().__init__("cell", runs[0].time, [BLUE, ORANGE][: len(runs)], "value")
        self._runs, self._where = runs, ""
        save = csv_button("series", f"{file}-series", self.table, faults)
        save.align = "start"
        self.model = column(self.readout.model, self.plot, self.note.model, save)

    def choose(self, quantity: str, cells: list[int] | None) -> None:
        """A cell in each run, or −1 where it has none; without them, the area means."""
        first, tables = self._runs[0], []
        for i, values in enumerate(self._runs):
            table = values.series(quantity, None if cells is None or cells[i] < 0 else cells[i])
            if first.time and values.time not in ("", first.time):
                table["time"] = PRESENT - table["time"]
            if cells and cells[i] < 0:
                table.loc[:, ["value", "sd", "low", "high"]] = np.nan
            tables.append(table)
        self._where = (
            f"The cell at {place_text(*first.place(cells[0]))}" if cells else "The area mean"
        )
        change = quantity == "change"
        self._fill(tables, with_units(f"{first.name}{' change' * change}", first.units))
        if len(tables) > 1 and not self._runs[1].time:  # a result without time has no curve
            self.sources[1].data = {key: [] for key in self.sources[1].data}
        caveat = "leave out the error of the reference" if cells else first.change.caveat
        self.note.set(
            "Intervals are 90%"
            + (f", and {caveat}." if change and caveat else ".")
            + " A is blue, and B orange." * (len(tables) > 1 and bool(first.time))
            + " Click on the map for a cell." * (cells is None)
        )

    def show(self, steps: list[int | None]) -> None:
        first, said = self._runs[0], []
        for values, table, step, letter in zip(self._runs, self.tables, steps, "AB", strict=False):
            at = table.iloc[step or 0]
            words = "{value:.2f} {0} ({low:.2f} to {high:.2f}), sd {sd:.2f}".format(
                values.units, **at
            )
            known = step is not None and np.isfinite(at["value"])
            said.append(f"{letter} " * (len(steps) > 1) + (words if known else "no value"))
        self.now.location = float(first.labels[steps[0] or 0])
        where = ", ".join(filter(None, (self._where, first.when(steps[0] or 0))))
        self.readout.set(f"{where}: {'; '.join(said)}")

    def table(self) -> pd.DataFrame:
        if len(self.tables) == 1:
            return self._saved(self.tables[0])
        return self._saved(
            pd.concat(t.assign(run=r) for t, r in zip(self.tables, "AB", strict=True))
        )


class RecordView(_Panel):
    def __init__(self, values: Values, file: str, faults: Faults) -> None:
        super().__init__("record", values.time, [BLUE], "fit")
        self.plot.scatter("time", "value", source=self.sources[0], size=3, color=INK, alpha=0.7)
        self._values, self._record, self.plot.x_range = values, -1, models.Range1d()
        options = [(str(i), name) for i, name in values.records["name"].sort_values().items()]
        self.menu = models.Select(
            options=[("", "Click on a record, or choose one"), *options],
            name="record menu",
            width=340,
        )
        self._save = csv_button("record", f"{file}-record", self.table, faults)
        self.plot.visible = self._save.visible = False
        self.model = column(
            self.readout.model, self.plot, self.note.model, row(self.menu, self._save)
        )
        if not values.fits.has_values:
            self.menu.visible = False
            self.note.set(
                "This result does not hold its records' values, so all records are drawn at every "
                "step. One from an earlier release will hold them if its study is run again."
            )

    def choose(self, record: int) -> None:
        self._record, metadata = record, self._values.records.loc[record]
        table = self._values.record(record)
        self._fill([table], metadata["units"].replace("degC", "°C") or "the record's units")
        sampled = table.dropna()["time"].to_numpy()
        first, last = (sampled if len(sampled) > 1 else self._values.labels)[[0, -1]]
        margin = 0.03 * (last - first) or 1
        ends = {"start": first - margin, "end": last + margin}
        self.plot.x_range.update(**ends, **{f"reset_{key}": end for key, end in ends.items()})
        self.plot.visible, self._save.visible = bool(self._values.time), True
        self.note.set(
            "Dots are the record's values. "
            * bool(self._values.time)
            + "The fit is what the reconstruction predicts for it; its 90% interval leaves out the "
            "record's own error."
        )

    def show(self, step: int) -> None:
        if self._record < 0:
            return
        metadata, at = self._values.records.loc[self._record], self.tables[0].iloc[step]
        units = metadata["units"].replace("degC", "°C")
        value = f"{at['value']:.4g} ± {at['value_sd']:.3g} {units}".strip()
        self.now.location = float(at["time"])
        where = ", ".join(filter(None, (metadata["name"], self._values.when(step))))
        self.readout.set(
            f"{where}: {value if np.isfinite(at['value']) else 'no sample'}; "
            f"fit {at['fit']:.4g} ({at['low']:.4g} to {at['high']:.4g})"
        )

    def table(self) -> pd.DataFrame:
        metadata = self._values.records.loc[self._record]
        return self._saved(self.tables[0]).assign(record=metadata["name"], units=metadata["units"])
