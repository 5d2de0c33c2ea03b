"""The space-time reconstruction's keys."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from paleocloud.study.base import Count, KeyProblem, Positive, Whole, as_list
from paleocloud.study.inputs import AnyMask
from paleocloud.study.reconstruct import Sampled, Stepped
from paleocloud.study.validate import USUAL_FOLDS, RecordChecks


class Settings(Sampled, Stepped):
    start: str
    """The ensemble field at the oldest step, or the name of a time-slice result in the store."""
    end: str
    """The same at the youngest step."""
    start_sd: Positive | None = None
    """The field's standard deviation about the start's weighted mean; by default a result's own, or 5 °C,
    or in other units 5 times the usual error."""
    end_sd: Positive | None = None
    """The same at the end; by default half of that."""
    age_uncertainty: bool = True
    """Whether each sample's step is inferred from its age error or ensemble. With `calibrate` it measures
    the mean of its possible steps instead."""
    calibrate: bool = False
    """Whether to infer the size and autocorrelation of the records' errors, their offsets, their types'
    biases and the seasons' departures from the field. Use it for real records."""
    mask: AnyMask | None = None
    """A file, or `{ path, variable, invert }`, that is zero where cells do not count. It may change
    in time."""

    @property
    def needs_fields(self) -> bool:
        return False  # its boundary conditions may be results

    @property
    def at_sites(self) -> list[str]:
        return [self.start, self.end] if self.calibrate else []

    @model_validator(mode="before")
    @classmethod
    def _has_boundaries(cls, data: object) -> object:
        for key in ("start", "end"):
            if isinstance(data, dict) and data.get(key) is None:
                raise KeyProblem(key, "missing. Name an ensemble field or a time-slice result")
        return data

    def by_month(self, fields: Sequence[str], seasonal_records: bool) -> list[str]:
        """With `calibrate`, the seasons' departures are inferred from the records."""
        return [self.end] if seasonal_records and not self.calibrate else []

    def observed(self, fields: Sequence[str]) -> dict[str, str | None]:
        return {(self.field or ["temperature"])[0]: self.end if self.end in fields else None}


class Checks(RecordChecks):
    field: str | None = None
    """The truth of the pseudo-proxy experiments."""
    folds: Annotated[Whole, Field(ge=2)] | None = None
    """Records are withheld in this many groups, a cell's together; by default 5, or none if
    `field` is set."""
    block_deg: Positive | None = None
    """Records are also withheld by boxes of this many degrees, which takes as long again."""
    repeats: Count = 1
    """How often each experiment is run, with new noise."""
    steps: Annotated[list[Count], BeforeValidator(as_list), Field(min_length=1)] = [500, 200]
    """The experiments' steps, in years."""
    noise: Annotated[list[Positive], BeforeValidator(as_list), Field(min_length=1)] = [1, 2]
    """Their proxies' errors."""
    samples: tuple[Count, Count] = (77, 209)
    """Samples in the first and last step of 500 years; steps of 200 have two thirds as many."""
    draws: Annotated[Whole, Field(ge=20)] = 200
    """The length of the chain of an experiment or a fold."""

    @property
    def fold_count(self) -> int:
        return self.folds or (USUAL_FOLDS if self.block_deg or not self.field else 0)
