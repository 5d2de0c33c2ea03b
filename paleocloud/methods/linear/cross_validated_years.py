"""Reconstructing the calibration years in turn without them, to see how far the errors hold."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from paleocloud.kernels import sphere
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import spread_over
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear import error_inflation
from paleocloud.kernels.linear.merging import Merger
from paleocloud.kernels.linear.posteriors import Localised, Realisation
from paleocloud.kernels.linear.slopes import Regressions
from paleocloud.methods.linear.error_model import ErrorModel
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.seasonal_field import SeasonalField
from paleocloud.prepare.fields.moving import maps_on

_MOST_YEARS_A_FOLD, _MOST_CELLS = 15, 300  # evenly spread samples, which bound the cost
_LEAST_VARIANCE = 1e-12  # of the largest; a cell that never varies has none
_INFLATIONS = np.array([0.5, 1, 2, 4])  # with a log-normal prior, a factor of two either way


@dataclass(frozen=True)
class Targets:
    """Some cells that the instruments cover: their prior anomalies, (row, time), and the instruments'
    values, (year, row). `weights` are the cells' shares of the area."""

    places: Floats
    prior: Floats
    truth: Floats
    weights: Floats


def targets_of(innovations: Innovations, years: Ints) -> Targets:
    field, known = innovations.setup.first_field, innovations.setup.instruments
    within = known.years[:, None] == years
    truth = maps_on(field, known, within / within.sum(axis=0))
    covered = np.flatnonzero(field.valid)[np.isfinite(truth).all(axis=0)]
    chosen = spread_over(len(covered), _MOST_CELLS)
    cells, weights = covered[chosen], field.weights()[covered[chosen]]
    places = sphere.unit_vectors(field.lat[cells], field.lon[cells])
    truth = truth[:, np.isfinite(truth).all(axis=0)][:, chosen]
    return Targets(places, anomalies(field.series(cells)), truth, weights / weights.sum())


def cross_validated(
    model: ErrorModel,
    innovations: Innovations,
    targets: Targets,
    annual: Bools,
    folds: list[range],
    fits: list[Regressions],
) -> ErrorModel:
    """With the inflation, and the variances' correction, that cross-validated years call for."""
    calibration = innovations.calibration
    assert calibration
    setup, records = innovations.setup, innovations.records
    sensed = [
        anomalies(SeasonalField(setup, field, records).in_seasons(records["season"]))[
            calibration.rows
        ]
        for field in setup.predictors[: len(calibration.climate)]
    ]
    trials = [
        _Trial(model, innovations, targets, np.array(sensed), annual, fold, fit)
        for fold, fit in zip(folds, fits, strict=True)
    ]

    def withheld(factor: float) -> tuple[Floats, ...]:
        return tuple(
            map(np.concatenate, zip(*(trial.errors(factor) for trial in trials), strict=True))
        )

    windows = len(calibration.years) / max(model.window / 2, 1)
    scores = []
    for factor in _INFLATIONS:
        errors, variance = withheld(factor)
        of_field = (
            np.log((errors[:, :-1] ** 2 / variance[:, :-1]).mean(axis=0) @ targets.weights + 1e-12)
            + np.log(variance[:, :-1]).mean(axis=0) @ targets.weights
        )
        of_mean = np.mean(np.log(variance[:, -1]) + errors[:, -1] ** 2 / variance[:, -1])
        scores.append(-(windows * (of_field + of_mean) + np.log2(factor) ** 2) / 2)
    factor = float(np.exp(softmax(scores) @ np.log(_INFLATIONS)))
    errors, variance = withheld(factor)
    prior = np.sum([row_variance(band.root(targets.prior)) for band in model.bands], 0)
    correction = error_inflation.variance_correction(
        errors[:, :-1],
        variance[:, :-1],
        prior,
        targets.weights,
        errors[:, -1] / np.sqrt(variance[:, -1]),
        windows,
    )
    return replace(model, inflation=factor, correction=correction)


class _Trial:
    """One fold's years, reconstructed with slopes from the other folds."""

    def __init__(
        self,
        model: ErrorModel,
        innovations: Innovations,
        targets: Targets,
        sensed: Floats,
        annual: Bools,
        fold: range,
        fit: Regressions,
    ) -> None:
        calibration = innovations.calibration
        assert calibration
        rows, training = calibration.rows, np.delete(np.arange(len(calibration.years)), fold)
        signal = np.zeros(innovations.signal.shape)
        signal[rows] = (fit.slopes[..., None] * sensed).sum(axis=0)
        expected = fit.mean + model.bands[0].slope_scaling[rows] * fit.signal(calibration.climate)[
            training
        ].mean(axis=0)
        measured = np.full((2, len(calibration.years), len(signal)), np.nan)
        measured[0][:, rows] = np.where(
            annual & (fit.correlations[0].years > 3), calibration.values - expected, np.nan
        )
        measured[1][:, rows] = fit.variance + 0 * measured[0][:, rows]
        refitted = replace(innovations, signal=signal, span=0 * innovations.span)
        years = np.array(fold)[spread_over(len(fold), _MOST_YEARS_A_FOLD)]
        parts = model.split(refitted, Realisation(*measured))
        self._data = [model.inflated(part.at(years)) for part in parts]
        truth = targets.truth[years] - targets.truth[training].mean(axis=0)
        self._truth = np.column_stack([truth, truth @ targets.weights])
        self._weights, self._bands = targets.weights[None], []
        half_width_km = innovations.setup.scheme.localisation_km
        for band in model.bands:
            merger = Merger.of(band.observed(refitted), innovations.records["cell"])
            places, root = innovations.places[merger.first], band.root(targets.prior)
            cross = root @ merger.observed.T * band.taper(targets.places, places, half_width_km)
            self._bands.append(
                (band, merger, band.taper(places, places, half_width_km), root, cross)
            )

    def errors(self, factor: float) -> tuple[Floats, Floats]:
        """The errors and their claimed variances, (year, cell and then their mean), under an inflation."""
        total = np.zeros((2, *self._truth.shape))
        for (band, merger, taper, root, cross), data in zip(self._bands, self._data, strict=True):
            inflated = merger.merged(replace(data, noise=factor * data.noise))
            solver = Localised(merger.observed, [inflated], taper)
            cells = solver.moments(root, [cross])
            area = solver.moments(self._weights @ root, [self._weights @ cross], of_means=True)
            mean = np.hstack([cells.mean, area.mean])
            variance = np.hstack([cells.variance, area.variance])
            total += mean, variance + (band.scaling_error * mean) ** 2
        return total[0] - self._truth, np.maximum(total[1], _LEAST_VARIANCE * total[1].max())
