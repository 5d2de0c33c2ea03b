"""What a `[fields]` section stands for: a plan for each member, or a station table in memory."""

import operator
from functools import reduce

import xarray as xr

from paleocloud.messages import InputError, Notes, listing
from paleocloud.prepare.fields.describing import describe
from paleocloud.prepare.fields.members import member_files
from paleocloud.prepare.fields.plan import Member, Plan, field_label, plan_field
from paleocloud.prepare.fields.regrid import resolution_deg
from paleocloud.prepare.fields.station_field import is_table, station_field
from paleocloud.readers.fields import gridded
from paleocloud.readers.fields.grid import find_grid, labels_of
from paleocloud.readers.tables.header import distinct
from paleocloud.remote import urls
from paleocloud.study.inputs import GROUPINGS, FieldSpec

_MEMBER_NAMES = ("model_name", "source_id", "member_id", "model", "name")


def sources(name: str, spec: FieldSpec) -> list[Plan | xr.Dataset]:
    files = urls.expand(spec.path)
    if spec.members == "paths" and len(spec.path) > 1 and any(map(is_table, files)):
        return _data_sets(name, spec)
    if all(map(is_table, files)):
        if spec.members or spec.select or spec.grid:
            raise InputError(
                f"fields.{name}: a station table has no members, levels or grid. Remove the key, "
                'or compare several data sets with members = "paths".'
            )
        gridded_only = {"area", "time_units", "calendar", "season", "overlap"}
        if unused := spec.without(gridded_only)[1]:
            raise InputError(f"fields.{name}: a station table takes no `{unused[0]}`. Remove it.")
        return [station_field(field_label(name, files), files, spec)]
    notes = Notes()
    groups = member_files(spec, name, notes) if spec.members in GROUPINGS else []
    if spec.grid == "coarsest":
        firsts = [group[0] for _, group in groups] or files[:1]
        spec = spec.model_copy(update={"grid": _coarsest(firsts, spec)})
    if groups:
        labels = distinct([label for label, _ in groups])
        return [
            plan_field(name, spec.model_copy(update={"path": group}), Member(label), notes)
            for label, (_, group) in zip(labels, groups, strict=True)
        ]
    members = _along(files[0], spec.members, spec.IS_CONTROL) if spec.members else [Member()]
    return [plan_field(name, spec, member) for member in members]


def _data_sets(name: str, spec: FieldSpec) -> list[Plan | xr.Dataset]:
    """Members of which some are station tables."""
    if spec.grid:
        raise InputError(f"fields.{name}: a station table cannot be regridded. Remove `grid`.")
    notes = Notes()
    labels, groups = zip(*member_files(spec, name, notes), strict=True)
    return [
        station_field(field_label(name, group), group, spec).assign_attrs(member=label)
        if all(map(is_table, group))
        else plan_field(name, spec.model_copy(update={"path": group}), Member(label), notes)
        for label, group in zip(distinct(list(labels)), groups, strict=True)
    ]


def outline(source: Plan | xr.Dataset, *, whole: bool) -> xr.Dataset:
    """A field's description, from all its values or only from its first block."""
    if isinstance(source, xr.Dataset):
        return source
    counts = (block.read()[1] for block in source.time_blocks()[: None if whole else 1])
    return describe(source, reduce(operator.add, counts))


def _coarsest(files: list[str], spec: FieldSpec) -> float | None:
    """The cell size of the coarsest of the files' grids, or None if they all have the same."""
    grids = []
    for url in files:
        with gridded.open_field(url) as dataset:
            name = urls.file_name(url)
            grids.append(
                find_grid(dataset, gridded.choose_variable(dataset, spec.variable, name), name)
            )
    return None if all(map(grids[0].matches, grids)) else float(max(map(resolution_deg, grids)))


def _along(url: str, dim: str, optional: bool) -> list[Member]:
    with gridded.open_field(url) as dataset:
        if dim not in dataset.sizes and optional:
            return [Member()]
        if dim not in dataset.sizes:
            raise InputError(
                f"{urls.file_name(url)}: members = '{dim}' is none of its dimensions "
                f'({listing(dataset.sizes)}). Name one, or use members = "files".'
            )
        named = [
            key for key in _MEMBER_NAMES if key in dataset.variables and dataset[key].dims == (dim,)
        ]
        labels = labels_of(dataset[named[0] if named else dim].values)
    return [Member(label, dim, position) for position, label in enumerate(distinct(labels))]
