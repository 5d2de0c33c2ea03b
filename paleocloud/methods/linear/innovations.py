"""What each record would measure in each member of the prior, and what it did. This runs on a worker."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.eofs import Modes
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear import ages, frequency_bands
from paleocloud.kernels.linear.posteriors import Realisation
from paleocloud.messages import InputError
from paleocloud.methods.linear import realisations
from paleocloud.methods.linear.borrowing import with_borrowed_slopes
from paleocloud.methods.linear.calibration import (
    COARSE_YEARS,
    Calibration,
    calibration_of,
    samples_in_year,
)
from paleocloud.methods.linear.seasonal_field import SeasonalField
from paleocloud.methods.linear.setup import Setup
from paleocloud.observations.records import Records
from paleocloud.posterior.covariance import median_of
from paleocloud.prepare.proxy_models.at_sites import ProxyModel

_SLOPES = ("slope", "moisture_slope")


@dataclass(frozen=True)
class Innovations:
    """The records in use, with their fitted models.

    `signal`, (record, time), is what each measures in the prior, as anomalies, and `values` are
    the samples less its mean. `step` is each sample's step in each realisation, with the given ages in
    row 0, and `span`, (2, sample), how many steps before and after that it also stands for.
    `biases`, (row, record), are taken from the records.
    """

    setup: Setup
    records: Records
    calibration: Calibration | None
    signal: Floats
    modes: Modes | None
    values: Floats
    step: Ints
    span: Ints
    uses: Bools
    sampled: Bools | None
    biases: Floats

    @cached_property
    def kinds(self) -> Floats:
        """(record, kind) under `calibrate`, where each season of a kind of proxy errs in its own way."""
        return self.records.with_columns(
            kind=self.records["kind"] + self.records["other_season"]
        ).in_kinds()

    @property
    def has_several_kinds(self) -> bool:
        """If all records are of one kind, its error cannot be told from the climate."""
        return not self.kinds.all()

    @cached_property
    def reference_steps(self) -> Ints:
        """Those that the slow bands count from: any reference years, or else any calibration years."""
        if years := self.setup.settings.reference_years:
            first, last = self.setup.steps.nearest(np.array(years, float))
            return np.arange(first, last + 1)
        return self.calibration_steps

    @property
    def calibration_steps(self) -> Ints:
        """One for each calibration year, which may lie beyond the period."""
        years = self.calibration.years if self.calibration else np.empty(0)
        return self.setup.steps.nearest(years.astype(float))

    @cached_property
    def sample_lengths(self) -> Floats:
        """The steps that each record's typical sample stands for."""
        return 1 + self.records.mean_per_record(self.span.sum(axis=0))

    @property
    def slope_errors(self) -> Floats:
        """The relative standard errors of borrowed slopes."""
        known = "slope_error" in self.records.data
        return np.nan_to_num(self.records["slope_error"]) if known else np.zeros(len(self.signal))

    def prior_mean(self, anomalies: Floats, block: range) -> Floats | float:
        """How far a transient prior's mean has moved in some rows, (step, row). With calibrated
        records it counts from the calibration years, as the result does."""
        running, steps = self.setup.running_mean, self.setup.steps
        if running is None:
            return 0
        mean = running.at(anomalies, steps.years[0] + steps.step * np.asarray(block))
        if self.calibration:
            mean -= running.at(anomalies, self.calibration.years).mean(axis=0)
        return mean

    @cached_property
    def places(self) -> Floats:
        return sphere.unit_vectors(self.records["cell_lat"], self.records["cell_lon"])

    @cached_property
    def root(self) -> Floats:
        """The records' covariance root. With `modes`, its first columns are theirs."""
        root = self.signal / np.sqrt(self.signal.shape[1] - 1)
        if not self.modes:
            return root
        leading = root @ self.modes.amplitudes
        return np.hstack([leading, root - leading @ self.modes.amplitudes.T])

    @cached_property
    def field_spreads(self) -> dict[int, float]:
        """For each field that has records, its prior's typical standard deviation there."""
        spread = ratio(
            np.sqrt(row_variance(self.signal) / self.signal.shape[1]), abs(self.records["slope"])
        )
        field = np.where(self.records["slope"] == 0, np.nan, self.records["field"])
        return {
            int(n): np.nan_to_num(median_of(spread[field == n])) or 1
            for n in np.unique(self.records["field"])
        }

    @cached_property
    def sensitivity(self) -> Floats:
        """Each record's slope, for a change that is as large for its field as 1 is for the first."""
        spreads = self.field_spreads
        return self.records["slope"] * [
            spreads[n] / spreads[min(spreads)] for n in self.records["field"]
        ]

    @property
    def rows(self) -> range:
        """The rows of `step` that the result mixes."""
        return range(len(self.step) > 1, len(self.step))

    def binned(self, block: range, row: int = 0) -> Realisation:
        """A sample that spans n steps counts in each of them with n times its error variance.
        Those beyond the period count only with `calibrate` on instruments."""
        records, step = self.records, self.step[row]
        start, stop = block.start, block.stop
        if not (self.setup.settings.calibrate and self.calibration):
            start, stop = max(start, 0), min(stop, len(self.setup.steps))
        first, last = (
            np.maximum(step - self.span[0], start),
            np.minimum(step + self.span[1], stop - 1),
        )
        counts = np.maximum(last - first + 1, 0) * self.uses[row][records["of_record"]]
        sample = np.repeat(np.arange(len(step)), counts)
        within = np.arange(len(sample)) - (np.cumsum(counts) - counts)[sample]
        values, noise = ages.binned(
            first[sample] + within - block.start,
            records["of_record"][sample],
            self.values[sample] - self.biases[row, records["of_record"][sample]],
            records["sd"][sample] ** 2 * (1 + self.span[:, sample].sum(axis=0)),
            (len(block), len(self.signal)),
            shared_error=records["shared_error"],
        )
        values -= self.prior_mean(self.signal, block)
        return Realisation(
            values, noise, self.sampled[row - 1] if row and self.sampled is not None else None
        )


