"""The error model of calibrated records. This runs on a worker.

The fast band is fitted on the calibration years alone. Those are too few for the slow ones. Records
answer decades several times as strongly as their yearly slopes say, so they cannot tell how much the
climate varied either. The prior and the instruments say that, and each archive's slopes are scaled to
match, as in composite-plus-scale methods:

    short   the prior's covariance of decades, less its area mean's pattern
    long    that pattern and a uniform field, in equal parts, and a Matérn field

The area mean changes from decade to decade as much as in the prior and the instruments, and those
changes add up for two centuries. The records may inflate this. They may deflate it only as far as the
calibration years fix the scalings, since smoothed records look as if the climate had stood still.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats, Ints, ratio
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.linear import error_inflation
from paleocloud.kernels.linear.contrasts import ar1_variance
from paleocloud.kernels.linear.localisation import TAPER_KM
from paleocloud.kernels.linear.memory import Priors
from paleocloud.kernels.linear.windows import Windows
from paleocloud.kernels.scores import mean_present
from paleocloud.methods.linear.bands import (
    WINDOW_YEARS,
    FrequencyBand,
    prior_bands,
    runs_of,
)
from paleocloud.methods.linear.calibration import COARSE_YEARS
from paleocloud.methods.linear.cross_validated_years import Targets, cross_validated, targets_of
from paleocloud.methods.linear.error_model import ErrorModel, FastModel, Split
from paleocloud.methods.linear.fit_slow_bands import SlowFit
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.observations.preparing import any_spelling

_FOLDS = 3  # runs of calibration years
_LONG_YEARS = 200  # the records cannot tell this time scale from their own drift, so it is fixed
_FITTED_WINDOWS = 180  # even a short period has its parameters from 2,000 years of the records
_INFLATION_SD = 0.5  # of its logarithm
_SHARED_KM = (300, 1)  # with the climate known, the reach of shared errors can be fitted too
_MATCHING_ERROR = 0.2  # of a matched amplitude, if the prior's variance is right to a factor of 1.5
_FEWEST_RECORDS = 5  # of an archive, for a slope scaling of its own


def fit_on_instruments(innovations: Innovations) -> ErrorModel:
    setup, calibration, count = innovations.setup, innovations.calibration, len(innovations.signal)
    assert calibration
    targets = targets_of(innovations, calibration.years)
    (slow, *fast), window = prior_bands(innovations, setup.steps.step)
    area_mean = anomalies(setup.first_field.area_mean()[None])
    steps = innovations.calibration_steps
    solved = range(min(steps.min(), 0), max(steps.max() + 1, len(setup.steps)))
    oldest = max(innovations.step[0].min(), solved.stop - _FITTED_WINDOWS * window)
    fitted = range(min(solved.start, oldest), solved.stop)
    split, longer = (
        Split.of(innovations, [slow, *fast], window, span) for span in (solved, fitted)
    )
    archive = _archives(innovations)
    scalings = _scalings(innovations, archive)
    best_known = min(sd for _, sd in scalings.values())
    # The share of the amplitude that rests on matching variances, and not on the calibration years.
    matched = best_known / np.hypot(_MATCHING_ERROR, best_known)
    fit = SlowFit(innovations, longer, _about_the_area_mean(slow, area_mean), archive, matched**2)
    priors = _climate(fit, _long_variance(innovations, area_mean[0], targets)) | scalings
    model = fit.model(priors, np.ones(count, bool))
    return replace(
        model,
        split=split,
        slow=[replace(band, scaling_error=_MATCHING_ERROR * matched) for band in model.slow],
        fast=_fast_model(innovations, fast[0], targets) if fast else None,
    )


def _about_the_area_mean(slow: FrequencyBand, area_mean: Floats) -> list[FrequencyBand]:
    """The short and the long band. The long one's root is the field's regression on its area mean."""
    (series,) = slow.filtered(area_mean)
    pattern = sparse.csr_array((slow.filter @ ratio(series, series @ series))[:, None])
    return [
        replace(slow, removed=ratio(series, np.sqrt(series @ series))),
        replace(slow, name="long", filter=pattern),
    ]


def _long_variance(innovations: Innovations, area_mean: Floats, targets: Targets) -> float:
    """Of the area mean. A source that has no two decades is left out, unless neither has."""
    runs, spacing = runs_of(innovations.setup.first_field)
    sources: list[tuple[list[Floats], int]] = [
        ([area_mean[run] for run in runs], max(round(WINDOW_YEARS / spacing), 1)),
        ([targets.truth @ targets.weights], WINDOW_YEARS),
    ]
    squares = []
    for series, length in sources:
        contrast = np.repeat([1 / length, -1 / length], length)
        changes = [np.convolve(run, contrast, "valid") for run in series if len(run) >= 2 * length]
        squares += [np.mean(np.concatenate(changes) ** 2)] if changes else []
    decay, mean = (
        np.exp(-WINDOW_YEARS / _LONG_YEARS),
        Windows(0, WINDOW_YEARS, 1).knot_weights.mean(1),
    )
    of_unit_variance = ar1_variance(np.convolve([1, -1], mean), decay) / ar1_variance(mean, decay)
    return float(np.mean(squares or 2 * area_mean.var() / WINDOW_YEARS)) / of_unit_variance


def _climate(fit: SlowFit, long_variance: float) -> Priors:
    """Regions depart from the pattern over centuries by as much as they do in a decade."""
    network, years = (
        fit.network(fit.bands[0]),
        fit.split.windows.length * fit.innovations.setup.steps.step,
    )
    fixed = {
        "short factor": 1,
        "short uniform": 0,
        "short matern": 0,
        "short time scale": 0.7,
        "long factor": long_variance / 2,
        "long uniform": long_variance / 2,
        "long matern": network.prior_variance,
        "long time scale": _LONG_YEARS / years,
        "range_km": network.usual_range_km,
        "local_odds": 1,
    }
    return {key: (value, 0) for key, value in fixed.items()} | {
        "inflation": (1, _INFLATION_SD),
        "shared_km": _SHARED_KM,
    }


def _archives(innovations: Innovations) -> Ints:
    """Small archives go together, and records that keep their stated calibration stand apart."""
    names = pd.Series(any_spelling(innovations.records["archive"]))
    scaled = np.isin(innovations.records["model"], ["calibrated", "borrowed"])
    sizes = names.groupby([names, scaled]).transform("size")
    return pd.factorize(names.where(sizes >= _FEWEST_RECORDS, "") + scaled.astype(str), sort=True)[
        0
    ]


def _scalings(innovations: Innovations, archive: Ints) -> Priors:
    """What the calibration years say of each archive's slope scaling."""
    calibration, priors = innovations.calibration, {}
    assert calibration
    fit, of_calibrated = calibration.fit(), archive[calibration.rows]
    signal, weights = fit.signal(calibration.climate), ratio(fit.slopes[0], fit.variance)
    for number in np.unique(of_calibrated):
        own = of_calibrated == number
        priors[f"scaling {number}"] = error_inflation.composite_scaling(
            calibration.values[:, own], signal[:, own], weights[own], WINDOW_YEARS
        )
    return priors


