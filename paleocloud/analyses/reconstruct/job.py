"""The job of a reconstruction, by its method."""

from collections.abc import Mapping

import xarray as xr

from paleocloud.analyses.job import Fields, Job, field_named
from paleocloud.analyses.reconstruct.linear import linear_job
from paleocloud.analyses.reconstruct.setup import set_up
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import Notes, listing
from paleocloud.study.reconstruct import Reconstruct
from paleocloud.study.validate import Validate


def reconstruction_job(
    settings: Reconstruct,
    fields: Fields,
    cycles: Mapping[str, Floats],
    proxies: xr.Dataset | None,
    checks: Validate | None,
    seed: int,
    notes: Notes,
) -> Job:
    """`cycles` are the climatologies of fields of anomalies, (month, cell)."""
    settings, idle = settings.as_used()
    if idle:
        notes.warn(
            f"The {settings.method} method does not use these keys of [reconstruct]: {listing(idle)}."
        )
    assert proxies is not None
    instrumental = (
        field_named(fields, checks.field, "validate.field")[0] if checks and checks.field else None
    )
    return linear_job(
        set_up(settings, fields, cycles, proxies, seed, notes), checks, instrumental, notes
    )
