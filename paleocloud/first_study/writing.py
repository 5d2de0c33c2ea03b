"""From files to a study file that has been checked against them."""

import contextlib
import os
from collections.abc import Sequence

import xarray as xr

from paleocloud.first_study.designing import draft_design
from paleocloud.first_study.draft import Draft, plain_name
from paleocloud.first_study.field_sets import gathered
from paleocloud.first_study.gridded_files import Gridded, is_gridded, look_at
from paleocloud.first_study.names import data_set_of
from paleocloud.first_study.overrides import Overrides, advice, apply
from paleocloud.first_study.reconstructing import draft_reconstruction
from paleocloud.first_study.table_files import sort_tables
from paleocloud.messages import InputError, Notes, listing
from paleocloud.methods.studies import load_study
from paleocloud.pipeline.preflight import inspect
from paleocloud.pipeline.tables import Table, read_table
from paleocloud.remote import urls

FILE = "study.toml"
_EXISTS = f"{FILE} exists already, and is left as it is. Rename it, or work in another folder."


def drafted(
    patterns: Sequence[str], settings: Sequence[str] = ()
) -> tuple[Draft, xr.Dataset | None]:
    """The study, and its proxies if they were read as it will read them."""
    paths, draft, proxies = _paths(patterns), Draft(), None
    overrides = Overrides(settings)
    gridded = [path for path in paths if is_gridded(urls.absolute(path))]
    variables = [look_at(path, overrides, alone=len(gridded) == 1) for path in gridded]
    files = {main.path: main for main, *_ in variables}
    fields = gathered([v for found in variables for v in found if v.role in ("field", "control")])
    others = [path for path in paths if path not in files]
    tables = sort_tables(others, overrides, need_field=not fields)
    tables.proxies += [path for path, file in files.items() if file.role == "proxies"]
    records = tables.fossil or tables.proxies
    if not fields and (records or not tables.stations):
        raise InputError(
            f"{listing(map(urls.file_name, paths), 5)}: no gridded climate field is among these. "
            "Add model runs or instrumental data, as netCDF or Zarr."
        )
    if records:
        climatologies = [file for file in files.values() if file.role == "climatology"]
        proxies = draft_reconstruction(draft, fields, tables, climatologies, overrides).proxies
    else:
        draft_design(draft, fields, tables, overrides)
    _with_areas(draft, files)
    _note_unused(draft, paths, files, overrides)
    left_out = {path for unused in draft.unused.values() for path in unused}
    records = _named(draft.sections["proxies"]["path"][0]) if proxies is not None else records
    first = next(path for path in (*records, *tables.sites, *paths) if path not in left_out)
    title = data_set_of(first) or urls.file_name(first).split(".")[0]
    draft.set("", "name", plain_name(title, "study"))
    order = ("", "fields", "sites", "proxies", "pollen", "design", "reconstruct", "validate")
    ordered = sorted(draft.sections, key=lambda section: order.index(section.split(".")[0]))
    draft.sections = {section: draft.sections[section] for section in ordered}
    as_read = draft.sections.get("proxies", {}).keys() <= {"path", "control"} and not settings
    draft.name_data_sets()
    apply_override(draft, overrides.for_study(draft))
    return draft, proxies if as_read else None


def apply_override(draft: Draft, settings: list[str]) -> None:
    """A setting that is at fault is refused before any study is written."""
    if not settings:
        return
    try:
        load_study(draft.study(), settings)
    except InputError as error:
        if "--set" in str(error) or _is_valid(draft):  # the draft's own faults are told by `check`
            raise
    apply(settings, draft)


def _is_valid(draft: Draft) -> bool:
    with contextlib.suppress(InputError):
        return bool(load_study(draft.study()))
    return False


def require_no_study() -> None:
    if os.path.lexists(FILE):
        raise InputError(_EXISTS)


def write(draft: Draft) -> None:
    try:
        with open(FILE, "x", encoding="utf-8") as file:
            file.write(draft.text())
    except FileExistsError:
        raise InputError(_EXISTS) from None
    except PermissionError:
        raise InputError(f"{FILE}: this folder cannot be written to. Work in another.") from None


def check(draft: Draft, proxies: xr.Dataset | None) -> None:
    """Refuse what a run would refuse before it starts."""
    try:
        study = load_study(draft.study())
        inspect(
            study, read_table(study) if proxies is None else Table(proxies, Notes()), whole=False
        )
    except InputError as error:
        options = advice(str(error), list(draft.sections))
        remedy = f"\nOr give {options} to `run`, or to `init` once {FILE} is removed." * bool(
            options
        )
        raise InputError(
            f"{FILE} was written, but needs an edit before it runs.\n{error}{remedy}"
        ) from None


def _paths(patterns: Sequence[str]) -> list[str]:
    """Each file once, as it was named; a pattern that no shell expanded is expanded here."""
    by_url = dict[str, str]()
    for pattern in patterns:
        url = urls.absolute(pattern)
        for match in urls.expand([url]):
            relative = not (urls.is_url(match) or os.path.isabs(pattern))
            by_url.setdefault(match, os.path.relpath(match) if relative else match)
    # A shell's * matches some litter, such as Excel's lock files.
    paths = [path for path in by_url.values() if not urls.is_litter(urls.file_name(path))]
    paths = paths or list(by_url.values())
    for path in paths:
        if any("\ud800" <= letter <= "\udfff" for letter in path):
            raise InputError(
                f"{path!a}: a study cannot hold a name that is not Unicode. Rename it."
            )
    return paths


def _named(value: object) -> list[str]:
    return [
        item for item in (value if isinstance(value, list) else [value]) if isinstance(item, str)
    ]


def _with_areas(draft: Draft, files: dict[str, Gridded]) -> None:
    for section, keys in draft.sections.items():
        field = files.get(_named(keys["path"][0])[0]) if section.startswith("fields.") else None
        for path, file in files.items():
            if field and file.role == "area" and field.grid.matches(file.grid):
                draft.set(section, "area", path, "The areas of this grid's cells.")


def _note_unused(
    draft: Draft, paths: list[str], files: dict[str, Gridded], overrides: Overrides
) -> None:
    used = {p for keys in draft.sections.values() for v, _ in keys.values() for p in _named(v)}
    asked = [keys.get("control", []) for keys in overrides.fields.values()] + [overrides.controls]
    controls = urls.expand([urls.absolute(path) for value in asked for path in _named(value)])
    used |= {path for path in paths if urls.absolute(path) in controls}
    for path in [path for path in paths if path not in used.union(*draft.unused.values())]:
        if path not in files:
            why = "a study takes one kind of table, and another came first"
        elif files[path].role == "mask":
            why = "a mask does not say which cells count; name it as a field's `mask`"
        else:
            why = f"the study needs no such {files[path].role} of '{files[path].variable}'"
        draft.leave_out([path], why)