def observe(setup: Setup, modes: Modes | None = None) -> Innovations:
    records, calibration = setup.records.kept(), None
    if setup.instrumental:
        calibration = calibration_of(setup, records)
        records = _with_fits(setup, records, calibration)
    signal = _signal(setup, records, calibration)
    step, uses, sampled = realisations.steps_records_and_members(setup, records)
    return Innovations(
        setup,
        records,
        calibration,
        anomalies(signal),
        modes,
        records["value"] - signal.mean(axis=1)[records["of_record"]],
        step,
        _spans(setup, records),
        uses & records.used,
        sampled,
        realisations.biases(setup, records),
    )


def _with_fits(setup: Setup, records: Records, calibration: Calibration) -> Records:
    fit, rows, screen = calibration.fit(), calibration.rows, setup.settings.screen
    p_value, constant = calibration.p_values(fit), fit.correlations[0].years == 0
    label = setup.instruments.label
    if constant.all() and len(rows) == len(records.used):
        raise InputError(
            f"{records['record'][0]}: it or {label} is constant where they overlap. "
            "Check the record's values and `calibration_years`."
        )
    reasons = [f"it or {label} is constant where they overlap", f"its p-value is above {screen}"]
    columns = dict(zip(_SLOPES, fit.slopes, strict=False)) | {
        "intercept": fit.mean - (fit.slopes * fit.centres).sum(axis=0),
        "season": calibration.seasons,
        "correlation": fit.correlations[0].r,
        "p_value": p_value,
        "overlap": (~np.isnan(calibration.values)).sum(axis=0),
        "residual_sd": np.sqrt(fit.variance),
        "reason": np.select([constant, p_value > (screen or 1)], reasons, "").astype(object),
    }
    for key, values in columns.items():
        column = records[key].copy() if key in records.data else np.full(len(records.used), np.nan)
        column[rows] = values
        records = records.with_columns(**{key: column})
    if not records.used.any():
        raise InputError(f"reconstruct.screen: no record has a p-value under {screen}. Raise it.")
    records = with_borrowed_slopes(records)
    # The residual is that of a year's mean, which its samples share out among themselves.
    of_record = records["of_record"]
    samples = np.where(records["shared_error"][of_record], 1, samples_in_year(records))
    sd = records["residual_sd"][of_record] * np.sqrt(samples)
    return records.with_values(sd=np.where(np.isnan(sd), records["sd"], sd))


def _signal(setup: Setup, records: Records, calibration: Calibration | None) -> Floats:
    if setup.function:
        series = {
            prior.field.name: (
                ("site", "time"),
                SeasonalField(setup, [prior], records).in_seasons(records["season"]),
            )
            for prior in setup.observations.priors
        }
        labels = records.data.drop_dims(["sample", "age_member"], errors="ignore").rename(
            record="site"
        )
        at_sites = labels.assign(series).assign_coords(year=("time", setup.first_field.years))
        return ProxyModel((), setup.function)(at_sites)
    signal = records["intercept"][:, None]
    for p, (key, field) in enumerate(zip(_SLOPES, setup.predictors, strict=False)):
        prior = SeasonalField(setup, field, records).in_seasons(records["season"])
        if calibration and p < len(calibration.climate):
            rows = calibration.rows
            prior[rows] += _rebasing(setup, records, calibration, p, prior[rows])[:, None]
        signal = signal + records[key][:, None] * prior
    return signal


def _rebasing(
    setup: Setup, records: Records, calibration: Calibration, p: int, prior: Floats
) -> Floats:
    """What puts the prior of predictor `p` on the instruments' baseline at the calibrated records.

    With `calibrate` its mean stands for the calibration years. Otherwise the two agree over the years
    that both have, if there are any.
    """
    if setup.settings.calibrate:
        return calibration.climate[p].mean(axis=0) - prior.mean(axis=1)
    field, years = SeasonalField(setup, setup.calibration[p], records), setup.first_field.years
    known = field.in_seasons(records["season"])[calibration.rows]
    both = np.intersect1d(field.years, years)
    ours, theirs = (np.isin(some, both) | (both.size == 0) for some in (years, field.years))
    return known[:, theirs].mean(axis=1) - prior[:, ours].mean(axis=1)


def _spans(setup: Setup, records: Records) -> Ints:
    """With `calibrate`, a coarse record's samples stand for the years around them. Unless ages are
    drawn, an age error widens that to a box of the same variance."""
    years, steps = records["year"], setup.steps
    if not setup.settings.calibrate or steps.axis == "none":
        return np.zeros((2, len(years)), np.int32)
    coarse = records["resolution"] > COARSE_YEARS * steps.step
    reach = np.array(
        frequency_bands.spans(years, records["of_record"], records["resolution"] * coarse)
    )
    if setup.settings.realisations is None:
        reach = np.sqrt(reach**2 + 3 * np.nan_to_num(records["age_sd"]) ** 2)
    # A step midway between two samples goes to the later one.
    before, after = np.floor(reach[0] / steps.step), np.ceil(reach[1] / steps.step) - 1
    return np.array([before, np.maximum(after, 0)], np.int32)
