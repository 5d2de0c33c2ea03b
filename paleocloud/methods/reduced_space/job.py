"""Each step as the optimal interpolation of its records in the leading EOFs."""

from functools import partial

import xarray as xr

from paleocloud.analysis.job import Inputs, Job
from paleocloud.analysis.output import Arrays
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes, counted, listing
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.job import linear_job
from paleocloud.methods.linear.setup import Scheme
from paleocloud.methods.reduced_space import eofs
from paleocloud.methods.reduced_space.settings import Checks, Settings
from paleocloud.prepare.fields.field import Field
from paleocloud.study.proxy_models import ProxyModels


def job(settings: Settings, checks: Checks | None, inputs: Inputs, notes: Notes) -> Job:
    if not settings.calibrate:
        settings, unused = settings.without(set(ProxyModels.model_fields))
        if unused:
            notes.warn(f"Without calibrate = true this method does not use {listing(unused)}.")
    scheme = Scheme(modes=settings.modes, direct_only=not settings.calibrate)
    return linear_job(settings, scheme, checks, inputs, notes, partial(_eofs, settings))


def _eofs(
    settings: Settings,
    field: Field,
    innovations: Innovations,
    series: Arrays,
    runner: Runner,
    notes: Notes,
) -> xr.Dataset:
    result = runner.call("Describe EOFs", eofs.describe, innovations, series)
    kept, share = result.sizes["mode"], float(result["mode_variance_fraction"].sum())
    notes.tell(f"{counted(kept, 'EOF')} hold {share:.1%} of the variance of {field.name}.")
    if kept < settings.modes and "modes" in settings.changed():
        notes.warn(f"reconstruct.modes is {settings.modes}, but {field.label} has only {kept}.")
    excess = float(result["mode_variance_reconstructed"].sum() / result["mode_variance"].sum())
    if excess > 2 and not settings.calibrate:
        notes.warn(
            f"The reconstructed amplitudes have {excess:,.1f} times the variance that the EOFs have in "
            f"{field.name}: the prior is too narrow for this period, and the stated "
            "errors too small. Set reconstruct.calibrate = true."
        )
    return result
