"""The uncertainty of a linear reconstruction of format 3 or earlier, which holds only each step's own."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.messages import InputError
from paleocloud.questions import means
from paleocloud.questions.question import Area, Question
from paleocloud.questions.reconstruction import Reconstruction
from paleocloud.questions.uncertainty import of_normal


@dataclass(frozen=True)
class OfOlderLinear:
    reconstruction: Reconstruction

    @property
    def independent_steps(self) -> bool:
        """Realisations, `calibrate` and reference years all tie the steps together."""
        result = self.reconstruction.result
        tied = result.attrs.get("realisations") or "reference_years" in result.attrs
        return not (tied or "time_scale" in result.dims)

    def spread(self, question: Question, mean: xr.DataArray) -> dict[str, xr.DataArray]:
        reconstruction, area, weights = self.reconstruction, question.area, question.weights
        if (sd := means.stored_sd(reconstruction, question)) is not None:
            return of_normal(mean, sd)
        if area and area.stored is None:
            raise self._lacks("how its cells' errors covary")
        if not self.independent_steps or weights is None:
            raise self._lacks("how its steps' errors covary")
        if area and area.stored is not None:
            by_step = weights * reconstruction.stored_series(area.stored, "_sd")
            return of_normal(mean, xr.DataArray(np.linalg.norm(by_step)))
        return of_normal(mean, means.summed_map(reconstruction, "sd", weights, 2) ** 0.5)

    def draws(self, area: Area | None, count: int, seed: int) -> xr.DataArray:
        raise self._lacks("how its errors covary")

    def _lacks(self, what: str) -> InputError:
        version = self.reconstruction.result.attrs["format_version"]
        return InputError(
            f"{self.reconstruction.title} is of format {version}, and does not hold {what}. It can tell "
            "of its cells, area mean and indices in any one step. For more, run its study again."
        )
