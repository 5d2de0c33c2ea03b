"""Where a kind of record can be found: at sea, or on land."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import InputError, Notes, counted
from paleocloud.prepare.fields import geography
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.records import placing


@dataclass(frozen=True)
class Habitat:
    """The surface on which an archive is found, and the places of its known records."""

    surface: Literal["land", "sea"]
    lat: Floats
    lon: Floats

    def holds(self, field: Field, cells: Ints) -> Bools:
        """Whether each of the field's cells could give such a record.

        Any land will do, since an island can hold a lake or a cave. A cell with a known record
        always counts, since the mask misses reefs beside a coast, and small islands.
        """
        at_sea = geography.at_sea(field.lat[cells], field.lon[cells])
        suits = at_sea if self.surface == "sea" else ~at_sea | np.isin(cells, _with_land(field))
        known = placing.place(field, self.lat, self.lon, None)
        return suits | np.isin(cells, known.cell[known.near])


def _with_land(field: Field) -> Ints:
    """The cells in which some land lies, however little."""
    cells = np.flatnonzero(np.isfinite(field.lat + field.lon))
    index, distance_km = sphere.nearest(
        sphere.unit_vectors(*geography.land_points()),
        sphere.unit_vectors(field.lat[cells], field.lon[cells]),
    )
    return cells[index][distance_km <= field.flat("diagonal_km")[cells[index]] / 2]


def within_habitat(
    sites: xr.Dataset, habitat: Habitat, placed: placing.Placement, notes: Notes
) -> xr.Dataset:
    """The candidates, with no weight on cells outside the habitat. Listed sites are left alone."""
    is_cell = sites["row"].values == 0
    if not is_cell.any():
        return sites
    ruled_out = is_cell & ~habitat.holds(placed.field, placed.cell)
    found = f"The new records are found {'at sea' if habitat.surface == 'sea' else 'on land'}"
    weight = sites["weight"] * ~ruled_out
    if sites["weight"].any() and not weight.any():
        raise InputError(
            f"design.proxy_type: no candidate is left. {found}, and design.mask leaves no such "
            "cell. Change the mask, or list the sites in [sites]."
        )
    notes.tell(f"{found}, which rules out {counted(ruled_out.sum(), 'candidate')}.")
    return sites.assign(weight=weight)
