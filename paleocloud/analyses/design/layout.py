"""A design's inputs put together: fields on shared time steps, and sites on their cells."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.analyses.design import candidates
from paleocloud.analyses.job import Fields, field_named
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import Bootstrap
from paleocloud.kernels.greedy import Rules
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare import placing
from paleocloud.prepare.field import Field, aligned
from paleocloud.prepare.proxy_models import ProxyFunction, ProxyModel, proxy_model, with_slopes
from paleocloud.study.design import NOISE_KEYS, Design, Noisy, Target
from paleocloud.study.inputs import Region


@dataclass(frozen=True)
class Model:
    """One climate model or data set: its fields, and each site's cell in those the proxy reads."""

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

    def within(self, years: tuple[int, int]) -> Bools:
        return (years[0] <= self.first.years) & (self.first.years <= years[1])


@dataclass(frozen=True)
class Layout:
    """`table` has every site that was listed, and `sites` those that can be used."""

    design: Design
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
        return Rules(weight, cost, existing, design.most_picks, design.budget, design.replicates)

    def covered(self, field: Field) -> Bools | None:
        """The steps that each record spans, (site, time), or None if all span them all."""
        first, last = (self.sites[key].values[:, None] for key in ("first_year", "last_year"))
        covered = ~((field.years < first) | (field.years > last))
        return covered if self.design.record_lengths and not covered.all() else None

    @property
    def lead(self) -> Field:
        """The first model's first target field, on which maps are drawn."""
        return self.models[0].fields[self.targets[0].field]

    def varied(self, key: str, value: Any) -> "Layout":
        """The same layout with one value of a sweep."""
        if key == "years":
            return replace(self, models=[model.at(model.within(value)) for model in self.models])
        if key == "sample_size":
            return replace(self, design=self.design.model_copy(update={key: value}))
        column, level = Noisy(**{key: value}).noise or ("", np.nan)
        levels = {
            name: xr.full_like(self.table[name], level if name == column else np.nan)
            for name in ("snr", "error")
        }
        targets = [target.model_copy(update=dict.fromkeys(NOISE_KEYS)) for target in self.targets]
        return replace(self, table=self.table.assign(levels), targets=targets)


def lay_out(
    design: Design,
    fields: Fields,
    sites: xr.Dataset | None,
    limit_km: float | None,
    seed: int,
    notes: Notes,
    function: ProxyFunction | None = None,
) -> Layout:
    asked_lengths = (
        design.record_lengths
        and sites is not None
        and sites[["first_year", "last_year"]].to_dataarray().notnull().any()
    )
    design = design.as_used(notes)
    if asked_lengths and not design.record_lengths:
        notes.warn(
            f"The {design.method} method takes every record as complete, whatever its first_year "
            "and last_year."
        )
    targets = _targets(design, fields)
    firsts = {name: members[0] for name, members in fields.items()}
    proxy = _proxy(design, firsts, targets, function)
    members = _members(fields, [*proxy.fields, *(target.field for target in targets)], notes)
    for member in members:
        for target in targets:
            member[target.field].weights(target.mean_over)  # an empty region stops here
    read = [[member[name] for name in proxy.fields] for member in members]
    table = candidates.listed_candidates(design, sites, read[0], notes)
    if not function and design.method != "stations":
        table = with_slopes(design, proxy, table, notes)
    lat, lon = table["lat"].values, table["lon"].values
    placed = [[placing.place(field, lat, lon, limit_km, each) for field in each] for each in read]
    table = candidates.with_places(table, [p for each in placed for p in each], limit_km, notes)
    near = table["used"].values
    models = [
        Model(member, {p.field.name: p.cell[near] for p in each})
        for member, each in zip(members, placed, strict=True)
    ]
    layout = Layout(
        design, targets, proxy, models, candidates.with_defaults(table, design, notes), seed
    )
    _check_choice(layout, notes)
    return layout


def bootstrap_for(design: Design, field: Field, seed: int) -> Bootstrap:
    steps = len(field.steps)
    size = (design.sample_size or round(2 * steps / 3)) if design.realisations else steps
    if size > steps:
        raise InputError(
            f"design.sample_size: {size} is more than the {counted(steps, 'time step')} of "
            f"{field.label}. Lower it, or widen `years`."
        )
    if size < 3:
        raise InputError(
            f"{field.label}: {counted(steps, 'time step')} cannot give covariances. "
            'Use a longer record, or average = "monthly".'
        )
    return Bootstrap(design.realisations, size, seed)


def _targets(design: Design, fields: Fields) -> list[Target]:
    targets = design.target or [Target(field=next(iter(fields)))]
    for target in targets:
        field_named(fields, target.field, "design.target")
    if design.method == "stations":
        return [t.model_copy(update={"mean_over": t.mean_over or Region()}) for t in targets]
    return targets


def _proxy(
    design: Design, fields: dict[str, Field], targets: list[Target], function: ProxyFunction | None
) -> ProxyModel:
    if design.method == "stations":
        return ProxyModel(
            tuple(target.field for target in targets), lambda at: at[targets[0].field]
        )
    if function:
        return ProxyModel(tuple(design.proxy_fields or fields), function)
    return proxy_model(design, fields, targets[0].field)


def _members(fields: Fields, names: list[str], notes: Notes) -> list[dict[str, Field]]:
    """For each member of the ensemble, its fields on the time steps that they share."""
    used = {name: fields[name] for name in names}
    if idle := [name for name in fields if name not in used]:
        notes.warn(
            f"Neither a target nor read by the proxy model, and so not used: {listing(idle)}."
        )
    if len({len(members) for members in used.values()}) > 1:
        sizes = listing(f"{name} has {len(members)}" for name, members in used.items())
        raise InputError(
            f"The fields need the same members, in the same order, but {sizes}. Check `members`."
        )
    members = [
        aligned(dict(zip(used, each, strict=True)), notes)
        for each in zip(*used.values(), strict=True)
    ]
    if len(members) > 1:
        names = [
            "+".join(dict.fromkeys(field.member for field in member.values())) for member in members
        ]
        notes.tell(f"Scores are averaged over {len(members)} members: {listing(names)}.")
    return members


def _check_choice(layout: Layout, notes: Notes) -> None:
    rules = layout.rules
    open_to = rules.allowed(())
    if not open_to.any():
        raise InputError(
            f"{layout.table.attrs['source']}: no site can be picked: each has weight 0, costs more "
            "than the budget, or exists already with replicates = false. Change one of these."
        )
    if not rules.replicates and rules.count and rules.count > open_to.sum():
        notes.warn(
            f"design.count is {rules.count}, but without replicates only "
            f"{counted(open_to.sum(), 'site')} can be picked."
        )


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
