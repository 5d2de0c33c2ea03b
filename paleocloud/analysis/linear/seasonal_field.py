"""A field as records see it."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from paleocloud.analysis.linear.setup import Setup
from paleocloud.kernels.arrays import Floats
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.records import placing
from paleocloud.prepare.records.records import Records
from paleocloud.prepare.records.seasons import MonthlySeries, months_of, seasonal_mean, usual_level


class SeasonalField:
    """A field at the records, in any season and on the proxies' footing."""

    def __init__(self, setup: Setup, field: Field, records: Records) -> None:
        lat = records["lat"]
        cells = placing.place(field, lat, records["lon"], None).cell
        self.field, self._cells, self._lat, self._setup = field, cells, lat, setup
        self._own = field.series(cells)

    @cached_property
    def _monthly(self) -> MonthlySeries | None:
        field = self._setup.monthly.get(self.field.name)
        return MonthlySeries(field, self._cells) if field else None

    def series(self, row: int, season: str) -> Floats:
        """Kalman follows a season from year to year; the reduced space only allows for its usual offset."""
        settings, average = self._setup.settings, self.field.data.attrs["average"]
        cycle = self._setup.cycles.get(self.field.name)
        cycle = np.zeros(1) if cycle is None else cycle[:, self._cells[row]]
        if season in ("annual", average):
            return self._own[row] + usual_level(cycle, average)
        follows = (
            self._setup.scheme.follows_seasons
            and self._monthly is not None
            and not self.field.monthly
        )
        months = months_of(
            season, self._lat[row], peak=not follows, august=settings.summer_month == "august"
        )
        level = seasonal_mean(cycle, months)
        if self._monthly is None or self.field.monthly:
            return self._own[row] + level
        if follows:
            return self._monthly.series(row, months, self.field.years) + level
        own_cycle = self._monthly.cycle[:, row]
        return (
            self._own[row]
            + level
            + seasonal_mean(own_cycle, months)
            - usual_level(own_cycle, average)
        )

    def in_seasons(self, seasons: Iterable[str]) -> Floats:
        """(record, time), with each record in its own season."""
        return np.array([self.series(row, season) for row, season in enumerate(seasons)])
