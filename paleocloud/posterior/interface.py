"""What every solver hands back. The result, its cross-validation and its report follow from this."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.observations.records import Records
from paleocloud.observations.table import Observations
from paleocloud.posterior.predictions import Predictions, TaxaScores

ENSEMBLE_MEAN = "the ensemble's mean"

Folds = Mapping[str, Ints]
"""For each way of withholding records, the fold of each record in use."""
Withheld = Mapping[str, Iterable[Predictions | TaxaScores]]


class Moments(NamedTuple):
    mean: Floats
    sd: Floats

    def at(self, steps: Ints) -> "Moments":
        return Moments(self.mean[steps], self.sd[steps])


Maps = Callable[[Ints], Moments]
"""Gives some steps of a field, (step, valid cell). It can be sent to a worker."""


@dataclass(frozen=True)
class Reference:
    """What a field's change counts from: the map `values` at its valid cells, which `label` names.
    `baseline` says what the field's own values are: absolute, or an anomaly from what.

    A reference that is uncertain comes with the area mean's `change_sd` in each step. It is the mean
    of the youngest `steps`, if of any.
    """

    label: str
    values: Floats | None
    baseline: str
    change_sd: Floats | None = None
    steps: int = 0


class RecordFits(NamedTuple):
    """The `records` in use as the solver took them. Each one's fit is its `intercept` plus its
    `slope` times the field in its cell."""

    records: Records
    intercept: Floats | float = 0
    slope: Floats | float = 1


class Posterior(ABC):
    """A `field` is the number of one of the observations' fields."""

    observations: Observations
    wrote_maps = False
    """Whether the workers have put each field's mean and sd in the output already."""

    @abstractmethod
    def maps(self, field: int) -> Maps:
        """The mean and standard deviation of each cell."""

    @abstractmethod
    def area_means(self, field: int) -> Moments:
        """(step, region), for the observations' regions."""

    @abstractmethod
    def area_mean_draws(self, field: int) -> Floats | None:
        """Joint draws of those, (chain, draw, step, region); None if they are not to be stored."""

    @abstractmethod
    def predictions(self, folds: Folds) -> Withheld:
        """The records of each fold, as they are predicted without that fold."""

    def area_weights(self, field: int) -> Floats:
        """(region, valid cell): each cell's share of each region's area."""
        grid = self.observations.fields[field]
        regions = self.observations.regions.values()
        return np.array([grid.weights(region)[grid.valid] for region in regions])

    def reference(self, field: int) -> Reference:
        """The climate that the field's anomalies count from, or else the prior's mean."""
        prior = self.observations.priors[field]
        valid, baseline = prior.field.valid, prior.baseline
        if baseline.reference:
            return Reference(baseline.reference, prior.added[valid], str(baseline))
        return Reference(ENSEMBLE_MEAN, prior.mean[valid], str(baseline))

    def record_fits(self) -> RecordFits | None:
        """None if the records have no values."""
        records = self.observations.in_use()
        return RecordFits(records, records["season_shift"])

    def nested_area_means(self, networks: Sequence[Bools]) -> Iterable[Moments]:
        """The first field's `area_means` in the steps that are verified, from each network of the
        records in use. Only a method that takes `validate.field` needs this."""
        raise NotImplementedError

    def groups(self) -> Mapping[str, xr.Dataset]:
        """Further groups of the result, by name, unless the solver has written them itself."""
        return {}

    def details(self) -> Iterable[xr.Dataset]:
        """The solver's further variables. They replace any of the same name."""
        return ()
