"""The table of a design's candidates: where each lies, its error, and whether it can be picked."""

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare.fields import regions
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.masks import unmasked
from paleocloud.prepare.records import placing
from paleocloud.readers.sites import NUMBERS
from paleocloud.study.design import Design


def listed_candidates(
    design: Design, sites: xr.Dataset | None, fields: list[Field], notes: Notes
) -> xr.Dataset:
    """The table's sites, or every cell that is valid in `fields` after the table's existing sites."""
    listed = sites
    if sites is not None and design.from_scratch:
        sites = sites.assign(existing=sites["existing"] & False)
    if not design.on_cells(sites is not None and not sites["existing"].all()):
        if sites is None or listed is None:
            raise InputError('There are no sites. Give a site table, or set candidates = "cells".')
        return sites.assign(set_aside=listed["existing"] & design.from_scratch)
    field = fields[0]
    cells = np.flatnonzero(placing.valid_in_all(field, fields))
    if sites is not None:
        if not sites["existing"].all():
            notes.warn(
                f"{sites.attrs['source']}: every cell is a candidate, so only its existing sites are used."
            )
        sites = sites.isel(site=sites["existing"].values)
        cells = np.setdiff1d(cells, _taken(sites, fields))
    notes.tell(f"Every valid cell of {field.label} is a candidate.")
    none = np.zeros(len(cells), int)
    columns = {"lat": field.lat[cells], "lon": field.lon[cells], "existing": none > 0, "row": none}
    columns |= {key: np.full(len(cells), np.nan) for key in NUMBERS}
    table = xr.Dataset(
        {key: ("site", values) for key, values in columns.items()},
        {"site": field.cell_names(cells)},
    )
    if sites is not None:
        table = xr.concat([sites, table], "site")
        twice = pd.Index(table["site"].values).duplicated()
        table = table.assign_coords(
            site=table["site"].values + np.where(twice, " (cell)", "").astype(object)
        )
    return table.assign_attrs(
        source=field.label if sites is None else sites.attrs["source"], cells=True
    )


def _taken(existing: xr.Dataset, fields: list[Field]) -> np.ndarray:
    """Cells that existing sites stand for."""
    if not existing.sizes["site"]:
        return np.zeros(0, int)
    placed = placing.place(fields[0], existing["lat"].values, existing["lon"].values, None, fields)
    return placed.cell[placed.near]


def with_places(
    sites: xr.Dataset, placed: list[placing.Placement], limit_km: float | None, notes: Notes
) -> xr.Dataset:
    near = np.all([p.near for p in placed], axis=0)
    reasons = [next((p.reason(i) for p in placed if not p.near[i]), "") for i in range(len(near))]
    field, cell, source = placed[0].field, placed[0].cell, sites.attrs["source"]
    lat, lon = sites["lat"].values, sites["lon"].values
    # A bundled list is global and free of typing errors, so dropping some of it is no surprise.
    builtin = sites.attrs.get("builtin", False)
    advice = (
        "" if near.all() or builtin else placing.advice(field, lat, lon, limit_km, int(near.sum()))
    )
    if not near.any():
        best = int(np.max([p.distance_km for p in placed], axis=0).argmin())
        raise InputError(
            f"{source}: no site is left. Even for {sites['site'].values[best]}, {reasons[best]}. "
            f"Valid cells span {regions.extent(field.lat[field.valid], field.lon[field.valid])}. "
            + (advice or "Check the coordinates and the region, or raise sites.max_distance_km.")
        )
    if (unlisted := ~near & (sites["row"].values == 0)).any():
        notes.warn(
            f"Dropped {counted(unlisted.sum(), 'candidate')} too far from a valid cell of another "
            "field or member."
        )
    far = np.flatnonzero(~near & ~unlisted)
    if builtin and far.size:
        notes.tell(
            f"{source}: dropped {counted(far.size, 'site')} too far from any valid cell: "
            f"{listing(sites['site'].values[far], far.size)}."
        )
    for i in () if builtin else far:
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


def with_defaults(
    sites: xr.Dataset, design: Design, default_snr: float, notes: Notes
) -> xr.Dataset:
    """A site's own error or snr comes before the study's."""
    unset = sites["snr"].isnull() & sites["error"].isnull()
    by_target = design.target and all(target.noise for target in design.target)
    if unset.any() and not design.noise and not by_target:
        notes.warn(f"Neither design.snr nor design.error is set, so snr is {default_snr:.2g}.")
    key, value = design.noise or ("snr", default_snr)
    unpriced = sites["cost"].isnull() & (design.replicates | ~sites["existing"])
    if unpriced.any() and sites["cost"].notnull().any():
        notes.warn(f"No cost is given for {listing(sites['site'].values[unpriced])}, so it is 1.")
    weight = sites["weight"].fillna(1)
    if design.mask:
        open_to = unmasked(design.mask, sites["lat"].values, sites["lon"].values)
        notes.tell(f"The mask rules out {counted((~open_to).sum(), 'candidate')}.")
        weight = weight * open_to
    return sites.assign(
        {key: sites[key].where(~unset, value), "weight": weight, "cost": sites["cost"].fillna(1)}
    )
