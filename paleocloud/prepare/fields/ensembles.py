"""Fields made of other fields: anomalies from a control, and an ensemble's members as one."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
import xarray as xr

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare import units
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.regrid import regridder


@dataclass(frozen=True)
class _Anomalies:
    field: Field
    control: Field | Floats
    """On the field's grid, or its mean moved there."""
    relative: bool

    def __call__(self, rows: slice) -> Floats:
        if isinstance(self.control, Field):
            usual = self.control.stored(rows).mean(axis=0, dtype=float)
        else:
            usual = self.control[rows].ravel()
        change = self.field.stored(rows) - usual
        return 100 * change / np.where(usual > 0, usual, np.nan) if self.relative else change


@dataclass(frozen=True)
class _Pool:
    members: Sequence[Field]
    climatological: bool
    centred: bool = False

    def __call__(self, rows: slice) -> Floats:
        parts = [member.in_use(member.stored(rows).T.astype(float)).T for member in self.members]
        if self.centred:
            common = np.mean([part.mean(axis=0) for part in parts], axis=0)
            parts = [part - part.mean(axis=0) + common for part in parts]
        return np.concatenate(
            [part.mean(axis=0, keepdims=True) for part in parts] if self.climatological else parts
        )


def less_controls(
    members: Sequence[Field],
    controls: Sequence[Field],
    relative: bool,
    notes: Notes,
    *,
    in_order: bool = True,
) -> list[Field]:
    """Each member less the time mean of its own control, or as a percentage of that.

    Controls are paired with members by name or, failing that and if allowed, `in_order`.
    """
    if len(controls) not in (1, len(members)):
        raise InputError(
            f"fields.{members[0].name}: it has {counted(len(members), 'member')} and "
            f"{counted(len(controls), 'control')}. Give one control for each member, or one for all."
        )
    by_name = {control.member: control for control in controls}
    if all(member.member in by_name for member in members):
        controls = [by_name[member.member] for member in members]
    elif len(controls) > 1 and not in_order:
        lacking = listing(member.member for member in members if member.member not in by_name)
        raise InputError(
            f"fields.{members[0].name}: no control is named {lacking}. Name each control's file "
            "after its model, or find the controls with `control_search`."
        )
    elif len(controls) > 1:
        pairs = listing(
            (f"{m.member} − {c.member}" for m, c in zip(members, controls, strict=True)), 40
        )
        notes.warn(
            f"fields.{members[0].name}: the controls' names differ, so they are paired in order: {pairs}."
        )
    return [
        _less(member, controls[i % len(controls)], relative, notes)
        for i, member in enumerate(members)
    ]


def _less(field: Field, control: Field, relative: bool, notes: Notes) -> Field:
    rate, other = units.mm_a_year(field.units), units.mm_a_year(control.units)
    if field.units != control.units and not (rate and other):
        raise InputError(
            f"{field.label} and {control.label}: their units differ ('{field.units}' against "
            f"'{control.units}'). Convert one, or set `units` if they are really the same."
        )
    data, alike = field.data.drop_vars("value", errors="ignore"), field.shares_grid(control)
    mean = np.where(control.valid, control.flat("mean"), np.nan).reshape(control.shape)
    mean = (mean if alike else _moved(mean, control, field, notes)) * (other or 1) / (rate or 1)
    usual = xr.Variable(data["valid"].dims, mean)
    valid = data["valid"].variable & usual.notnull()
    if not valid.any():
        raise InputError(f"{control.label}: it has no value where {field.label} has. Check both.")
    if lost := int((data["valid"].variable & ~valid).sum()):
        notes.warn(
            f"{field.label}: left out {counted(lost, 'cell')} where its control has no value."
        )
    valid &= (usual > 0) | (not relative)
    change = data["mean"].variable - usual
    data = data.assign(valid=valid, mean=100 * change / usual.where(valid) if relative else change)
    attrs = {"units": "%" if relative else field.units}
    return Field(
        field.name,
        data.assign_attrs(attrs),
        field.steps,
        source=_Anomalies(field, control if alike and rate == other else mean, relative),
    )


def _moved(mean: Floats, control: Field, field: Field, notes: Notes) -> Floats:
    """A control's map at the field's cells: those very cells if it has them all, else regridded."""
    available, wanted = (np.nan_to_num(sphere.unit_vectors(f.lat, f.lon)) for f in (control, field))
    index, distance = sphere.nearest(wanted, available)
    finer = np.nanmedian(control.grid.diagonal_km) < 0.75 * np.nanmedian(field.grid.diagonal_km)
    if (distance[field.valid] < 0.5).all() and not finer:
        return mean.ravel()[index].reshape(field.shape)
    notes.tell(f"{control.label}: its mean was moved to the grid of {field.label}.")
    return regridder(control.grid, field.grid)(mean)


def pooled(
    members: Sequence[Field], notes: Notes, *, climatological: bool, centred: bool = False
) -> Field:
    """One field whose steps are all the members' steps, or each member's mean.

    If `centred`, members that are runs through time are moved onto their common mean.
    """
    first = members[0]
    if len(members) == 1 and not climatological:
        return first
    for other in members:
        if not first.shares_grid(other) or first.units != other.units:
            raise InputError(
                f"{other.label} and {first.label}: their grids or units differ. Set `grid` or `units`."
            )
    present = np.array([member.valid for member in members])
    valid, shape = present.all(axis=0), first.data["valid"].shape
    if not valid.any():
        raise InputError(
            f"fields.{first.name}: no cell has a value in every member. Leave out a member, or "
            "widen the region."
        )
    if lost := int((present.any(axis=0) & ~valid).sum()):
        notes.warn(
            f"fields.{first.name}: left out {counted(lost, 'cell')} that only some members have."
        )
    years = (
        np.zeros(len(members), int)
        if climatological
        else np.concatenate([m.years for m in members])
    )
    mean = np.mean([member.flat("mean") for member in members], axis=0)
    data = first.data.drop_dims("time").assign_coords(
        year=("time", years), month=("time", 0 * years)
    )
    data = data.assign(
        valid=(data["valid"].dims, valid.reshape(shape)),
        mean=(data["valid"].dims, mean.reshape(shape)),
    )
    attrs = {
        "label": f"{first.name} ({counted(len(members), 'member')})",
        "average": "annual" if first.monthly else first.data.attrs["average"],
        "notes": json.dumps(asdict(Notes())),
    }
    return Field(
        first.name,
        data.assign_attrs(attrs),
        np.arange(len(years)),
        source=_Pool(members, climatological, centred and min(len(m.steps) for m in members) > 1),
    )
