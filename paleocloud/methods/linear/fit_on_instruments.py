"""The error model of calibrated records, from the calibration years alone. This runs on a worker."""

from dataclasses import replace

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Floats, ratio
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.linear import inflation
from paleocloud.kernels.linear.slopes import Regressions, regress
from paleocloud.kernels.scores import mean_present
from paleocloud.methods.linear.calibration import COARSE_YEARS, Calibration
from paleocloud.methods.linear.cross_validated_years import Targets, cross_validated, targets_of
from paleocloud.methods.linear.error_model import (
    TAPER_KM,
    ErrorModel,
    Scale,
    plain_scales,
    with_offsets,
)
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.observations.preparing import any_spelling

_FOLDS = 3


def fit_on_instruments(innovations: Innovations) -> ErrorModel:
    setup, records, calibration = innovations.setup, innovations.records, innovations.calibration
    assert calibration
    count, rows, fit = len(records.used), calibration.rows, calibration.fit()
    # A coarse record's slope and error are already those of its own time scale.
    annual = records.used[rows] & ~(records["resolution"][rows] > COARSE_YEARS)
    folds = blocks(len(calibration.years), -(-len(calibration.years) // _FOLDS))
    fits = [calibration.fit(fold) for fold in folds]
    yearly, window = plain_scales(setup.first_field, 1, count)
    sd = np.where(annual, np.sqrt(fit.variance), np.nan)
    values = calibration.values / sd
    signal = fit.signal(calibration.climate) / sd
    independent = _independent_signals(calibration, folds, fits, window)
    gains, doubts = inflation.gains(values, signal, independent / sd, window)
    residuals = values - np.tensordot(gains, inflation.parts(signal + 0 * values, window), 1)
    residuals -= mean_present(residuals)
    factors = np.ones((2, 2, count))
    factors[..., rows[annual]] = [
        np.outer(gains, np.ones(annual.sum())),
        inflation.persistence(residuals[:, annual], calibration.groups[annual], window),
    ]
    targets = targets_of(innovations, calibration.years)
    share = 0 if innovations.modes else _taper_share(yearly[-1], window, targets)

    def fitted(plain: list[Scale]) -> list[Scale]:
        relative = np.minimum(ratio(doubts, gains), 1) * annual.any()
        return [
            replace(
                scale,
                gain=factors[0, i],
                errors=factors[1, i],
                gain_doubt=relative[i],
                taper_share=share,
            )
            for i, scale in enumerate(plain)
        ]

    none = np.zeros(count)
    model = ErrorModel(fitted(yearly), window, none, none, _sharing(innovations, residuals))
    if annual.any():
        model = cross_validated(model, innovations, targets, annual, folds, fits)
    scales, window = plain_scales(setup.first_field, setup.steps.step, count)
    offsets = none.copy()  # the slow gain also carries a record from its own years to all of them
    offsets[rows] = annual * (gains[0] - 1) * fit.signal(calibration.climate).mean(axis=0)
    model = replace(model, scales=fitted(scales), window=window, offsets=offsets)
    free = records["model"] != "calibrated"
    return with_offsets(model, innovations, free) if free.any() else model


def _independent_signals(
    calibration: Calibration, folds: list[range], fits: list[Regressions], window: int
) -> Floats:
    """Signals whose slopes owe nothing to the slow noise, being fitted on the fast parts; and
    nothing to a year's fast noise, being fitted on other years."""
    values, *climate = (
        inflation.parts(series, window)[1] for series in (calibration.values, *calibration.climate)
    )
    of_fast = regress(values, np.array(climate), calibration.shrinkages)
    of_others = [
        fit.signal(calibration.climate)[fold] for fold, fit in zip(folds, fits, strict=True)
    ]
    return np.array([of_fast.signal(calibration.climate), np.concatenate(of_others)])


def _taper_share(scale: Scale, window: int, targets: Targets) -> float:
    """From the fastest scale, since the calibration years hold too few decades to judge the slow one.
    A reduced prior needs none, as truncation does this job."""
    slow, fast = inflation.parts(targets.truth, window)
    taper = sphere.taper(targets.places, targets.places, TAPER_KM)
    return inflation.taper_share(
        targets.prior @ scale.filter, (fast if window > 1 else slow).T, taper
    )


def _sharing(innovations: Innovations, residuals: Floats) -> Floats:
    assert innovations.calibration
    records, own = innovations.records, np.ix_(*[innovations.calibration.rows] * 2)
    places = sphere.unit_vectors(records["lat"], records["lon"])
    distance = sphere.distances_km(places, places)
    alike = np.equal.outer(*[any_spelling(records["archive"])] * 2)
    share, range_km = inflation.shared_errors(residuals, distance[own], alike[own])
    return np.maximum(share * alike * np.exp(-distance / range_km), np.eye(len(places)))
