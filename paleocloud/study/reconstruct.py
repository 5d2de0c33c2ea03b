"""The `[reconstruct]` section."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from paleocloud.study.base import (
    Count,
    KeyProblem,
    Number,
    Positive,
    Section,
    Whole,
    Years,
    as_list,
)
from paleocloud.study.inputs import AnyRegion
from paleocloud.study.proxies import Season

_LINEAR = ("reduced-space", "kalman")
_FOR = {
    ("reduced-space",): ("modes",),
    ("kalman",): (
        "localisation_km", "sample_size", "members", "proxy_model", "calibration", "calibration_years",
        "min_overlap", "seasons", "linear",
    ),
    _LINEAR: ("realisations", "proxy_fraction", "bin_errors", "summer_month"),
}  # fmt: skip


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


class Reconstruct(Section):
    """`[reconstruct]`: what the climate was."""

    method: Literal["reduced-space", "kalman"] = "reduced-space"
    """Which method to use."""
    field: Annotated[list[str], BeforeValidator(as_list)] = []
    """The field to reconstruct, by default the first. `kalman` takes a list, of which the proxies
    observe the first."""
    years: Years | None = None
    """The first and last step, in years CE; by default those of the proxies."""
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
    bin_errors: Literal["independent", "shared"] = "independent"
    """Whether a record's samples in one step average their errors away, or share one."""
    summer_month: Literal["local", "august"] = "local"
    """Whether summer records in the south sense their own summer, or August as Chen (2025) has it."""
    realisations: Annotated[Whole, Field(ge=0)] | None = None
    """Draws of ages, records and prior members; by default 100 if any of them is uncertain."""
    proxy_fraction: Annotated[Number, Field(gt=0, le=1)] = 1
    """The share of the records that each realisation uses."""
    modes: Count = 20
    """`reduced-space`: the EOFs to keep."""
    localisation_km: Positive | None = None
    """`kalman`: half-width of the Gaspari-Cohn taper; by default there is none."""
    sample_size: Annotated[Whole, Field(ge=3)] | None = None
    """`kalman`: prior members in each realisation; by default all."""
    members: Annotated[Whole, Field(ge=0)] = 0
    """`kalman`: how many posterior members to store."""
    proxy_model: Literal["direct", "calibrated"] | None = None
    """`kalman`: by default a record is calibrated if its units are not the field's."""
    calibration: str | None = None
    """`kalman`: the field to calibrate on; by default the one observed."""
    calibration_years: Years | None = None
    """`kalman`: the years to calibrate on; by default all that overlap."""
    min_overlap: Annotated[Whole, Field(ge=4)] = 15
    """`kalman`: the years of overlap that a calibration needs."""
    seasons: list[Season] = []
    """`kalman`: seasons to try beside each record's own; the best correlated is used."""
    linear: dict[str, Linear] = {}
    """`kalman`: given proxy models, by the name of a record or a proxy type."""

    @model_validator(mode="after")
    def _consistent(self) -> "Reconstruct":
        if self.years and self.ages:
            raise KeyProblem("ages", "years is set too. Keep one")
        if len(self.field) > 1 and self.method == "reduced-space":
            raise KeyProblem(
                "field", 'this method takes one field. Use method = "kalman" for several'
            )
        if len(set(self.field)) < len(self.field):
            raise KeyProblem("field", "a field is named twice. Name each once")
        return self

    def as_used(self) -> tuple["Reconstruct", list[str]]:
        """The section without the keys that its method has no use for, and those keys."""
        return self.without(
            {key for methods, keys in _FOR.items() if self.method not in methods for key in keys}
        )
