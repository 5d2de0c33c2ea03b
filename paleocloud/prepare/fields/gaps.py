"""Members whose coasts differ, given the same cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.messages import Notes, counted, listing
from paleocloud.prepare.fields.field import Field


def from_nearest(field: Field, values: Floats, cells: Ints) -> Floats:
    """`values`, along the whole grid, at some `cells`; a missing one takes the nearest."""
    filled, known = values[cells], np.flatnonzero(np.isfinite(values))
    if (missing := np.isnan(filled)).any():
        places = sphere.unit_vectors(field.lat, field.lon)
        filled[missing] = values[known[sphere.nearest(places[cells[missing]], places[known])[0]]]
    return filled


def with_filled_means(members: Sequence[Field], notes: Notes) -> Sequence[Field]:
    """Each member's time mean at every cell that more than half of the members have.

    A gap takes the others' mean there, plus the member's own nearest departure from that mean.
    """
    first = members[0]
    if not all(first.shares_grid(member) for member in members):
        return members
    present = np.array([member.valid for member in members])
    kept = 2 * present.sum(axis=0) > len(members)
    gaps = kept & ~present
    if not gaps.any() or not (kept & present).any(axis=1).all():
        return members
    cells, means = np.flatnonzero(kept), np.array([member.flat("mean") for member in members])
    common = np.full(len(kept), np.nan)
    common[cells] = means[:, cells].mean(axis=0, where=present[:, cells], dtype=float)
    most = (
        f"{members[k].member} ({gaps[k].sum():,})"
        for k in np.argsort(-gaps.sum(axis=1))
        if gaps[k].any()
    )
    notes.warn(
        f"fields.{first.name}: at {counted(gaps.any(axis=0).sum(), 'cell')} that most members have, the "
        "others were filled with the ensemble's mean plus their own nearest departure from it: "
        f"{listing(most, 5)}."
    )
    filled = []
    for member, mean, gap in zip(members, means, gaps, strict=True):
        departure = np.where(member.valid, mean - common, np.nan)
        mean[gap] = common[gap] + from_nearest(first, departure, np.flatnonzero(gap))
        data = member.data.assign(mean=(member.data["valid"].dims, mean.reshape(member.shape)))
        filled.append(replace(member, data=data).restricted(member.valid | gap))
    return filled
