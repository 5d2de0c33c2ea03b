"""A field as records see it."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.methods.linear.setup import Setup
from paleocloud.observations.records import Records
from paleocloud.observations.table import PriorField
from paleocloud.prepare.records import placing
from paleocloud.prepare.records.seasons import MonthlySeries, months_of, seasonal_mean, usual_level


class SeasonalField:
    """A field at the records, in any season and on their baseline. Of several `priors`, which have
    the same years, each record sees its own."""

    def __init__(self, setup: Setup, priors: Sequence[PriorField], records: Records) -> None:
        self.years, self._field = priors[0].field.years, records["field"] * (len(priors) > 1)
        self._sites = {n: _Sites(setup, priors[n], records) for n in np.unique(self._field)}

    def in_seasons(self, seasons: Iterable[str]) -> Floats:
        """(record, time), with each record in its own season."""
        return np.array(
            [
                self._sites[self._field[row]].series(row, season)
                for row, season in enumerate(seasons)
            ]
        )


class _Sites:
    def __init__(self, setup: Setup, prior: PriorField, records: Records) -> None:
        self._prior, self._lat, self._lon = prior, records["lat"], records["lon"]
        self._cells = placing.place(prior.field, self._lat, self._lon, None).cell
        self._series = prior.field.series(self._cells) + prior.added[self._cells, None]
        self._august = setup.settings.summer_month == "august"
        self._follows = (
            setup.scheme.follows_seasons and len(prior.monthly) == 1 and not prior.field.monthly
        )

    @cached_property
    def _monthly(self) -> MonthlySeries:
        return MonthlySeries(self._prior.monthly[0], self._cells)

    @cached_property
    def _cycle(self) -> Floats:
        return self._prior.seasonal_cycle(self._lat, self._lon)

    def series(self, row: int, season: str) -> Floats:
        """Kalman follows a season from year to year; the reduced space only allows for its usual offset."""
        field, average = self._prior.field, self._prior.field.data.attrs["average"]
        if season in ("annual", average):
            return self._series[row]
        months = months_of(season, self._lat[row], peak=not self._follows, august=self._august)
        if self._follows:
            climatology = seasonal_mean(self._prior.climatology[:, self._cells[row]], months)
            return self._monthly.series(row, months, field.years) + climatology
        cycle = self._cycle[:, row]
        return self._series[row] + seasonal_mean(cycle, months) - usual_level(cycle, average)
