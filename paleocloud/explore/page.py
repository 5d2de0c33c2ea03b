"""The page: menus of the store's studies and runs, and the view of those that are chosen."""

from collections.abc import Callable

import xarray as xr
from bokeh import models
from bokeh.document import Document
from bokeh.layouts import column, row

from paleocloud.explore.design_view import DesignView
from paleocloud.explore.reconstruction_view import ReconstructionView
from paleocloud.explore.values import Values
from paleocloud.explore.widgets import Faults, Text
from paleocloud.messages import InputError
from paleocloud.posterior import older_formats
from paleocloud.report.summary import finding
from paleocloud.store import results
from paleocloud.store.runs import Run


class _Chooser:
    """A study's menu, and that of its runs."""

    def __init__(self, store: str, title: str, faults: Faults, changed: Callable[[], None]) -> None:
        self.study = models.Select(title=title, name=title.lower(), width=220)
        self.runs = models.Select(
            title="Run", name=f"{title.lower()} run", width=215, visible=False
        )
        self._store = store
        faults.on_change(self.study, self._list_runs)
        faults.on_change(self.runs, changed)

    def _list_runs(self) -> None:
        name = self.study.value
        ids = results.run_ids(self._store, name)[::-1] if name else []
        latest = f"{name}/{results.find(self._store, name).id}" if name else ""
        self.runs.update(options=[(f"{name}/{run}", run) for run in ids], visible=bool(name))
        self.runs.value = latest

    def run(self) -> Run | None:
        """What the browser names is looked up, so it can name nothing outside the store."""
        name, _, run_id = self.runs.value.partition("/")
        return results.find(self._store, name, run_id) if name else None


class Page:
    def __init__(self, document: Document, store: str, name: str | None) -> None:
        self._store, self._faults, self._body = store, Faults(store), column(name="body")
        self._choosers = [
            _Chooser(store, title, self._faults, self._open) for title in ("Study", "Compare with")
        ]
        self._field = models.Select(title="Field", name="field", width=120, visible=False)
        self._opened: list[tuple[Run, xr.Dataset]] = []
        self._faults.on_change(self._field, self._show)
        menus = [menu for chooser in self._choosers for menu in (chooser.study, chooser.runs)]
        document.title = "paleocloud"
        document.add_root(
            column(row(*menus, self._field), self._faults.text.model, self._body, margin=(8, 16))
        )
        with self._faults.shown():
            self._list(name)

    def _list(self, name: str | None) -> None:
        first, second = (chooser.study for chooser in self._choosers)
        names = results.names(self._store)
        if not names:
            raise InputError(f"No results in {self._store}. Run a study, then reload this page.")
        first.options, second.options = names, [("", "nothing"), *((n, n) for n in names)]
        first.value = name or names[0]

    def _open(self) -> None:
        self._body.children, self._opened = [], []
        self._field.update(value="", visible=False)
        runs = filter(None, [chooser.run() for chooser in self._choosers])
        opened = [(run, older_formats.opened(run.open)) for run in runs]
        if len({result.attrs["kind"] for _, result in opened}) > 1:
            raise InputError(
                "A design cannot be compared with a reconstruction. Choose two of a kind."
            )
        self._opened = opened
        if opened and opened[0][1].attrs["kind"] != "design":
            names = opened[0][1].attrs["variables"].split()
            self._field.update(options=names, visible=len(names) > 1)
            self._field.value = names[0]
        else:
            self._show()

    def _show(self) -> None:
        if not self._opened:
            return
        (run, result), *others = self._opened
        view: DesignView | ReconstructionView
        if result.attrs["kind"] == "design":
            view = DesignView([dataset for _, dataset in self._opened], run.name, self._faults)
        else:
            fields = [Values(dataset, self._field_of(dataset)) for _, dataset in self._opened]
            view = ReconstructionView(fields, f"{run.name}-{fields[0].name}", self._faults)
        letters = ("A: ", "B: ") if others else ("",)
        findings = [
            Text("finding", letter + " ".join(finding(dataset)), font_size="13px").model
            for letter, (_, dataset) in zip(letters, self._opened, strict=True)
        ]
        self._body.children = [*findings, view.model]

    def _field_of(self, result: xr.Dataset) -> str:
        names = result.attrs["variables"].split()
        return self._field.value if self._field.value in names else names[0]
