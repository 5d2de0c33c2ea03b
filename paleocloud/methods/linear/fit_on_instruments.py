"""The error model of calibrated records, from the calibration years alone. This runs on a worker."""

from dataclasses import replace

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats, ratio
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.linear import error_inflation
from paleocloud.kernels.linear.slopes import Regressions, regress
from paleocloud.kernels.scores import mean_present
from paleocloud.methods.linear.calibration import COARSE_YEARS, Calibration
from paleocloud.methods.linear.cross_validated_years import Targets, cross_validated, targets_of
from paleocloud.methods.linear.error_model import (
    TAPER_KM,
    ErrorModel,
    FrequencyBand,
    prior_bands,
    with_offsets,
)
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.observations.preparing import any_spelling

_FOLDS = 3  # runs of calibration years, each long enough to hold a slow change


def fit_on_instruments(innovations: Innovations) -> ErrorModel:
    setup, records, calibration = innovations.setup, innovations.records, innovations.calibration
    assert calibration
    count, rows, fit = len(records.used), calibration.rows, calibration.fit()
    # A coarse record's slope and error are already those of its own time scale.
    annual = records.used[rows] & ~(records["resolution"][rows] > COARSE_YEARS)
    folds = blocks(len(calibration.years), -(-len(calibration.years) // _FOLDS))
    fits = [calibration.fit(fold) for fold in folds]
    yearly, window = prior_bands(setup.first_field, 1, count)
    sd = np.where(annual, np.sqrt(fit.variance), np.nan)
    values = calibration.values / sd
    signal = fit.signal(calibration.climate) / sd
    independent = _independent_signals(calibration, folds, fits, window)
    scalings, standard_errors = error_inflation.slope_scalings(
        values, signal, independent / sd, window
    )
    residuals = values - np.tensordot(
        scalings, error_inflation.parts(signal + 0 * values, window), 1
    )
    residuals -= mean_present(residuals)
    factors = np.ones((2, 2, count))
    factors[..., rows[annual]] = [
        np.outer(scalings, np.ones(annual.sum())),
        error_inflation.red_noise_factors(residuals[:, annual], calibration.groups[annual], window),
    ]
    targets = targets_of(innovations, calibration.years)
    share = 0 if innovations.modes else _taper_share(yearly[-1], window, targets)

    def fitted(plain: list[FrequencyBand]) -> list[FrequencyBand]:
        relative = np.minimum(ratio(standard_errors, scalings), 1) * annual.any()
        return [
            replace(
                band,
                slope_scaling=factors[0, i],
                errors=factors[1, i],
                scaling_error=relative[i],
                taper_share=share,
            )
            for i, band in enumerate(plain)
        ]

    none = np.zeros(count)
    model = ErrorModel(
        fitted(yearly), window, none, none, _error_correlation(innovations, residuals)
    )
    if annual.any():
        model = cross_validated(model, innovations, targets, annual, folds, fits)
    bands, window = prior_bands(setup.first_field, setup.steps.step, count)
    offsets = (
        none.copy()
    )  # the slow scaling also carries a record from its own years to all of them
    offsets[rows] = annual * (scalings[0] - 1) * fit.signal(calibration.climate).mean(axis=0)
    model = replace(model, bands=fitted(bands), window=window, offsets=offsets)
    free = records["model"] != "calibrated"
    return with_offsets(model, innovations, free) if free.any() else model


def _independent_signals(
    calibration: Calibration, folds: list[range], fits: list[Regressions], window: int
) -> Floats:
    """Signals whose slopes owe nothing to the slow noise, being fitted on the fast parts; and
    nothing to a year's fast noise, being fitted on other years."""
    values, *climate = (
        error_inflation.parts(series, window)[1]
        for series in (calibration.values, *calibration.climate)
    )
    of_fast = regress(values, np.array(climate), calibration.shrinkages)
    of_others = [
        fit.signal(calibration.climate)[fold] for fold, fit in zip(folds, fits, strict=True)
    ]
    return np.array([of_fast.signal(calibration.climate), np.concatenate(of_others)])


def _taper_share(band: FrequencyBand, window: int, targets: Targets) -> float:
    """From the fastest band, since the calibration years hold too few decades to judge the slow one.
    A reduced prior needs none, as truncation does this job."""
    slow, fast = error_inflation.parts(targets.truth, window)
    taper = sphere.taper(targets.places, targets.places, TAPER_KM)
    return error_inflation.taper_share(
        targets.prior @ band.filter, (fast if window > 1 else slow).T, taper
    )


def _error_correlation(innovations: Innovations, residuals: Floats) -> Floats:
    assert innovations.calibration
    records, calibrated = innovations.records, np.ix_(*[innovations.calibration.rows] * 2)
    places = sphere.unit_vectors(records["lat"], records["lon"])
    distance = sphere.distances_km(places, places)
    alike = np.equal.outer(*[any_spelling(records["archive"])] * 2)
    share, range_km = error_inflation.shared_errors(
        residuals, distance[calibrated], alike[calibrated]
    )
    return np.maximum(share * alike * np.exp(-distance / range_km), np.eye(len(places)))
