"""A design's inputs put together: fields on shared time steps, and sites on their cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import Bootstrap
from paleocloud.kernels.design.greedy import Rules
from paleocloud.kernels.design.problem import Problem
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.proxy_models.at_sites import ProxyModel
from paleocloud.study.design import NOISE_KEYS, Design, Noisy, Target

_DEFAULT_COUNT = 10  # picks, if the study sets neither a count nor a budget
_SAMPLE_SHARE = 2 / 3  # of the time steps, in a realisation whose size the study does not set
FEWEST_STEPS = 3  # with two, every correlation is ±1


@dataclass(frozen=True)
class Model:
    """One climate model or data set: its fields, and each site's cell in the PSM's input fields."""

    fields: dict[str, Field]
    cells: dict[str, Ints]

    @property
    def first(self) -> Field:
        return self.fields[next(iter(self.cells))]

    @property
    def site_centres(self) -> tuple[Floats, Floats]:
        cells = self.cells[self.first.name]
        return self.first.lat[cells], self.first.lon[cells]

    def at(self, steps: Bools, baseline: "Model | None" = None) -> "Model":
        fields = {
            name: f.at(steps, baseline.fields[name].steps if baseline else None)
            for name, f in self.fields.items()
        }
        return replace(self, fields=fields)

    def fields_of(self, targets: list[Target]) -> list[Field]:
        return [self.fields[name] for name in dict.fromkeys(target.field for target in targets)]

    def within(self, years: tuple[int, int]) -> Bools:
        return (years[0] <= self.first.years) & (self.first.years <= years[1])


@dataclass(frozen=True)
class Search:
    """What a method decides about the greedy search.

    `problems(layout, model)` gives those that take turns to pick; with `modes`, it is also given that
    many EOFs of each target's field. With `own_picks`, as for stations, the list of picks comes
    from the whole record, each realisation makes another, and only the first target is assessed.
    """

    problems: Callable[..., list[Problem]]
    budget: float | None = None
    realisations: int = 0
    sample_size: int | None = None
    localisation_km: float | None = None
    record_lengths: bool = False
    own_picks: bool = False
    modes: int | None = None
    default_snr: float = 0.5  # Comboul et al. (2015)


@dataclass(frozen=True)
class Layout:
    """`proxy` is the proxy system model (PSM). `table` has all listed sites; `sites` the usable."""

    design: Design
    search: Search
    targets: list[Target]
    proxy: ProxyModel
    models: list[Model]
    table: xr.Dataset
    seed: int

    @property
    def sites(self) -> xr.Dataset:
        return self.table.isel(site=self.table["used"].values)

    @property
    def rules(self) -> Rules:
        sites, design = self.sites, self.design
        existing = tuple(np.flatnonzero(sites["existing"].values).tolist())
        weight, cost = sites["weight"].values, sites["cost"].values
        budget = self.search.budget
        count = design.count or (None if budget else _DEFAULT_COUNT)
        return Rules(weight, cost, existing, count, budget, design.replicates)

    def covered(self, field: Field) -> Bools | None:
        """The steps that each record spans, (site, time), or None if all span them all."""
        first, last = (self.sites[key].values[:, None] for key in ("first_year", "last_year"))
        covered = ~((field.years < first) | (field.years > last))
        return covered if self.search.record_lengths and not covered.all() else None

    @property
    def lead(self) -> Field:
        """The first model's first target field, on which maps are drawn."""
        return self.models[0].fields[self.targets[0].field]

    @property
    def assessed(self) -> list[Target]:
        return self.targets[:1] if self.search.own_picks else self.targets

    def on_table(self, values: Floats) -> Floats:
        """Values at the sites in use, with NaN for those that were dropped."""
        column = np.full(self.table.sizes["site"], np.nan)
        column[self.table["used"].values] = values
        return column

    def varied(self, key: str, value: Any) -> "Layout":
        """The same layout with one value of a sweep."""
        if key == "years":
            return replace(self, models=[model.at(model.within(value)) for model in self.models])
        if key == "sample_size":
            return replace(self, search=replace(self.search, sample_size=value))
        column, noise = Noisy(**{key: value}).noise or ("", np.nan)
        levels = {
            name: xr.full_like(self.table[name], noise if name == column else np.nan)
            for name in ("snr", "error")
        }
        targets = [target.model_copy(update=dict.fromkeys(NOISE_KEYS)) for target in self.targets]
        return replace(self, table=self.table.assign(levels), targets=targets)


def bootstrap_for(search: Search, field: Field, seed: int) -> Bootstrap:
    steps = len(field.steps)
    size = (search.sample_size or round(_SAMPLE_SHARE * steps)) if search.realisations else steps
    if size > steps:
        raise InputError(
            f"design.sample_size: {size} is more than the {counted(steps, 'time step')} of "
            f"{field.label}. Lower it, or widen `years`."
        )
    if size < FEWEST_STEPS:
        raise InputError(
            f"{field.label}: {counted(steps, 'time step')} cannot give covariances. "
            'Use a longer record, or average = "monthly".'
        )
    return Bootstrap(search.realisations, size, seed)


def note_lengths(layout: Layout, notes: Notes) -> None:
    for model in layout.models:
        covered = layout.covered(model.first)
        if covered is None:
            continue
        notes.tell(
            f"{counted((~covered.all(axis=1)).sum(), 'record')} inform only their own years, from "
            "first_year and last_year. design.record_lengths = false takes all as complete."
        )
        if (outside := covered.sum(axis=1) < 2).any():
            notes.warn(
                f"These records span under two time steps of {model.first.label}, and so tell "
                f"nothing: {listing(layout.sites['site'].values[outside], 40)}."
            )
