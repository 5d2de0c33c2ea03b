"""The fast band of the calibration years, reconstructed in turn without them, to test its errors."""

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
from paleocloud.methods.linear.error_model import FastModel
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
    return Targets(
        places,
        anomalies(field.series(cells)),
        truth,
        weights / weights.sum(),
    )


def cross_validated(
    model: FastModel,
    window: int,
    innovations: Innovations,
    targets: Targets,
    annual: Bools,
    folds: list[range],
    fits: list[Regressions],
) -> FastModel:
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
    values = error_inflation.fast_part(np.where(annual, calibration.values, np.nan), window)
    targets = replace(targets, truth=error_inflation.fast_part(targets.truth, window))
    trials = [
        _Trial(model, innovations, targets, np.array(sensed), values, window, fold, fit)
        for fold, fit in zip(folds, fits, strict=True)
    ]

    def withheld(factor: float) -> tuple[Floats, ...]:
        return tuple(
            map(np.concatenate, zip(*(trial.errors(factor) for trial in trials), strict=True))
        )

    windows = len(calibration.years) / (window / 2)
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
    prior = row_variance(model.band.root(targets.prior))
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
    """One fold's years, reconstructed from the records' fast `values` with slopes from the other folds."""

    def __init__(
        self,
        model: FastModel,
        innovations: Innovations,
        targets: Targets,
        sensed: Floats,
        values: Floats,
        window: int,
        fold: range,
        fit: Regressions,
    ) -> None:
        calibration, self._band = innovations.calibration, model.band
        assert calibration
        signal, years = np.zeros(innovations.signal.shape), np.array(fold)
        signal[calibration.rows] = (fit.slopes[..., None] * sensed).sum(axis=0)
        years = years[spread_over(len(fold), _MOST_YEARS_A_FOLD)]
        measured = np.full((2, len(years), len(signal)), np.nan)
        known = np.where(fit.correlations[0].years > 3, values[years], np.nan)
        measured[..., calibration.rows] = known, fit.variance * (1 - 1 / window) + 0 * known
        self._data = model.inflated(model.with_errors(innovations, Realisation(*measured)))
        self._truth = np.column_stack(
            [targets.truth[years], targets.truth[years] @ targets.weights]
        )
        observed = model.band.observed(innovations, signal)
        self._merger = merger = Merger.of(observed, innovations.records["cell"])
        places, half_width_km = (
            innovations.places[merger.first],
            innovations.setup.scheme.localisation_km,
        )
        self._weights, self._root = targets.weights[None], model.band.root(targets.prior)
        self._cross = (
            self._root @ merger.observed.T * model.band.taper(targets.places, places, half_width_km)
        )
        self._taper = model.band.taper(places, places, half_width_km)

    def errors(self, factor: float) -> tuple[Floats, Floats]:
        """The errors and their claimed variances, (year, cell and then their mean), under an inflation."""
        inflated = self._merger.merged(replace(self._data, noise=factor * self._data.noise))
        solver = Localised(self._merger.observed, [inflated], self._taper)
        cells = solver.moments(self._root, [self._cross])
        area = solver.moments(
            self._weights @ self._root, [self._weights @ self._cross], of_means=True
        )
        mean = np.hstack([cells.mean, area.mean])
        variance = (
            np.hstack([cells.variance, area.variance]) + (self._band.scaling_error * mean) ** 2
        )
        return mean - self._truth, np.maximum(variance, _LEAST_VARIANCE * variance.max())
