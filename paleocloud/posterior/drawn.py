"""A whole `Posterior` from joint draws, which is all that a small solver has to supply."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import mapped
from paleocloud.analysis.result_grid import ResultGrid
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import generator
from paleocloud.observations.table import Observations, of_own_field
from paleocloud.posterior.interface import Folds, Maps, Moments, Posterior, Withheld
from paleocloud.posterior.predictions import Predictions, Targets

Sampler = Callable[[Observations, np.random.Generator], Sequence[Floats]]
"""Gives each field's draws, (draw, step, valid cell). Without records they are the prior's."""


class DrawnPosterior(Posterior):
    """The draws are held in memory, and each fold of a cross-validation is drawn afresh."""

    def __init__(self, observations: Observations, sampler: Sampler, seed: int) -> None:
        self.observations, self._sampler, self._rng = observations, sampler, generator(seed)
        self._draws = sampler(observations, self._rng)

    def maps(self, field: int) -> Maps:
        return moments_of(self._draws[field]).at

    def area_means(self, field: int) -> Moments:
        return moments_of(self.area_mean_draws(field)[0])

    def area_mean_draws(self, field: int) -> Floats:
        return (self._draws[field] @ self.area_weights(field).T)[None]

    def groups(self) -> dict[str, xr.Dataset]:
        time, variables = self.observations.steps.dims, {}
        for grid, draws in zip(
            ResultGrid.of_fields(self.observations.fields), self._draws, strict=True
        ):
            field, values = grid.field, (draws if time else draws[:, 0])[None]
            variables[field.name] = grid.renamed(
                mapped(field, values, "draws", field.units, "chain", "draw", *time)
            )
        return {"posterior_fields" if time else "posterior": xr.Dataset(variables)}

    def predictions(self, folds: Folds) -> Withheld:
        observations, records = self.observations, self.observations.in_use()
        values, errors = observations.binned()
        step, record = np.nonzero(np.isfinite(values))
        field, cell = records["field"][record], observations.valid_cell(records)[record]

        def without(withheld: Bools) -> Floats:
            fields = self._sampler(observations.without(withheld), self._rng)
            signal = np.empty((len(fields[0]), len(record)))
            for number, draws in enumerate(fields):
                signal[:, field == number] = draws[:, step[field == number], cell[field == number]]
            return signal + records["season_shift"][record]

        expected = of_own_field(records, [prior.mean for prior in observations.priors])
        targets = Targets(
            record,
            values[step, record],
            errors[step, record],
            (expected + records["season_shift"])[record],
            without(records.used).var(axis=0),
        )

        def predicted(fold_of: Ints) -> Predictions:
            signal = {fold: without(fold_of == fold) for fold in np.unique(fold_of)}
            draws = np.transpose([signal[fold][:, i] for i, fold in enumerate(fold_of[record])])
            return Predictions.of_draws(
                targets, self._rng.normal(draws, targets.error_variance**0.5)
            )

        return {way: [predicted(fold_of)] for way, fold_of in folds.items()}


def moments_of(draws: Floats) -> Moments:
    """Of draws along the first axis."""
    return Moments(draws.mean(axis=0), draws.std(axis=0, ddof=1))
