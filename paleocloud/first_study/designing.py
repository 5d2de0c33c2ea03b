"""A first design: for a table of sites, or for a field alone."""

import numpy as np

from paleocloud.first_study.draft import Draft, plain_name
from paleocloud.first_study.field_sets import FieldSet, limit_size
from paleocloud.first_study.overrides import Overrides
from paleocloud.first_study.table_files import Tables
from paleocloud.messages import InputError, listing
from paleocloud.remote import urls

_MOST_CELLS, _MOST_CANDIDATES, _LEAST_YEARS, _COUNT = 20_000, 2_600, 20, 10


def draft_design(
    draft: Draft, fields: list[FieldSet], tables: Tables, overrides: Overrides
) -> None:
    series = [field for field in fields if field.years]
    if series:
        _gridded(draft, series[0], _MOST_CELLS if tables.sites else _MOST_CANDIDATES)
    elif tables.stations:
        _stations(draft, tables.stations, next(iter(overrides.fields), ""))
    else:
        raise InputError(
            f"{listing(urls.file_name(field.first.path) for field in fields)}: no field runs through "
            "time, which a design needs. Add one, or add proxies to reconstruct from."
        )
    open_errors = True
    if tables.sites:
        draft.set("sites", "path", tables.sites[0], "Places without values: the candidates.")
        sites = tables.sites_in(tables.sites[0])
        draft.tables.append("sites")
        open_errors = bool(np.any(np.isnan(sites["snr"].values) & np.isnan(sites["error"].values)))
    if not series:
        draft.set("design", "method", "stations", "It ranks stations for the region's mean.")
    else:
        draft.set("design", "method", "ensemble", "There are no proxies, so this is a design.")
    if series and not tables.sites:
        draft.set("design", "candidates", "cells", "There is no table of sites.")
    if open_errors and series:
        draft.set("design", "snr", 0.5, "A usual signal-to-noise ratio of proxies; give your own.")
    elif open_errors:
        draft.set("design", "error_fraction", 0.1, "A guess at instruments' error; give your own.")
    draft.set("design", "count", _COUNT)
    draft.sections["validate"] = {}


def _gridded(draft: Draft, field: FieldSet, most: int) -> None:
    field = FieldSet(field.files)
    field.write(draft, field.name, "The field through time, whose variability is to be captured.")
    assert field.years
    years = field.years[1] - field.years[0] + 1
    if years < _LEAST_YEARS and field.first.steps > years:
        why = f"Its {years} years are too few for annual means."
        draft.set(f"fields.{field.name}", "average", "monthly", why)
    limit_size(draft, {field.name: field}, most)


def _stations(draft: Draft, stations: dict[str, list[str]], name: str) -> None:
    """The field is named after its first column of values, unless it is given a `name`."""
    headings = next(iter(stations.values()))
    section = f"fields.{name or plain_name(''.join(headings[:1]), 'value').replace('-', '_')}"
    draft.set_paths(section, "path", list(stations), "Dated values at places: stations.")
    draft.tables.append(section)
    if len(headings) > 1:
        draft.set(section, "variable", headings[0], f"It also has {listing(headings[1:])}.")
