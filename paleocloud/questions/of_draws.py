"""The uncertainty of a method that stores draws of its fields, as the samplers do."""

from dataclasses import dataclass
from functools import cached_property

import dask.array
import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Floats, ratio
from paleocloud.kernels.bootstrap import generator
from paleocloud.messages import InputError
from paleocloud.questions import means
from paleocloud.questions.question import Area, Question
from paleocloud.questions.reconstruction import Reconstruction

_KEYS = ("sd", "lower", "upper", "probability_above")


@dataclass(frozen=True)
class OfDraws:
    """The interval and the probability are those of the draws, and need not be symmetric."""

    reconstruction: Reconstruction
    independent_steps = False

    def spread(self, question: Question, mean: xr.DataArray) -> dict[str, xr.DataArray]:
        """Fields may be thinned, so the draws take the mean and any sd that all of them gave."""
        stored = means.stored_sd(self.reconstruction, question)
        known = np.array([mean, mean + np.nan if stored is None else stored])
        if question.area:
            summary = _summary(_in_time(self._all_of(question.area), question), *known)
        else:
            known = known.reshape(2, *mean.shape[: mean.ndim - self.reconstruction.grid.ndim], -1)
            summary = np.full((len(_KEYS), *known.shape[1:]), np.nan)
            for tile in self.reconstruction.tiles(
                ~np.isnan(self.reconstruction.area), self._fields, self._values_a_cell
            ):
                draws = _in_time(self._by_step(tile.read(self._fields)), question)
                summary[..., tile.cells] = _summary(draws, *known[..., tile.cells])
        return {
            key: mean.copy(data=values.reshape(mean.shape))
            for key, values in zip(_KEYS, summary, strict=True)
        }

    def draws(self, area: Area | None, count: int, seed: int) -> xr.DataArray:
        """The stored draws in a random order. Any more are the mean plus a cos θ + b sin θ, for two
        draws' departures a and b and a random angle θ, which has the same covariance."""
        if area:
            stored = self._of_fields(area)
        else:
            chunked = self._fields.chunk(self._fields.encoding.get("preferred_chunks", "auto")).data
            stored = dask.array.concatenate(list(chunked))
            stored = stored if self.reconstruction.time else stored[:, None]
        total = len(stored)
        drawn = [stored[generator(seed).permutation(total)[:count]]]
        for lap in range(1, -(-count // total)):
            rng, size = generator(seed, lap), min(count - lap * total, total)
            order, angle = rng.permutation(total), rng.uniform(0, 2 * np.pi, total)[:size]
            mean, angle = stored.mean(axis=0), angle.reshape(-1, *[1] * (stored.ndim - 1))
            first, second = (stored[draws[:size]] - mean for draws in (order, np.roll(order, 1)))
            drawn.append(mean + first * np.cos(angle) + second * np.sin(angle))
        return self.reconstruction.labelled(np.concatenate(drawn), "draw", "step", on_grid=not area)

    @cached_property
    def _fields(self) -> xr.Variable:
        """(chain, draw, ..., grid). Those of a result through time are thinned, in a group of their own."""
        reconstruction = self.reconstruction
        group = reconstruction.group("posterior_fields" if reconstruction.time else "posterior")
        fields = group.variables.get(reconstruction.field)
        if fields is None or fields.shape[2:] != reconstruction.variable("mean").shape:
            raise reconstruction.not_whole()
        return fields

    @property
    def _values_a_cell(self) -> int:
        return self._fields.size // self.reconstruction.area.size

    def _all_of(self, area: Area) -> Floats:
        """(draw, step). A stored mean has every draw, and not only those of the fields."""
        group, name = self.reconstruction.group("posterior"), self.reconstruction.field
        if area.stored == 0:
            values = group[f"{name}_area_mean"].values
        elif area.stored and f"{name}_index" in group:
            values = group[f"{name}_index"].values[..., area.stored - 1]
        else:
            return self._of_fields(area)
        if values[0, 0].size != len(self.reconstruction.years):
            raise self.reconstruction.not_whole()
        return self._by_step(values[..., None])[..., 0]

    def _of_fields(self, area: Area) -> Floats:
        if area.weights is None:
            raise InputError(
                f"mean_over: {self.reconstruction.title} does not hold the cells of {area.words}. "
                "Give the region itself."
            )
        tiles = self.reconstruction.tiles(area.weights > 0, self._fields, self._values_a_cell)
        return np.sum(
            [self._by_step(tile.read(self._fields)) @ area.weights[tile.cells] for tile in tiles],
            axis=0,
        )

    def _by_step(self, values: Floats) -> Floats:
        """(draw, step, cell), from (chain, draw, ..., cell)."""
        return values.reshape(-1, len(self.reconstruction.years), values.shape[-1]).astype(float)


def _in_time(draws: Floats, question: Question) -> Floats:
    """From (draw, step, ...). Steps that have no weight may be masked."""

    def summed(weights: Floats) -> Floats:
        return np.tensordot(weights[weights != 0], draws[:, weights != 0], (0, 1))

    if question.weights is not None:
        return summed(question.weights)
    return draws if question.less is None else draws - summed(question.less)[:, None]


def _summary(draws: Floats, mean: Floats, known_sd: Floats) -> Floats:
    departures = draws - draws.mean(axis=0)
    own_sd = departures.std(axis=0, ddof=1)
    sd = np.where(np.isnan(known_sd), own_sd, known_sd)
    draws = mean + departures * ratio(sd, own_sd)
    return np.array(
        [sd, *np.quantile(draws, [0.05, 0.95], axis=0), (draws > 0).mean(axis=0) + 0 * mean]
    )
