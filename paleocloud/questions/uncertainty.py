"""What every kind of result tells a question of its uncertainty."""

from typing import Protocol

import numpy as np
import xarray as xr
from scipy.special import ndtr

from paleocloud.kernels.scores import NINETY
from paleocloud.questions.question import Area, Question

INDEPENDENT_STEPS = (
    "The result takes its steps as independent, so if the climate or the records' errors have memory, "
    "the interval of a period is too narrow. Set reconstruct.calibrate = true."
)


class Uncertainty(Protocol):
    @property
    def independent_steps(self) -> bool:
        """Whether the errors of different steps are taken as independent."""

    def spread(self, question: Question, mean: xr.DataArray) -> dict[str, xr.DataArray]:
        """The `sd`, `lower`, `upper` and `probability_above` of an answer with this mean."""

    def draws(self, area: Area | None, count: int, seed: int) -> xr.DataArray:
        """(draw, step), with a step even if the result has no time; and then the grid, without an `area`."""


def of_normal(mean: xr.DataArray, sd: xr.DataArray) -> dict[str, xr.DataArray]:
    least = np.sqrt(np.finfo(sd.dtype).tiny)  # so that a value without error has a probability too
    above = xr.apply_ufunc(ndtr, mean / sd.clip(least), dask="allowed")
    return {
        "sd": sd,
        "lower": mean - NINETY * sd,
        "upper": mean + NINETY * sd,
        "probability_above": above,
    }
