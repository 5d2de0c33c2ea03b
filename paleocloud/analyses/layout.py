"""A design's inputs put together: fields on shared time steps, sites on cells, and their errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.analyses.job import Fields
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import Bootstrap
from paleocloud.kernels.greedy import Rules
from paleocloud.messages import InputError, Notes, counted, listing, suggestion
from paleocloud.prepare import placing, regions
from paleocloud.prepare.field import Field, aligned
from paleocloud.prepare.proxy_models import ProxyFunction, ProxyModel, proxy_model
from paleocloud.study.design import Design, Target

DEFAULT_SNR = 0.5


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


@dataclass(frozen=True)
class Layout:
    """`table` has every site that was listed, and `sites` those that can be used."""

    design: Design
    targets: list[Target]
    proxy: ProxyModel
    models: list[Model]
    table: xr.Dataset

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


def lay_out(
    design: Design,
    fields: Fields,
    sites: xr.Dataset,
    limit_km: float | None,
    notes: Notes,
    function: ProxyFunction | None = None,
) -> Layout:
    targets = design.target or [Target(field=next(iter(fields)))]
    for target in targets:
        if target.field not in fields:
            raise InputError(
                f"design.target: no field is called '{target.field}'. {suggestion(target.field, fields)}"
            )
    if function:
        proxy = ProxyModel(tuple(design.proxy_fields or fields), function)
    else:
        firsts = {name: members[0] for name, members in fields.items()}
        proxy, sites = proxy_model(design, firsts, targets[0].field, sites, notes)
    used = list(dict.fromkeys([*proxy.fields, *(target.field for target in targets)]))
    if idle := [name for name in fields if name not in used]:
        notes.warn(
            f"Neither a target nor read by the proxy model, and so not used: {listing(idle)}."
        )
    members = [
        aligned(dict(zip(used, each, strict=True)), notes)
        for each in zip(*map(fields.__getitem__, used), strict=True)
    ]
    for member in members:
        for target in targets:
            member[target.field].weights(target.mean_over)  # an empty region stops here
    placed = [_place(member, proxy.fields, sites, limit_km) for member in members]
    table = _with_defaults(
        _with_places(sites, [p for each in placed for p in each], limit_km, notes), design, notes
    )
    near = table["used"].values
    models = [
        Model(member, {p.field.name: p.cell[near] for p in each})
        for member, each in zip(members, placed, strict=True)
    ]
    layout = Layout(design, targets, proxy, models, table)
    _check_choice(layout, notes)
    _note_lengths(layout, notes)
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


def _place(
    fields: dict[str, Field], names: Sequence[str], sites: xr.Dataset, limit_km: float | None
) -> list[placing.Placement]:
    read = [fields[name] for name in names]
    return [
        placing.place(f, sites["lat"].values, sites["lon"].values, limit_km, read) for f in read
    ]


def _with_places(
    sites: xr.Dataset, placed: list[placing.Placement], limit_km: float | None, notes: Notes
) -> xr.Dataset:
    near = np.all([p.near for p in placed], axis=0)
    reasons = [next((p.reason(i) for p in placed if not p.near[i]), "") for i in range(len(near))]
    field, cell, source = placed[0].field, placed[0].cell, sites.attrs["source"]
    lat, lon = sites["lat"].values, sites["lon"].values
    advice = "" if near.all() else placing.advice(field, lat, lon, limit_km, near.sum())
    if not near.any():
        best = int(np.max([p.distance_km for p in placed], axis=0).argmin())
        raise InputError(
            f"{source}: no site is left. Even for {sites['site'].values[best]}, {reasons[best]}. "
            f"Valid cells span {regions.extent(field.lat[field.valid], field.lon[field.valid])}. "
            + (advice or "Check the coordinates and the region, or raise sites.max_distance_km.")
        )
    for i in np.flatnonzero(~near):
        notes.warn(
            f"{source}, row {sites['row'].values[i]}: dropped {sites['site'].values[i]}: {reasons[i]}."
        )
    if advice:
        notes.warn(f"{source}: most sites were dropped. {advice}")
    distance = placed[0].distance_km
    notes.tell(
        f"{counted(near.sum(), 'site')} placed on the nearest valid cell, "
        f"at most {distance[near].max():,.0f} km from its centre."
    )
    columns = {
        "used": near,
        "reason": np.array(reasons, dtype=object),
        "cell_lat": field.lat[cell],
        "cell_lon": field.lon[cell],
        "distance_km": distance,
    }
    return sites.assign({key: ("site", values) for key, values in columns.items()})


def _with_defaults(sites: xr.Dataset, design: Design, notes: Notes) -> xr.Dataset:
    """A site's own error or snr comes before the study's."""
    unset = sites["snr"].isnull() & sites["error"].isnull()
    if unset.any() and design.snr is None and design.error is None:
        notes.warn(f"Neither design.snr nor design.error is set, so snr is {DEFAULT_SNR}.")
    key, value = ("error", design.error) if design.error else ("snr", design.snr or DEFAULT_SNR)
    unpriced = sites["cost"].isnull() & (design.replicates | ~sites["existing"])
    if unpriced.any() and sites["cost"].notnull().any():
        notes.warn(f"No cost is given for {listing(sites['site'].values[unpriced])}, so it is 1.")
    ones = {column: sites[column].fillna(1) for column in ("weight", "cost")}
    return sites.assign(ones | {key: sites[key].where(~unset, value)})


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


def _note_lengths(layout: Layout, notes: Notes) -> None:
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
