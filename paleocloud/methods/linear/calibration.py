"""Fitting records' proxy system models on the years that they share with instruments, on a worker."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from paleocloud.kernels import scores
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.linear import slopes
from paleocloud.kernels.linear.frequency_bands import running_mean
from paleocloud.methods.linear.seasonal_field import SeasonalField
from paleocloud.methods.linear.setup import Setup
from paleocloud.observations.linear_models import sample_years
from paleocloud.observations.preparing import any_spelling
from paleocloud.observations.records import Records

COARSE_YEARS = 1.5  # a record whose samples are further apart is not annual


@dataclass(frozen=True)
class Calibration:
    """The calibrated records' yearly `values`, (year, record), and their `climate`, (predictor, year,
    record), each in its season. `rows` are their places among the records in use."""

    rows: Ints
    years: Ints
    values: Floats
    climate: Floats
    seasons: np.ndarray
    tries: Ints
    groups: Ints
    shrinkages: list[slopes.Shrinkage]

    def fit(self, held_out: range = range(0)) -> slopes.Regressions:
        values = self.values.copy()
        values[held_out] = np.nan
        return slopes.regress(values, self.climate, self.shrinkages)

    def p_values(self, fit: slopes.Regressions) -> Floats:
        """Of each record's best predictor."""
        by_predictor = [sample.p_value(self.tries) for sample in fit.correlations]
        return np.minimum(len(by_predictor) * np.min(by_predictor, axis=0), 1)


def calibration_of(setup: Setup, records: Records) -> Calibration:
    settings, fitted = setup.settings, records["model"] == "calibrated"
    calibrated = records.with_columns(reason=np.where(fitted, "", "not calibrated")).kept()
    years = setup.calibration_years
    values = _yearly_means(calibrated, years)
    fields = setup.calibration[: 2 if settings.proxy_model == "bilinear" else 1]
    known = [SeasonalField(setup, field, calibrated) for field in fields]

    def yearly(field: SeasonalField, seasons: np.ndarray) -> Floats:
        within = field.years[:, None] == years
        return (field.in_seasons(seasons) @ (within / within.sum(axis=0))).T

    choices = np.array(
        [calibrated["season"], *(np.full(fitted.sum(), s, object) for s in settings.seasons)]
    )
    agreement = [abs(scores.correlation(values, yearly(known[0], choice))) for choice in choices]
    best = np.nan_to_num(agreement).round(12).argmax(axis=0)
    seasons = choices[best, np.arange(len(best))]
    climate = np.array([yearly(field, seasons) for field in known])
    if settings.calibrate:
        for row in np.flatnonzero(calibrated["resolution"] > COARSE_YEARS):
            window = round(calibrated["resolution"][row])
            climate[..., row] = running_mean(climate[..., row].T, window).T
    tries = np.array([len(set(column)) for column in choices.T])
    groups = pd.factorize(
        any_spelling(calibrated["archive"]) + "/" + any_spelling(calibrated["proxy_type"])
    )[0]
    shrinkages: list[slopes.Shrinkage] = [
        partial(slopes.towards_their_groups, groups=groups, direction=direction)
        if settings.calibrate
        else partial(slopes.by_chance_of_being_real, tries=tries)
        for direction in (calibrated["direction"], 0 * calibrated["direction"])[: len(fields)]
    ]
    return Calibration(
        np.flatnonzero(fitted), years, values, climate, seasons, tries, groups, shrinkages
    )


def samples_in_year(records: Records) -> Ints:
    """For each sample, how many its record has in that year."""
    keys = [records["of_record"], sample_years(records)]
    return pd.Series(records["value"]).groupby(keys).transform("size").to_numpy()


def _yearly_means(records: Records, years: Ints) -> Floats:
    within: Bools = np.isin(sample_years(records), years)
    shape = (len(years), len(records.used))
    where = (
        years.searchsorted(sample_years(records)[within]) * shape[1] + records["of_record"][within]
    )
    total, count = (
        np.bincount(where, w, shape[0] * shape[1]) for w in (records["value"][within], None)
    )
    return (total / np.where(count > 0, count, np.nan)).reshape(shape)
