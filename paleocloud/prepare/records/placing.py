"""Putting sites on the nearest valid cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.prepare.fields.field import Field


@dataclass(frozen=True)
class Placement:
    """For each site its cell in one field, how far that is, and how far it may be."""

    field: Field
    cell: Ints
    distance_km: Floats
    limit_km: Floats

    @property
    def near(self) -> Bools:
        return self.distance_km <= self.limit_km

    def reason(self, site: int) -> str:
        return (
            f"the nearest valid cell of {self.field.label} is {self.distance_km[site]:,.0f} km away, "
            f"past the limit of {self.limit_km[site]:,.0f} km"
        )


def valid_in_all(field: Field, also: Sequence[Field]) -> Bools:
    """The cells that are valid in `field` and in those of `also` that share its grid."""
    valid = np.all([other.valid for other in (field, *also) if other.shares_grid(field)], axis=0)
    return valid if valid.any() else field.valid


def place(
    field: Field, lat: Floats, lon: Floats, limit_km: float | None, also: Sequence[Field] = ()
) -> Placement:
    cells = np.flatnonzero(valid_in_all(field, also))
    centres = sphere.unit_vectors(field.lat[cells], field.lon[cells])
    index, distance = sphere.nearest(sphere.unit_vectors(lat, lon), centres)
    limit = np.full(len(lat), limit_km) if limit_km else field.flat("diagonal_km")[cells[index]]
    return Placement(field, cells[index], distance, limit)


def advice(field: Field, lat: Floats, lon: Floats, limit_km: float | None, kept: int) -> str:
    """A question for the user if many more sites would fit with a common slip undone."""
    slips = [("Are longitudes west given as positive?", lat, -lon)]
    if (abs(lon) <= 90).all():
        slips.insert(0, ("Are lat and lon swapped?", lon, lat))
    for question, other_lat, other_lon in slips:
        if place(field, other_lat, other_lon, limit_km).near.sum() > max(2 * kept, len(lat) / 2):
            return question
    return ""
