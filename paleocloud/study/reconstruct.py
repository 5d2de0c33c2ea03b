"""The `[reconstruct]` section."""

from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from paleocloud.study.base import (
    Count,
    KeyProblem,
    MethodSection,
    Name,
    Number,
    Positive,
    Section,
    Whole,
    Years,
    as_list,
)
from paleocloud.study.inputs import AnyMask, AnyRegion
from paleocloud.study.proxies import Season

_LINEAR = ("reduced-space", "kalman")
_BAYESIAN = ("time-slice", "space-time")
Each = BeforeValidator(as_list)


def _oldest_first(pair: tuple[int, int]) -> tuple[int, int]:
    return max(pair), min(pair)


class Linear(Section):
    """A record's proxy model: value = intercept + slope × the field in its season, with an error."""

    slope: Number
    """Proxy units for each of the field's."""
    intercept: Number = 0
    """The value where the field is zero."""
    error: Positive | None = None
    """Its standard deviation; by default the record's own."""
    season: Season | None = None
    """By default the record's own."""


class Shrinkage(Section):
    """Fixed parameters of the shrinkage covariance."""

    alpha: Annotated[Number, Field(ge=0, le=0.999)]
    """The weight of the ensemble's own correlation, against the Matérn one."""
    range_deg: Annotated[list[Annotated[Number, Field(gt=0, le=360)]], Each]
    """The Matérn range: one, or one for each field."""
    angle_deg: Annotated[list[Annotated[Number, Field(ge=0, le=90)]], Each] = [45]
    """Its anisotropy; under 45 correlations reach further east than north."""


class Reconstruct(MethodSection):
    """`[reconstruct]`: what the climate was."""

    TITLE: ClassVar = "reconstruct"
    FOR: ClassVar = {
        _LINEAR: ("realisations", "proxy_fraction", "summer_month"),
        (*_LINEAR, "space-time"): ("step", "bin_errors"),
        ("reduced-space",): ("modes",),
        ("kalman",): (
            "localisation_km", "sample_size", "members", "proxy_model", "calibration",
            "calibration_years", "min_overlap", "seasons", "linear",
        ),
        _BAYESIAN: ("chains", "draws", "warmup"),
        ("time-slice",): ("process", "covariance", "shrinkage", "penalty", "calibrate", "observes"),
        ("space-time",): ("start", "end", "start_sd", "end_sd", "offsets", "age_uncertainty", "mask"),
    }  # fmt: skip

    method: Literal["reduced-space", "kalman", "time-slice", "space-time"] = "reduced-space"
    """Which method to use."""
    field: Annotated[list[Name], Each] = []
    """The field to reconstruct, by default the first. `kalman` takes a list, of which the proxies
    observe the first, and so does `time-slice`. For `space-time` it names the output."""
    years: Years | None = None
    """The first and last step, in years CE; by default those of the proxies. For `time-slice`,
    the window in which samples count."""
    ages: Annotated[tuple[Whole, Whole], AfterValidator(_oldest_first)] | None = None
    """The same in years before 1950."""
    step: Count | None = None
    """Years between steps; by default the proxies' own spacing."""
    max_distance_km: Positive | None = None
    """How far a record may be from the nearest valid cell; by default that cell's diagonal."""
    check_footing: bool = True
    """Whether to stop if the proxies look absolute and the field like anomalies, or the reverse."""
    indices: dict[str, AnyRegion] = {}
    """Area means to give beside that of the whole field, such as `{ enso = "nino34" }`."""
    bin_errors: Literal["independent", "shared"] | None = None
    """Whether a record's samples in one step average their errors away, or share one. They share it
    by default only in the Shakun workbook."""
    summer_month: Literal["local", "august"] = "local"
    """Whether summer records in the south sense their own summer, or August as Chen (2025) has it."""
    realisations: Annotated[Whole, Field(ge=0)] | None = None
    """Draws of ages, records and prior members; by default 100 if any of them is uncertain."""
    proxy_fraction: Annotated[Number, Field(gt=0, le=1)] = 1
    """The share of the records that each realisation uses."""
    modes: Count = 20
    """The EOFs to keep."""
    localisation_km: Positive | None = None
    """Half-width of the Gaspari-Cohn taper; by default there is none."""
    sample_size: Annotated[Whole, Field(ge=3)] | None = None
    """Prior members in each realisation; by default all."""
    members: Annotated[Whole, Field(ge=0)] = 0
    """How many posterior members to store."""
    proxy_model: Literal["direct", "calibrated"] | None = None
    """By default a record is calibrated if its units are not the field's."""
    calibration: str | None = None
    """The field to calibrate on; by default the one observed."""
    calibration_years: Years | None = None
    """The years to calibrate on; by default all that overlap."""
    min_overlap: Annotated[Whole, Field(ge=4)] = 15
    """The years of overlap that a calibration needs."""
    seasons: list[Season] = []
    """Seasons to try beside each record's own; the best correlated is used."""
    linear: dict[str, Linear] = {}
    """Given proxy models, by the name of a record or a proxy type."""
    chains: Count = 4
    """Markov chains."""
    draws: Annotated[Whole, Field(ge=10)] | None = None
    """Draws kept from each; by default 1,000."""
    warmup: Count | None = None
    """Draws that each first spends on tuning; by default 200 for `time-slice`, 150 for `space-time`."""
    process: Literal["regression", "gaussian", "kernel"] = "regression"
    """The prior's mean: a weighted mean of the members, their plain mean, or one of them."""
    covariance: Literal["shrinkage", "glasso"] = "shrinkage"
    """How the ensemble's covariance is regularised."""
    shrinkage: Shrinkage | None = None
    """Fixed parameters; by default a set is fitted to each member, and the choice is sampled."""
    penalty: Positive = 0.3
    """The glasso penalty, in the field's units squared."""
    calibrate: bool = True
    """Whether to infer a factor on the prior's spread and an extra error; `false` is the thesis's model."""
    observes: dict[str, str] = {}
    """For several fields, a pattern for the file, proxy type or name of each one's records, such as
    `{ mtwa = "warm*" }`; by default a proxy type that is the field's name."""
    start: str | None = None
    """The ensemble field at the oldest step, or the name of a time-slice result in the store."""
    end: str | None = None
    """The same at the youngest step."""
    start_sd: Positive | None = None
    """The field's standard deviation about the start's weighted mean; by default 5, or a result's own."""
    end_sd: Positive | None = None
    """The same at the end; by default 2.5."""
    offsets: bool | list[str] | None = None
    """Whether records have unknown offsets, or the names of those that do; by default only in the
    Shakun workbook."""
    age_uncertainty: bool = True
    """Whether each sample's step is inferred from its age error or ensemble."""
    mask: AnyMask | None = None
    """A file, or `{ path, variable, invert }`, that is zero where cells do not count. It may change
    in time."""

    @model_validator(mode="after")
    def _consistent(self) -> "Reconstruct":
        if self.years and self.ages:
            raise KeyProblem("ages", "years is set too. Keep one")
        for key in ("start", "end") if self.method == "space-time" else ():
            if getattr(self, key) is None:
                raise KeyProblem(key, "missing. Name an ensemble field or a time-slice result")
        if len(self.field) > 1 and self.method in ("reduced-space", "space-time"):
            raise KeyProblem(
                "field", 'this method takes one field. Use method = "kalman" for several'
            )
        if len(set(self.field)) < len(self.field):
            raise KeyProblem("field", "a field is named twice. Name each once")
        return self
