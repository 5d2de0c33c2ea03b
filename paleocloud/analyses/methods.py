"""From a study to the job that answers it."""

from paleocloud.analyses.ensemble import ensemble_job
from paleocloud.analyses.job import Fields, Job
from paleocloud.analyses.layout import lay_out
from paleocloud.messages import Notes
from paleocloud.readers.sites import read_sites
from paleocloud.study.model import Study


def job_for(study: Study, fields: Fields, notes: Notes) -> Job:
    """Read the study's tables and check them against its fields. No field's values are read."""
    for members in fields.values():
        for field in members:
            notes.extend(field.notes)
    assert study.sites is not None
    sites = read_sites(
        study.sites.path, notes, sheet=study.sites.sheet, encoding=study.sites.encoding
    )
    layout = lay_out(study.design, fields, sites, study.sites.max_distance_km, notes)
    return ensemble_job(layout, study.seed, notes)
