"""What a field holds beside its values, from the plan that stages it."""

import json
from dataclasses import asdict

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Bools
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare import units
from paleocloud.prepare.fields import regions
from paleocloud.prepare.fields.plan import Plan
from paleocloud.prepare.fields.time_blocks import CellCounts
from paleocloud.prepare.fields.timeline import month_text


def describe(plan: Plan, counts: CellCounts) -> xr.Dataset:
    """Everything of a staged field but its values."""
    notes, valid = Notes(), counts.always & plan.cut.inside
    notes.extend(plan.notes)
    if not valid.any():
        raise InputError(f"{plan.label}: {_why_empty(plan, counts)}")
    years, months = np.array([(step.year, step.month) for step in plan.steps]).T
    grid, converted = plan.cut.grid, plan.sources[0].conversion.units
    steps = (
        f"{counted(len(years), plan.spec.average + ' step')}, {years[0]} to {years[-1]}"
        if years.any()
        else "one map"
    )
    notes.tell(
        f"{plan.label}: '{plan.sources[0].variable}' in {converted or 'unstated units'}; "
        f"{steps}; "
        f"{valid.sum():,} valid of {counted(plan.cut.inside.sum(), 'cell')} "
        f"({grid.kind}, {regions.extent(grid.lat, grid.lon)})."
    )
    note_gaps(counts.ever & plan.cut.inside, valid, plan.label, notes)
    units.note_markers(counts.markers, plan.label, notes)
    data = grid.labels().assign_coords(year=("time", years), month=("time", months))
    data["valid"] = (data["area"].dims, valid)
    data["mean"] = (data["area"].dims, counts.total / len(counts.per_step))
    attrs = {
        "label": plan.label,
        "units": converted,
        "average": plan.spec.average,
        "precipitation": plan.quantity.kind_of_precipitation,
        "realm": plan.quantity.realm,
        "baseline": plan.quantity.baseline(plan.sources[0].conversion),
        "member": plan.member,
    }
    return data.assign_attrs(attrs, notes=json.dumps(asdict(notes)))


def note_gaps(ever: Bools, always: Bools, label: str, notes: Notes) -> None:
    if gappy := int((ever & ~always).sum()):
        notes.warn(f"{label}: left out {counted(gappy, 'cell')} with a value in only some steps.")


def _why_empty(plan: Plan, counts: CellCounts) -> str:
    if not (counts.ever & plan.cut.inside).any():
        return "the region is empty: every value in it is missing. Check `region` and `variable`."
    fewest = min(counts.per_step)
    worst = [
        month_text(12 * step.year + step.month - 1) if step.month else step.year
        for step, count in zip(plan.steps, counts.per_step, strict=False)
        if count == fewest
    ]
    return (
        f"no cell has a value in every time step; the emptiest are {listing(worst, 6)}. "
        "Narrow `years`, or use an infilled field."
    )
