"""The job of a reconstruction, by its method."""

from collections.abc import Mapping

import xarray as xr

from paleocloud.analyses.job import Fields, Job, field_named
from paleocloud.analyses.reconstruct import setup as linear
from paleocloud.analyses.reconstruct.linear import linear_job
from paleocloud.analyses.space_time import setup as space_time
from paleocloud.analyses.space_time.experiments import Experiments
from paleocloud.analyses.space_time.job import evolution_job
from paleocloud.analyses.time_slice import setup as time_slice
from paleocloud.analyses.time_slice.job import slice_job
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes
from paleocloud.prepare.pollen import Pollen
from paleocloud.study.reconstruct import Reconstruct
from paleocloud.study.validate import Validate


def reconstruction_job(
    settings: Reconstruct,
    fields: Fields,
    cycles: Mapping[str, Floats],
    data: xr.Dataset | Pollen,
    checks: Validate | None,
    seed: int,
    notes: Notes,
) -> Job:
    """`cycles` are the climatologies of fields of anomalies, (month, cell)."""
    settings = settings.for_method(settings.method, notes)
    checks = checks and checks.for_method(settings.method, notes)
    if settings.method == "time-slice":
        return slice_job(
            time_slice.set_up(
                settings, fields, cycles, data, bool(checks and checks.compare), seed, notes
            ),
            checks,
            notes,
        )
    if isinstance(data, Pollen):
        raise InputError(
            'pollen: only method = "time-slice" takes taxa. Use that, or give [proxies].'
        )
    if settings.bin_errors is None and data.attrs.get("shakun"):
        notes.tell("The samples of a record that share a time step are taken to share their error.")
        settings = settings.model_copy(update={"bin_errors": "shared"})
    other = (
        field_named(fields, checks.field, "validate.field")[0] if checks and checks.field else None
    )
    if settings.method != "space-time":
        return linear_job(
            linear.set_up(settings, fields, cycles, data, seed, notes), checks, other, notes
        )
    if checks and not other:
        raise InputError(
            "validate.field: missing. Name the field that pseudo-proxy experiments take as the truth."
        )
    setup = space_time.set_up(settings, fields, cycles, data, seed, notes)
    return evolution_job(
        setup, Experiments(setup, other, checks) if other and checks else None, notes
    )
