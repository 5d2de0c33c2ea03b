"""Putting a design's inputs together, and checking them."""

from paleocloud.analysis.design import candidates
from paleocloud.analysis.design.habitat import Habitat, within_habitat
from paleocloud.analysis.design.layout import Layout, Model, Search
from paleocloud.analysis.job import Fields, Inputs, field_named
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare.fields.field import Field, aligned
from paleocloud.prepare.proxy_models.at_sites import ProxyModel, proxy_model, with_slopes
from paleocloud.prepare.records import placing
from paleocloud.study.design import Design, ProxyDesign, Target


def targets_of(design: Design, fields: Fields) -> list[Target]:
    targets = design.target or [Target(field=next(iter(fields)))]
    for target in targets:
        field_named(fields, target.field, "design.target")
        if target.years or target.ages:
            raise InputError(
                "design.target: only a design with `given` targets a period. "
                "Remove it, or set fields.NAME.years."
            )
    return targets


def lay_out_proxies(design: ProxyDesign, search: Search, inputs: Inputs, notes: Notes) -> Layout:
    """The layout of records that see the fields through the design's proxy system model."""
    targets = targets_of(design, inputs.fields)
    if inputs.proxy_function:
        proxy = ProxyModel(tuple(design.proxy_fields or inputs.fields), inputs.proxy_function)
    else:
        firsts = {name: members[0] for name, members in inputs.fields.items()}
        proxy = proxy_model(design, firsts, targets[0].field)
    return lay_out(design, search, targets, proxy, inputs, notes)


def lay_out(
    design: Design,
    search: Search,
    targets: list[Target],
    proxy: ProxyModel,
    inputs: Inputs,
    notes: Notes,
    habitat: Habitat | None = None,
) -> Layout:
    sites, limit_km = inputs.sites, inputs.site_limit_km
    spans = sites is not None and sites[["first_year", "last_year"]].to_dataarray().notnull().any()
    if spans and design.record_lengths and not search.record_lengths:
        notes.warn(
            f"The {design.method} method takes every record as complete, whatever its first_year "
            "and last_year."
        )
    members = _members(inputs.fields, [*proxy.fields, *(target.field for target in targets)], notes)
    for member in members:
        for target in targets:
            member[target.field].weights(target.mean_over)  # an empty region stops here
    psm_fields = [[member[name] for name in proxy.fields] for member in members]
    table = candidates.listed_candidates(design, sites, psm_fields[0], notes)
    if isinstance(design, ProxyDesign) and not proxy.function:
        table = with_slopes(design, proxy, table, notes)
    lat, lon = table["lat"].values, table["lon"].values
    placed = [[placing.place(f, lat, lon, limit_km, group) for f in group] for group in psm_fields]
    table = candidates.with_places(table, [p for group in placed for p in group], limit_km, notes)
    near = table["used"].values
    models = [
        Model(member, {p.field.name: p.cell[near] for p in group})
        for member, group in zip(members, placed, strict=True)
    ]
    table = candidates.with_defaults(table, design, search.default_snr, notes)
    if habitat:
        table = within_habitat(table, habitat, placed[0][0], notes)
    layout = Layout(design, search, targets, proxy, models, table, inputs.seed)
    _check_choice(layout, notes)
    return layout


def _members(fields: Fields, names: list[str], notes: Notes) -> list[dict[str, Field]]:
    """For each member of the ensemble, its fields on the time steps that they share."""
    used = {name: fields[name] for name in names}
    if idle := [name for name in fields if name not in used]:
        notes.warn(f"No target or proxy system model uses these fields: {listing(idle)}.")
    if len({len(members) for members in used.values()}) > 1:
        sizes = listing(f"{name} has {len(members)}" for name, members in used.items())
        raise InputError(
            f"The fields need the same members, in the same order, but {sizes}. Check `members`."
        )
    members = [
        aligned(dict(zip(used, group, strict=True)), notes)
        for group in zip(*used.values(), strict=True)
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
