"""How a record's site differs from its cell, as far as the boundary conditions' finer native grid tells."""

import numpy as np

from paleocloud.analysis.job import NATIVE, Fields
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import Notes
from paleocloud.methods.space_time.settings import Settings
from paleocloud.observations.records import Records
from paleocloud.prepare.fields.ensembles import pooled
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.records.placing import place


def site_offsets(
    settings: Settings,
    fields: Fields,
    field: Field,
    ensembles: tuple[Floats, Floats],
    records: Records,
    notes: Notes,
) -> Floats:
    """(record,): the ensembles' mean at its site less that in its cell; zero without a finer grid.

    A large cell averages mountains, coasts and degrees of latitude that the ensembles resolve.
    """
    cell, differences = (np.cumsum(field.valid) - 1)[records["cell"]], []
    for name, coarse in zip((settings.start, settings.end), ensembles, strict=True):
        if not (members := fields.get(name + NATIVE)):
            continue
        fine = pooled(members, Notes(), climatological=True)
        if _cell_km(fine) < _cell_km(field):
            at = place(fine, records["lat"], records["lon"], None)
            there = np.mean([member.flat("mean")[at.cell] for member in members], axis=0)
            differences.append(np.where(at.near, there - coarse.mean(axis=0)[cell], 0))
    if not differences:
        return np.zeros(len(cell))
    offsets = np.mean(differences, axis=0)
    used = offsets[records.used]
    notes.tell(
        "Each record is expected to differ from its cell as its site does on the native grid of "
        f"the boundary conditions: by {used.min():.3g} to {used.max():.3g} {field.units}".rstrip()
        + "."
    )
    return offsets


def _cell_km(field: Field) -> float:
    return float(np.median(field.flat("diagonal_km")[field.valid]))
