"""Choosing one run of each model from a catalogue, and the control run of the same model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.readers.fields.esm_catalogue import Catalogue, Search

# Each facet as CMIP6, CMIP5 and CORDEX catalogues spell it.
_MODEL = ("source_id", "model", "model_id", "source")
_VARIANT = ("member_id", "variant_label", "ensemble_member", "ensemble")
_GRID = ("grid_label",)
_VERSION = ("version",)
_QUANTITY = ("experiment_id", "experiment", "table_id", "mip_table", "frequency")


@dataclass(frozen=True)
class Runs:
    """The catalogue's rows for each member, by its name."""

    catalogue: Catalogue
    rows: dict[str, pd.DataFrame]

    def files(self, engine: str | None) -> dict[str, list[str]]:
        return {name: self.catalogue.files(rows, engine) for name, rows in self.rows.items()}

    @property
    def variable(self) -> str | None:
        """The variable's name, if all the runs have the same one."""
        facet = self.catalogue.variable_facet
        names = {name for rows in self.rows.values() for name in rows[facet]} if facet else set()
        return min(names) if len(names) == 1 and min(names).isidentifier() else None


def find_runs(
    catalogue: Catalogue, search: Search, members: str | None, field: str, notes: Notes
) -> Runs:
    """A run for each model that the search finds, or for each value of the facet `members`."""
    key = f"fields.{field}.search"
    by_member = _by_member(catalogue, search, members, key)
    label = f"{field} ({catalogue.name})"
    rows = {
        name: _one_run(catalogue, found, None, f"{label}, {name}", key, notes)
        for name, found in by_member.items()
    }
    return Runs(catalogue, rows)


def find_controls(
    catalogue: Catalogue, search: Search, members: str | None, runs: Runs, field: str, notes: Notes
) -> Runs:
    """The control of each run's own model."""
    key = f"fields.{field}.control_search"
    by_member = _by_member(catalogue, search, members, key)
    if lacking := [name for name in runs.rows if name not in by_member]:
        rest = [name for name in runs.rows if name in by_member]
        facet = _member_facet(runs.catalogue, members)
        names = ", ".join(f'"{name}"' for name in rest)
        leave = f", or keep the others with {facet} = [{names}] in `search`" if rest else ""
        raise InputError(
            f"{catalogue.name}: {key} finds no control for {listing(lacking)}. Widen it{leave}."
        )
    label = f"{field} ({catalogue.name})"
    rows = {
        name: _one_run(catalogue, by_member[name], run, f"{label}, control of {name}", key, notes)
        for name, run in runs.rows.items()
    }
    return Runs(catalogue, rows)


def _member_facet(catalogue: Catalogue, members: str | None) -> str:
    known = [facet for facet in ([members] if members else _MODEL) if facet in catalogue.facets]
    if not known:
        raise InputError(
            f"{catalogue.name}: it has no facet '{members or _MODEL[0]}' to tell members apart. Set "
            f"`members` to one that does. {suggestion(members or '', catalogue.facets)}"
        )
    return known[0]


def _by_member(
    catalogue: Catalogue, search: Search, members: str | None, key: str
) -> dict[str, pd.DataFrame]:
    rows = catalogue.search(search, key)
    unstated = [facet for facet in (*_QUANTITY, catalogue.variable_facet) if facet not in search]
    _require_one(catalogue, rows, unstated, key)
    return {str(name): group for name, group in rows.groupby(_member_facet(catalogue, members))}


def _require_one(
    catalogue: Catalogue, rows: pd.DataFrame, facets: Sequence[str | None], key: str
) -> None:
    for facet in facets:
        if facet in rows and len(values := sorted(set(rows[facet]))) > 1:
            raise InputError(
                f"{catalogue.name}: {key} finds several values of {facet} ({listing(values)}). "
                f'Choose one, as in {facet} = "{values[0]}".'
            )


def _one_run(
    catalogue: Catalogue,
    rows: pd.DataFrame,
    like: pd.DataFrame | None,
    label: str,
    key: str,
    notes: Notes,
) -> pd.DataFrame:
    """The rows of the lowest variant, on the native grid, in the latest version. A control first
    follows the variant, physics and grid of the run that it is `like`."""
    _require_one(catalogue, rows, [*_MODEL, *_QUANTITY, catalogue.variable_facet], key)
    taken = []
    for facet in (facet for facet in (*_VARIANT, *_GRID, *_VERSION) if facet in rows):
        followed = like is not None and facet in like and facet not in _VERSION
        of_run = like[facet].iloc[0] if like is not None and followed else ""
        first, *others = _in_preference(set(rows[facet]), facet, of_run)
        rows = rows[rows[facet] == first]
        taken.append(f"{facet} {first}" + (f" (not {listing(others, 5)})" if others else ""))
        if of_run and facet in _VARIANT and _physics(first) != _physics(of_run):
            notes.warn(
                f"{label}: it is {first} and the run is {of_run}, so their physics differ. Choose "
                f"variants that match with {facet} in `search`."
            )
    _require_one(catalogue, rows, catalogue.run_facets, key)
    if len(rows) > 1:
        taken.append(f"{len(rows)} files joined along time")
    if taken:
        notes.tell(f"{label}: took {listing(taken)}.")
    return rows


def _in_preference(values: set[str], facet: str, of_run: str) -> list[str]:
    """Numbers count as numbers, so r2 precedes r10; and `gn`, the native grid, precedes `gr`."""

    def natural(value: str) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(12), value)

    if facet in _VERSION:
        return sorted(values, key=lambda value: (natural(value.lstrip("v")), value), reverse=True)
    physics = _physics(of_run)
    return sorted(
        values, key=lambda v: (v != of_run, bool(physics) and _physics(v) != physics, natural(v))
    )


def _physics(variant: str) -> str:
    """The physics index of a variant such as r1i1p3f1."""
    found = re.search(r"i\d+p(\d+)", variant)
    return found[1] if found else ""
