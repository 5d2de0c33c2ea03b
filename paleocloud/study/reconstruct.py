"""The `[reconstruct]` section."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from paleocloud.study.base import (
    Ages,
    Count,
    Each,
    KeyProblem,
    MethodSection,
    Name,
    Number,
    Positive,
    Section,
    Whole,
    Years,
)
from paleocloud.study.inputs import AnyRegion, Region
from paleocloud.study.proxy_models import ProxyModels


class Reconstruct(MethodSection):
    """`[reconstruct]`: what the climate was."""

    TITLE: ClassVar = "reconstruct"
    SEVERAL_FIELDS: ClassVar[bool] = False

    method: str = ""
    """Which method to use."""

    field: Annotated[list[Name], Each] = []
    """The field to reconstruct, by default the first. `kalman` and `time-slice` take a list. For
    `space-time` it names the output."""
    years: Years | None = None
    """The first and last step, in years CE; by default those of the proxies. For `time-slice`,
    the window in which samples count."""
    ages: Ages | None = None
    """The same in years before 1950."""
    max_distance_km: Positive | None = None
    """How far a record may be from the nearest valid cell; by default that cell's diagonal."""
    check_footing: bool = True
    """Whether to stop if the proxies and the field have different baselines, absolute and anomaly."""
    indices: dict[str, AnyRegion] = {}
    """Area means to give beside that of the whole field, such as `{ enso = "nino34" }`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.years and self.ages:
            raise KeyProblem("ages", "years is set too. Keep one")
        if len(self.field) > 1 and not self.SEVERAL_FIELDS:
            raise KeyProblem(
                "field", 'this method takes one field. Use method = "kalman" for several'
            )
        if len(set(self.field)) < len(self.field):
            raise KeyProblem("field", "a field is named twice. Name each once")
        return self

    @property
    def needs_fields(self) -> bool:
        return True

    @property
    def regions(self) -> dict[str, Region | None]:
        """Those whose area means a result gives: the whole field, and then each index."""
        return {"": None, **self.indices}

    def by_month(self, fields: Sequence[str], seasonal_records: bool) -> list[str]:
        """Which of the study's fields the method needs month by month too."""
        return list(filter(None, self.observed(fields).values())) if seasonal_records else []

    @property
    def at_sites(self) -> list[str]:
        """The fields that are also wanted on their files' own grid."""
        return []

    def observed(self, fields: Sequence[str]) -> dict[str, str | None]:
        """What records may measure, each with the study's field of that quantity, if any."""
        return {name: name for name in self.field or fields[:1]}

    @property
    def takes_taxa(self) -> bool:
        """Whether indicator taxa enter the model themselves, and not as estimates of climate."""
        return False


class SeveralFields(Reconstruct):
    """A reconstruction of several fields together."""

    SEVERAL_FIELDS: ClassVar = True

    observes: dict[str, str] = {}
    """For several fields, a pattern for the file, proxy type or name of each one's records, such as
    `{ mtwa = "warm*" }`. By default a record observes the field that its proxy type names, or else
    that of its realm (sea or air) and season, or else the first."""


class Stepped(Reconstruct):
    """A reconstruction through time."""

    step: Count | None = None
    """Years between steps; by default the spacing of the median record."""
    bin_errors: Literal["independent", "shared"] | None = None
    """Whether a record's samples in one step average their errors away, or share one. By default
    they share it where their format implies that."""
    offsets: bool | list[str] | None = None
    """Whether records have unknown offsets, or the names of those that do; by default those that
    are marked as anomalies, or whose format implies one."""


class Linear(ProxyModels, Stepped):
    """A reconstruction that updates one Gaussian prior at every step."""

    calibrate: bool = False
    """Whether to fit the errors and the prior's spread to the data, and to let each sample inform
    the years that it spans. Use it for real records."""
    centre_members: bool | None = None
    """Whether each run of the prior is taken about its own mean; by default with `calibrate`."""
    reference_years: Years | None = None
    """Give results as anomalies from their mean over these years CE."""
    summer_month: Literal["local", "august"] = "local"
    """Whether summer records in the south sense their own summer, or August as Chen (2025) has it."""
    realisations: Annotated[Whole, Field(ge=0)] | None = None
    """Draws of ages, records and prior members; by default 100 if any of them is uncertain.
    With `calibrate`, by default an age error lengthens the span of years that a sample informs instead."""
    proxy_fraction: Annotated[Number, Field(gt=0, le=1)] = 1
    """The share of the records that each realisation uses."""

    def by_month(self, fields: Sequence[str], seasonal_records: bool) -> list[str]:
        if not (seasonal_records or self.seasons or any(m.season for m in self.linear.values())):
            return []
        others = (self.calibration, self.moisture, self.calibration_moisture)
        return [*self.observed(fields), *filter(None, others)]

    @model_validator(mode="after")
    def _has_moisture(self) -> Self:
        has_slope = any(model.moisture_slope for model in self.linear.values())
        if (has_slope or self.proxy_model == "bilinear") and not self.moisture:
            raise KeyProblem("moisture", "missing. A bilinear model needs a field of moisture")
        return self


class Sampled(Section):
    """The keys of a method that runs Markov chains."""

    chains: Count = 4
    """Markov chains."""
    draws: Annotated[Whole, Field(ge=10)] | None = None
    """Draws kept from each; by default 1,000, or 2,000 for `space-time` with over 40 steps."""
    warmup: Count | None = None
    """Draws that each first spends on tuning; by default 200 for `time-slice`, 150 for `space-time`."""
    errors: Literal["gaussian", "student-t"] = "gaussian"
    """The records' errors. Student's t, with 4 degrees of freedom, gives a gross error little weight."""
