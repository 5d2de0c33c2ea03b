"""The posterior mean of an answer, from the maps and series that a result holds."""

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.questions.question import Area, Question
from paleocloud.questions.reconstruction import VALUES_AT_ONCE, Reconstruction


def mean_of(reconstruction: Reconstruction, question: Question) -> xr.DataArray:
    weights, less = question.weights, question.less
    if question.area is None and weights is not None:
        return summed_map(reconstruction, "mean", weights)
    if question.area is None:
        maps = stored_maps(reconstruction, "mean")
        return maps if less is None else maps - summed_map(reconstruction, "mean", less)
    if weights is not None:
        steps = np.flatnonzero(weights)
        return xr.DataArray(weights[steps] @ regional(reconstruction, question.area, steps))
    series = regional(reconstruction, question.area, np.arange(len(reconstruction.years)))
    return reconstruction.labelled(
        series - (0 if less is None else less @ series), reconstruction.time
    )


def regional(reconstruction: Reconstruction, area: Area, steps: Ints) -> Floats:
    """(step,): the area's mean in some rising `steps`."""
    if area.stored is not None:
        return reconstruction.stored_series(area.stored)[steps]
    assert area.weights is not None
    series = np.zeros(len(steps))
    for at, tile, values in reconstruction.in_steps("mean", steps, area.weights > 0):
        series[at] += np.einsum("sc,c->s", values, area.weights[tile.cells])
    return series


def summed_map(
    reconstruction: Reconstruction, ending: str, weights: Floats, power: int = 1
) -> xr.DataArray:
    """The sum over the steps of a `power` of a stored map times its weight."""
    steps, valid = np.flatnonzero(weights), ~np.isnan(reconstruction.area)
    total = np.where(valid, 0.0, np.nan)
    for at, tile, values in reconstruction.in_steps(ending, steps, valid):
        total[tile.cells] += np.einsum("s,sc->c", weights[steps[at]] ** power, values**power)
    return reconstruction.labelled(total.reshape(reconstruction.grid.shape), on_grid=True)


def stored_maps(reconstruction: Reconstruction, ending: str) -> xr.DataArray:
    """Of every step. Those too large to read at once are a Dask array."""
    variable = reconstruction.variable(ending)
    if variable.size > VALUES_AT_ONCE and "chunks" in variable.encoding:
        variable = variable.chunk(variable.encoding["preferred_chunks"])
    return reconstruction.labelled(
        variable.data, *filter(None, [reconstruction.time]), on_grid=True
    )


def stored_sd(reconstruction: Reconstruction, question: Question) -> xr.DataArray | None:
    """If the result holds just what is asked."""
    steps, area = question.as_stored(), question.area
    if steps is None or (area and area.stored is None):
        return None
    if area and area.stored is not None:
        series = reconstruction.stored_series(area.stored, "_sd")[steps]
        return reconstruction.labelled(series, *[reconstruction.time] * np.ndim(series))
    if question.period is None:
        return stored_maps(reconstruction, "sd")
    return summed_map(reconstruction, "sd", question.period)
