"""Each step as the Kalman update of an ensemble of the field's time steps."""

from paleocloud.analysis.job import Inputs, Job
from paleocloud.messages import Notes
from paleocloud.methods.kalman.settings import Checks, Settings
from paleocloud.methods.linear.job import linear_job
from paleocloud.methods.linear.setup import Scheme


def job(settings: Settings, checks: Checks | None, inputs: Inputs, notes: Notes) -> Job:
    scheme = Scheme(
        localisation_km=settings.localisation_km,
        sample_size=settings.sample_size,
        members=settings.members,
        prior_window=settings.prior_window,
        follows_seasons=True,
    )
    return linear_job(settings, scheme, checks, inputs, notes)
