"""From a field as the study states it to ordinary URLs, each of which says how it is opened."""

from typing import Any

from paleocloud.messages import Notes
from paleocloud.prepare.fields.catalogue_runs import find_controls, find_runs
from paleocloud.readers.fields.esm_catalogue import open_catalogue
from paleocloud.readers.fields.references import is_references
from paleocloud.remote import engines
from paleocloud.study.inputs import FieldSpec, Found


def located(name: str, spec: FieldSpec) -> FieldSpec:
    """The field with its catalogue searched, and with its engine attached to its URLs."""
    if spec.found:
        return spec
    control = spec.control and [_openable(url, spec) for url in spec.control]
    if spec.search:
        return _from_catalogue(name, spec, control)
    path = [_openable(url, spec) for url in spec.path]
    if (path, control) == (spec.path, spec.control):
        return spec
    return spec.at(Found(), path=path, control=control)


def _openable(url: str, spec: FieldSpec) -> str:
    """References on disk take the section's storage options too, for the files that they name."""
    url = engines.with_engine(url, spec.engine)
    return engines.with_options(url, spec.storage_options or {}) if is_references(url) else url


def _from_catalogue(name: str, spec: FieldSpec, control: list[str] | None) -> FieldSpec:
    search, options, notes = spec.search or {}, spec.storage_options or {}, Notes()
    catalogue = open_catalogue(spec.path[0], options)
    runs = find_runs(catalogue, search, spec.members, name, notes)
    members, controls = runs.files(spec.engine), {}
    if spec.control_search:
        other = open_catalogue(spec.control[0], options) if spec.control else catalogue
        shared = {facet: values for facet, values in search.items() if facet in other.facets}
        # The stated facets come first, so that an inherited one is blamed if nothing is found.
        wanted = spec.control_search | shared | spec.control_search
        controls = find_controls(other, wanted, spec.members, runs, name, notes).files(spec.engine)
    keys: dict[str, Any] = {
        "path": _all_files(members),
        "control": _all_files(controls) or control,
        "members": "files",
        "variable": spec.variable or runs.variable,
    }
    return spec.at(Found(members, controls, notes), **keys)


def _all_files(by_member: dict[str, list[str]]) -> list[str]:
    return [url for files in by_member.values() for url in files]
