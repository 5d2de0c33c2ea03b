"""What each record would measure in each member of the prior, and what it did. This runs on a worker."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paleocloud.analysis.linear.setup import Setup, calibration_years
from paleocloud.kernels import scores, sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import Bootstrap, generator
from paleocloud.kernels.eofs import Modes
from paleocloud.kernels.linear import ages
from paleocloud.kernels.linear.posteriors import Realisation
from paleocloud.messages import InputError
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.records.records import Records
from paleocloud.prepare.records.seasons import MonthlySeries, months_of, seasonal_mean, usual_level

_AGE_STREAM, _RECORD_STREAM = 3, 4


@dataclass(frozen=True)
class Observations:
    """`root` is the records' covariance root, (record, column). With `modes`, its first columns are
    theirs. `step` is each sample's step in each realisation, with the given ages in row 0."""

    root: Floats
    modes: Modes | None
    places: Floats
    of_record: Ints
    departures: Floats
    variances: Floats
    step: Ints
    uses: Bools
    held: Bools | None
    shared_error: Bools
    fits: dict[str, np.ndarray]

    def binned(self, block: range, row: int = 0) -> Realisation:
        shape, step = (len(block), len(self.root)), self.step[row]
        step = np.where(self.uses[row][self.of_record] & (step >= 0), step - block.start, -1)
        values = ages.binned(
            step,
            self.of_record,
            self.departures,
            self.variances,
            shape,
            shared_error=self.shared_error,
        )
        return Realisation(*values, self.held[row - 1] if row and self.held is not None else None)

    def realisations(self, block: range) -> list[Realisation]:
        return [self.binned(block, row) for row in range(len(self.step) > 1, len(self.step))]


class _SeasonalField:
    """A field at some cells, in any season and on the proxies' footing."""

    def __init__(self, setup: Setup, field: Field, cells: Ints, lat: Floats) -> None:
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


def observe(setup: Setup, modes: Modes | None) -> Observations:
    records, field = setup.records.kept(), setup.observed
    seasonal = _SeasonalField(setup, field, records["cell"], records["lat"])
    fits = {key: records[key].copy() for key in ("slope", "intercept", "season")}
    fits |= {
        key: np.full(len(records.used), np.nan) for key in ("correlation", "overlap", "residual_sd")
    }
    variances, rebase = records["sd"] ** 2, np.zeros(len(records.used))
    if (fitted := np.flatnonzero(records["model"] == "calibrated")).size:
        known = _SeasonalField(
            setup, setup.calibration, records["calibration_cell"], records["lat"]
        )
        for row in fitted.tolist():
            own = records["of_record"] == row
            variances[own], rebase[row] = _calibrate(setup, records, row, known, seasonal, fits)
    series = (
        np.array([seasonal.series(row, season) for row, season in enumerate(fits["season"])])
        + rebase[:, None]
    )
    signal = fits["intercept"][:, None] + fits["slope"][:, None] * series
    root = anomalies(signal) / np.sqrt(signal.shape[1] - 1)
    if modes:
        leading = root @ modes.amplitudes
        root = np.hstack([leading, root - leading @ modes.amplitudes.T])
    departures = records["value"] - signal.mean(axis=1)[records["of_record"]]
    places = sphere.unit_vectors(records["cell_lat"], records["cell_lon"])
    return Observations(
        root,
        modes,
        places,
        records["of_record"],
        departures,
        variances,
        *_draws(setup, records),
        records["shared_error"],
        fits,
    )


def _calibrate(
    setup: Setup,
    records: Records,
    row: int,
    known: _SeasonalField,
    prior: _SeasonalField,
    fits: dict[str, np.ndarray],
) -> tuple[Floats, float]:
    """Regress a record's yearly means on the field. Gives its samples' error variances, and what
    puts the prior on the calibration field's baseline."""
    own = records["of_record"] == row
    years, which, counts = np.unique(
        np.floor(records["year"][own] + 1e-6), return_inverse=True, return_counts=True
    )
    shared = np.isin(years, calibration_years(setup.models, known.field))
    y = (np.bincount(which, records["value"][own]) / counts)[shared]

    def yearly(season: str) -> Floats:
        series = known.series(row, season)
        return np.array([series[known.field.years == year].mean() for year in years[shared]])

    seasons = list(dict.fromkeys([records["season"][row], *setup.models.seasons]))
    correlations = scores.correlation(
        y[:, None], np.transpose([yearly(season) for season in seasons])
    )
    if np.isnan(correlations).all():
        raise InputError(
            f"{records['record'][row]}: it or {known.field.label} is constant where they overlap. "
            "Leave it out with proxies.exclude."
        )
    best = int(np.nanargmax(abs(correlations).round(12)))
    x = yearly(seasons[best])
    slope, intercept = np.polyfit(x, y, 1)
    variance = max(((y - intercept - slope * x) ** 2).sum() / (len(y) - 2), 1e-12 * y.var())
    found = {
        "slope": slope,
        "intercept": intercept,
        "season": seasons[best],
        "correlation": correlations[best],
        "overlap": len(y),
        "residual_sd": np.sqrt(variance),
    }
    for key, value in found.items():
        fits[key][row] = value
    both = np.intersect1d(known.field.years, prior.field.years)
    levels = [
        s.series(row, seasons[best])[np.isin(s.field.years, both) | (both.size == 0)].mean()
        for s in (known, prior)
    ]
    # The residual is that of a year's mean, which its samples share out among themselves.
    sharing = np.ones(len(which)) if records["shared_error"][row] else counts[which]
    return variance * sharing, float(levels[0] - levels[1])


def _draws(setup: Setup, records: Records) -> tuple[Ints, Bools, Bools | None]:
    """Each realisation's steps and records, after those as given; and its prior members."""
    count, settings, total = setup.realisations, setup.settings, len(records.used)
    step, uses = (
        np.tile(setup.steps.index(records["year"]), (count + 1, 1)),
        np.ones((count + 1, total), bool),
    )
    if count and setup.steps.axis != "none":
        ensemble = records["year_ensemble"] if "year_ensemble" in records.data else None
        streams = [generator(setup.seed, _AGE_STREAM, i) for i in range(count)]
        years = ages.draw_years(
            records["year"], records["age_sd"], records["of_record"], ensemble, streams
        )
        # A sample dated 1850 is from the middle of 1850, so a small error should not move it to 1849.
        whole = records.per_record(records["year"] % 1) == 0
        step[1:] = setup.steps.index(
            years + 0.5 * (setup.steps.axis == "year") * whole[records["of_record"]]
        )
    for i in range(count):
        order = generator(setup.seed, _RECORD_STREAM, i).permutation(total)
        uses[i + 1, order[max(round(settings.proxy_fraction * total), 1) :]] = False
    if not (count and setup.scheme.sample_size):
        return step, uses, None
    return (
        step,
        uses,
        Bootstrap(count, setup.scheme.sample_size, setup.seed).samples(
            range(count), len(setup.observed.steps)
        ),
    )
