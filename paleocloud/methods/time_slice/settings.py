"""The time slice's keys."""

from typing import Annotated, Literal

from pydantic import Field

from paleocloud.study.base import Count, Each, Number, Positive, Section, Whole
from paleocloud.study.reconstruct import Sampled, SeveralFields
from paleocloud.study.validate import RecordChecks


class Shrinkage(Section):
    """Fixed parameters of the shrinkage covariance."""

    alpha: Annotated[Number, Field(ge=0, le=0.999)]
    """The weight of the ensemble's own correlation, against the Matérn one."""
    range_deg: Annotated[list[Annotated[Number, Field(gt=0, le=360)]], Each]
    """The Matérn range: one, or one for each field."""
    angle_deg: Annotated[list[Annotated[Number, Field(ge=0, le=90)]], Each] = [45]
    """Its anisotropy; under 45 correlations reach further east than north."""


class Settings(Sampled, SeveralFields):
    process: Literal["regression", "gaussian", "kernel"] = "regression"
    """The prior's mean: a weighted mean of the members, their plain mean, or one of them."""
    covariance: Literal["shrinkage", "glasso"] = "shrinkage"
    """How the ensemble's covariance is regularised."""
    shrinkage: Shrinkage | None = None
    """Fixed parameters; by default a set is fitted to each member, and the choice is sampled."""
    penalty: Positive | Annotated[list[Positive], Field(min_length=1)] = 0.3
    """The glasso penalty, in the field's units squared. Given a list, the records choose among them."""
    calibrate: bool = True
    """Whether to infer a factor on the prior's spread, a global offset, a small-scale part, an extra
    error and each proxy type's bias; `false` is the thesis's model."""

    @property
    def takes_taxa(self) -> bool:
        return not self.calibrate

    @property
    def penalties(self) -> list[float]:
        return sorted(set(self.penalty)) if isinstance(self.penalty, list) else [self.penalty]


class Checks(RecordChecks):
    twins: Annotated[Whole, Field(ge=0)] | None = None
    """How many members serve in turn as the truth of a perfect-model experiment; by default all."""
    compare: bool = False
    """Whether to test all six process models."""
    repeats: Count = 1
    """How often each perfect-model experiment is run, with new noise."""
    block_deg: Annotated[Number, Field(gt=0, le=180)] = 10
    """The size of the blocks of latitude and longitude whose records are withheld together."""
    reduced_networks: Annotated[Whole, Field(ge=0)] = 0
    """How often to reconstruct from half of the records; the thesis does so 5 times."""
