"""From a study to the job that answers it."""

from paleocloud.analyses.design.job import design_job
from paleocloud.analyses.design.layout import lay_out
from paleocloud.analyses.job import Fields, Job
from paleocloud.messages import Notes
from paleocloud.readers.sites import read_sites
from paleocloud.study.model import Study


def job_for(study: Study, fields: Fields, notes: Notes) -> Job:
    """Read the study's tables and check them against its fields. No field's values are read."""
    for members in fields.values():
        for field in members:
            notes.extend(field.notes)
    spec = study.sites
    sites = read_sites(spec.path, notes, sheet=spec.sheet, encoding=spec.encoding) if spec else None
    layout = lay_out(
        study.design, fields, sites, spec.max_distance_km if spec else None, study.seed, notes
    )
    return design_job(layout, study.validation, notes)
