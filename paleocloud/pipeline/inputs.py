"""From a study to the fields that it needs staged, and to the job that answers it."""

import contextlib
from dataclasses import replace
from typing import Any

from paleocloud.analysis.job import CONTROL, MONTHLY, NATIVE, Fields, Inputs, Job
from paleocloud.messages import InputError, Notes, listing
from paleocloud.methods.jobs import job_of
from paleocloud.methods.studies import method_of
from paleocloud.pipeline.tables import Table
from paleocloud.prepare.fields.climatology import read_climatology
from paleocloud.prepare.fields.ensembles import less_controls
from paleocloud.prepare.fields.rainfall import in_rate_of_records
from paleocloud.prepare.fields.regions import widened
from paleocloud.prepare.fields.sources import sources
from paleocloud.prepare.proxy_models.pollen import Pollen
from paleocloud.study.inputs import GROUPINGS, ControlSpec, FieldSpec, Found
from paleocloud.study.model import Study

_NOT_STAGED = {"control", "reference_years", "relative", "climatology"}
_MARGIN_DEG = 10


def field_specs(study: Study, table: Table) -> dict[str, FieldSpec]:
    """The study's fields, their controls, and their monthly values where records sense a season."""
    specs = {}
    for name, stated in study.fields.items():
        spec = stated.without(_NOT_STAGED)[0]
        if study.reconstruct and spec.members in GROUPINGS and spec.grid is None:
            spec = spec.model_copy(update={"grid": "coarsest"})
        specs[name] = spec
        if stated.control:
            specs[name + CONTROL] = control_spec(spec, stated.control)
        elif stated.reference_years:
            specs[name + CONTROL] = spec.model_copy(update={"years": stated.reference_years})
        elif _seen_at_sites(study, name):
            grid = "coarsest" if spec.members in GROUPINGS else None
            specs[name + NATIVE] = spec.model_copy(update={"grid": grid})
    for name in _seen_by_season(study, table):
        years = specs[name].years and (specs[name].years[0], specs[name].years[1] + 1)  # type: ignore[index]
        monthly = specs[name].model_copy(update={"average": "monthly", "years": years})
        with contextlib.suppress(InputError):  # it has no monthly values
            sources(name, monthly)
            specs[name + MONTHLY] = monthly
    return specs


def control_spec(spec: FieldSpec, path: list[str]) -> FieldSpec:
    """It keeps a margin round the region, to be interpolated from if it is on another grid."""
    region = spec.region
    if region and not isinstance(spec.grid, float):
        region = widened(region, _MARGIN_DEG)
    keys: dict[str, Any] = dict(spec) | {"path": path, "years": None, "region": region}
    control = ControlSpec.model_construct(**keys)
    return control.at(Found(spec.found.controls)) if spec.found else control


def job_for(study: Study, staged: Fields, table: Table, notes: Notes) -> Job:
    """Check the study's table against its fields. No field's values are read."""
    fields = {name: members for name, members in staged.items() if not name.endswith(CONTROL)}
    for spec in study.fields.values():
        notes.extend(spec.found.notes if spec.found else Notes())
    for name, members in staged.items():
        if name.endswith(NATIVE):
            continue
        for i, field in enumerate(members if not name.endswith(MONTHLY) else ()):
            notes.extend(Notes([], field.notes.warnings) if i else field.notes)
        if len(members) > 1:
            notes.tell(
                f"{name}: {len(members)} members in all: {listing((m.member for m in members), 40)}."
            )
    for name, spec in study.fields.items():
        if name + CONTROL in staged:
            reference = "the control climate"
            if spec.reference_years:
                reference = "the mean of {}–{} CE".format(*spec.reference_years)
            fields[name] = [
                member.with_attrs(baseline="anomaly", reference=reference)
                for member in less_controls(
                    staged[name],
                    staged[name + CONTROL],
                    spec.relative,
                    notes,
                    in_order=not spec.search,
                )
            ]
            notes.tell(
                f"{name}: taken as the change from {reference}{', in percent' * spec.relative}."
            )
    notes.extend(table.notes)
    if study.reconstruct and study.proxies:
        fields = in_rate_of_records(fields, table.data["units"].values, notes)
    climatologies = {
        name: read_climatology(spec, fields[name][0], notes)
        for name, spec in study.fields.items()
        if spec.climatology and study.reconstruct
    }
    inputs = Inputs(fields, study.seed, climatologies, given=study.given)
    if study.sites:
        inputs = replace(inputs, sites=table.data, site_limit_km=study.sites.max_distance_km)
    elif study.pollen and study.pollen.as_taxa(study.reconstruct):
        inputs = replace(inputs, pollen=Pollen.of(study.pollen, table.data))
    elif study.pollen:
        inputs = replace(inputs, estimates=table.data)
    elif study.proxies:
        inputs = replace(inputs, proxies=table.data)
    return job_of(method_of(study), study.settings, study.validation, inputs, notes)


def _seen_at_sites(study: Study, name: str) -> bool:
    spec, wanted = study.fields[name], study.reconstruct.at_sites if study.reconstruct else []
    return name in wanted and isinstance(spec.grid, float) and not spec.climatology


def _seen_by_season(study: Study, table: Table) -> list[str]:
    if not (study.reconstruct and study.proxies):
        return []
    seasonal = bool((table.data["season"] != "annual").any())
    names = study.reconstruct.by_month(list(study.fields), seasonal)
    return [
        name
        for name, spec in study.fields.items()
        if name in names and not (spec.control or spec.reference_years)
    ]