def _fast_model(innovations: Innovations, band: FrequencyBand, targets: Targets) -> FastModel:
    setup, records, calibration = innovations.setup, innovations.records, innovations.calibration
    assert calibration
    count, rows, fit = len(records.used), calibration.rows, calibration.fit()
    annual: Bools = records.used[rows] & ~(records["resolution"][rows] > COARSE_YEARS)
    yearly, window = prior_bands(innovations, 1)
    if not annual.any() or window == 1:
        return FastModel(band)
    folds = blocks(len(calibration.years), -(-len(calibration.years) // _FOLDS))
    fits = [calibration.fit(fold) for fold in folds]
    sd = np.where(annual, np.sqrt(fit.variance), np.nan)
    values, signal = calibration.values / sd, fit.signal(calibration.climate) / sd
    of_other_years = np.concatenate(
        [fit.signal(calibration.climate)[fold] for fold, fit in zip(folds, fits, strict=True)]
    )
    scaling, error = error_inflation.slope_scaling(values, signal, of_other_years / sd, window)
    residuals = error_inflation.fast_part(values - scaling * signal, window)
    residuals -= mean_present(residuals)
    scalings, factors = np.ones((2, count))
    scalings[np.isin(records["model"], ["calibrated", "borrowed"])] = scaling
    factors[rows[annual]] = error_inflation.error_factors(
        (values - scaling * signal)[:, annual], calibration.groups[annual], window
    )
    fitted = replace(
        yearly[1],
        slope_scaling=scalings,
        errors=factors,
        scaling_error=min(error / (scaling or np.inf), 1),
        # A reduced prior needs no taper, as truncation does that job.
        taper_share=0 if innovations.modes else _taper_share(yearly[1], window, targets),
    )
    model = FastModel(fitted, _error_correlation(innovations, residuals))
    model = cross_validated(model, window, innovations, targets, annual, folds, fits)
    correction = replace(model.correction, constant=model.correction.constant / setup.steps.step)
    return replace(model, band=replace(fitted, filter=band.filter), correction=correction)


def _taper_share(band: FrequencyBand, window: int, targets: Targets) -> float:
    taper = sphere.taper(targets.places, targets.places, TAPER_KM)
    measured = error_inflation.fast_part(targets.truth, window).T
    return error_inflation.taper_share(band.filtered(targets.prior), measured, taper)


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
