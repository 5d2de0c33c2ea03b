"""The station design's keys."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from paleocloud.study.base import KeyProblem, Number, Positive
from paleocloud.study.design import Design, Resampled
from paleocloud.study.validate import DesignChecks


class Settings(Resampled, Design):
    gaussian: bool = False
    """Whether to map each series' quantiles onto a normal distribution."""
    explain: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    """Frequencies count as many picks as explain this much on average."""
    coarsen_deg: Positive | None = None
    """The box size of the coarsened map; by default about 20 span the candidates."""

    @model_validator(mode="after")
    def _each_field_once(self) -> Self:
        fields = [target.field for target in self.target]
        if len(set(fields)) < len(fields):
            raise KeyProblem("target", "the station method takes each field once. Remove a target")
        return self

    def on_cells(self, lists_new_sites: bool | None) -> bool:
        return self.candidates == "cells" if self.candidates else not lists_new_sites


Checks = DesignChecks
