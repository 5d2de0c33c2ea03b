"""Cells or area means as the updates see them."""

from dataclasses import dataclass
from typing import Protocol

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.linear.posteriors import Moments
from paleocloud.methods.linear.patterns import SlowRows


@dataclass(frozen=True)
class Rows:
    """Cells' or area means' prior anomalies, (row, time).

    Cells have `places`, and all but the EOFs' amplitudes have a `field`. `terms` are what an update
    has worked out for the rows. Like the anomalies they are linear in them, with the rows on their
    second last axis, so area means can be summed up. With `calibrate`, `slow` is their slow bands.
    """

    anomalies: Floats
    field: int | None
    places: Floats | None = None
    terms: tuple[Floats, ...] = ()
    slow: SlowRows | None = None


class Update(Protocol):
    def prepared(self, cells: Rows) -> Rows:
        """The cells with their terms."""

    def moments(self, rows: Rows) -> Moments:
        """With the whole error as the variance."""
