"""What a record that senses one season sees of a field."""

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.prepare.fields.field import Field
from paleocloud.study.inputs import MONTHS

_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def months_of(season: str, lat: float, *, peak: bool, august: bool) -> Ints:
    """Months from 0, running past 11 into the next year. Local summer and winter are August or
    February if `peak`, and otherwise June to August or December to February."""
    if season in ("summer", "winter"):
        northern = (season == "summer") == (lat >= 0 or august)
        season = (
            ("aug-aug" if peak else "jun-aug") if northern else ("feb-feb" if peak else "dec-feb")
        )
    if "-" not in season or season.endswith("-month"):
        return np.arange(12)
    first, last = (MONTHS.index(month) for month in season.split("-"))
    return first + np.arange((last - first) % 12 + 1)


def part_of_year(season: str, lat: float) -> str:
    """Any twelve months are annual; fewer are local summer or winter if they centre on it."""
    months = months_of(season, lat, peak=False, august=False)
    if len(months) == 12:
        return "annual"
    warmth = np.cos(np.pi * (months - 6) / 6).mean() * (1 if lat >= 0 else -1)
    return "summer" if warmth > 0.3 else "winter" if warmth < -0.3 else season


def seasonal_mean(cycle: Floats, months: Ints) -> Floats:
    """The mean over `months` of twelve maps or values; a single one stands for every month."""
    return np.average(cycle[months % len(cycle)], axis=0, weights=_DAYS[months % 12])


def usual_level(cycle: Floats, average: str) -> Floats:
    """What a field with this `average` would be, for a monthly climatology."""
    if average.endswith("-month"):
        return cycle.max(axis=0) if average == "warmest-month" else cycle.min(axis=0)
    return seasonal_mean(cycle, months_of(average, 0, peak=False, august=False))


class MonthlySeries:
    """A monthly field at some cells, as their seasonal cycle and the anomalies from it."""

    def __init__(self, field: Field, cells: Ints) -> None:
        absolute = Field.of(field.name, field.data.assign_attrs(average="given"))
        values, self._when = (
            absolute.series(cells),
            12 * field.years + field.data["month"].values - 1,
        )
        self.cycle = np.array(
            [values[:, self._when % 12 == month].mean(axis=1) for month in range(12)]
        )
        self._anomalies = values - self.cycle[self._when % 12].T

    def series(self, row: int, months: Ints, years: Ints) -> Floats:
        """A season's mean in each of `years`. A month beyond the record takes its usual value."""
        wanted = 12 * years + months[:, None]
        where = np.minimum(self._when.searchsorted(wanted), len(self._when) - 1)
        anomalies = np.where(self._when[where] == wanted, self._anomalies[row, where], 0)
        return np.average(anomalies, axis=0, weights=_DAYS[months % 12]) + seasonal_mean(
            self.cycle[:, row], months
        )
