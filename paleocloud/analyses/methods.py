"""From a study to the fields that it needs staged, and to the job that answers it."""

import contextlib

from paleocloud.analyses.design.job import design_job
from paleocloud.analyses.design.layout import lay_out
from paleocloud.analyses.job import CONTROL, MONTHLY, Fields, Job, field_named
from paleocloud.analyses.reconstruct.job import reconstruction_job
from paleocloud.messages import InputError, Notes, listing
from paleocloud.prepare.climatology import read_climatology
from paleocloud.prepare.ensembles import less_controls
from paleocloud.prepare.pollen import read_pollen
from paleocloud.prepare.proxy_sources import read_proxies
from paleocloud.prepare.sources import sources
from paleocloud.readers.sites import read_sites
from paleocloud.study.inputs import FieldSpec
from paleocloud.study.model import Study

_NOT_STAGED = {"control", "relative", "climatology"}


def field_specs(study: Study) -> dict[str, FieldSpec]:
    """The study's fields, their controls, and their monthly values where records sense a season."""
    specs = {}
    for name, given in study.fields.items():
        spec = given.without(_NOT_STAGED)[0]
        if study.reconstruct and spec.members == "files" and spec.grid is None:
            spec = spec.model_copy(update={"grid": "coarsest"})
        specs[name] = spec
        if given.control:
            specs[name + CONTROL] = spec.model_copy(update={"path": given.control, "years": None})
    for name in _seen_by_season(study):
        years = specs[name].years and (specs[name].years[0], specs[name].years[1] + 1)  # type: ignore[index]
        monthly = specs[name].model_copy(update={"average": "monthly", "years": years})
        with contextlib.suppress(InputError):  # it has no monthly values
            sources(name, monthly)
            specs[name + MONTHLY] = monthly
    return specs


def _seen_by_season(study: Study) -> list[str]:
    settings = study.reconstruct
    if not settings or not study.proxies or settings.method not in ("reduced-space", "kalman"):
        return []
    names = {*(settings.field[:1] or list(study.fields)[:1]), settings.calibration}
    plain = [
        name
        for name, spec in study.fields.items()
        if name in names and not (spec.members or spec.control)
    ]
    if settings.seasons or any(model.season for model in settings.linear.values()):
        return plain
    return (
        plain
        if plain and (read_proxies(study.proxies, Notes())["season"] != "annual").any()
        else []
    )


def job_for(study: Study, staged: Fields, notes: Notes) -> Job:
    """Read the study's tables and check them against its fields. No field's values are read."""
    fields = {name: members for name, members in staged.items() if not name.endswith(CONTROL)}
    for name, members in staged.items():
        for i, field in enumerate(members if not name.endswith(MONTHLY) else ()):
            notes.extend(Notes([], field.notes.warnings) if i else field.notes)
        if len(members) > 1:
            notes.tell(
                f"{name}: {len(members)} members in all: {listing((m.member for m in members), 40)}."
            )
    for name, spec in study.fields.items():
        if spec.control:
            fields[name] = less_controls(staged[name], staged[name + CONTROL], spec.relative, notes)
            notes.tell(
                f"{name}: taken as the change from its control{', in percent' * spec.relative}."
            )
    if study.design:
        table = study.sites
        sites = (
            read_sites(table.path, notes, sheet=table.sheet, encoding=table.encoding)
            if table
            else None
        )
        layout = lay_out(
            study.design, fields, sites, table.max_distance_km if table else None, study.seed, notes
        )
        return design_job(layout, study.validation, notes)
    assert study.reconstruct
    cycles = {
        name: read_climatology(
            spec.climatology, spec.variable, field_named(fields, name, "fields")[0], notes
        )
        for name, spec in study.fields.items()
        if spec.climatology
    }
    data = (
        read_proxies(study.proxies, notes)
        if study.proxies
        else read_pollen(study.pollen, notes)
        if study.pollen
        else None
    )
    assert data is not None
    return reconstruction_job(
        study.reconstruct, fields, cycles, data, study.validation, study.seed, notes
    )
