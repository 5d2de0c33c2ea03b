"""The `[design]` section."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from paleocloud.study.base import (
    Ages,
    Count,
    KeyProblem,
    MethodSection,
    Number,
    Positive,
    Section,
    Whole,
    Years,
    as_list,
)
from paleocloud.study.inputs import AnyMask, AnyRegion

NOISE_KEYS = ("snr", "error", "error_fraction")
SampleSize = Annotated[Whole, Field(ge=3)]


class Noisy(Section):
    """A section that may state the records' error, in one of three ways."""

    snr: Positive | None = None
    """Signal-to-noise ratio, in standard deviations."""
    error: Positive | None = None
    """A record's error as a standard deviation, in the proxy's units."""
    error_fraction: Positive | None = None
    """A record's error variance as a fraction of its signal's: 1/snr²."""

    @model_validator(mode="after")
    def _one_way(self) -> "Noisy":
        set_keys = [key for key in NOISE_KEYS if getattr(self, key) is not None]
        if len(set_keys) > 1:
            raise KeyProblem(set_keys[1], f"{set_keys[0]} is set too. Keep one")
        return self

    @property
    def noise(self) -> tuple[str, float] | None:
        """("snr", value) or ("error", value), if the section says."""
        if self.error_fraction:
            return "snr", self.error_fraction**-0.5
        return ("error", self.error) if self.error else ("snr", self.snr) if self.snr else None


class Target(Noisy):
    """A field, or its area mean, that the network should tell about. Errors are for `stations`."""

    field: str
    """The name of a field."""
    mean_over: AnyRegion | None = None
    """A region, to target the field's area mean there."""
    years: Years | None = None
    """With `given`: the period, CE, whose mean is the target. By default it is the typical step."""
    ages: Ages | None = None
    """The same in years before 1950."""
    less_years: Years | None = None
    """A period, CE, whose mean is taken from that, to target their difference."""
    less_ages: Ages | None = None
    """The same in years before 1950."""
    weight: Positive = 1
    """Its share among several targets, each of which is first scaled by its own variance."""

    @model_validator(mode="after")
    def _one_period(self) -> Self:
        for years, ages in (("years", "ages"), ("less_years", "less_ages")):
            if getattr(self, years) and getattr(self, ages):
                raise KeyProblem(ages, f"{years} is set too. Keep one")
        if (self.less_years or self.less_ages) and not (self.years or self.ages):
            raise KeyProblem("years", "missing. A difference needs both periods")
        return self


def _targets(value: Any) -> Any:
    return [{"field": item} if isinstance(item, str) else item for item in as_list(value)]


class Sweep(Section):
    """`[design.sweep]`: values to try one at a time, each with all else as it is."""

    snr: list[Positive] = []
    """For all sites alike."""
    error: list[Positive] = []
    """For all sites alike."""
    error_fraction: list[Positive] = []
    """For all sites alike."""
    sample_size: list[SampleSize] = []
    """Time steps in a realisation."""
    years: list[Years] = []
    """Periods, each as `[first, last]`."""

    def trials(self) -> list[tuple[str, Any]]:
        return [(key, value) for key in self.changed() for value in getattr(self, key)]


class Design(Noisy, MethodSection):
    """`[design]`: where to sample next. A site's own `snr` or `error` comes before the one here."""

    TITLE: ClassVar = "design"

    method: str = ""
    """Which method to use."""

    target: Annotated[list[Target], BeforeValidator(_targets)] = []
    """Field names or `{ field, mean_over, weight }` tables; by default the first field."""
    error_correlation: Annotated[Number, Field(ge=0, lt=1)] = 0
    """The correlation between the errors of two records in one cell."""
    error_correlation_km: Positive | None = None
    """The distance over which that falls by a factor of e; by default it does not fall."""
    count: Count | None = None
    """How many records to add; 10 if there is no `budget` either."""
    replicates: bool = True
    """Whether a site may be sampled again."""
    candidates: Literal["sites", "cells"] | None = None
    """`cells` makes every valid cell a candidate, beside the table's existing sites. That is the
    default for `stations` when no table lists a new site."""
    mask: AnyMask | None = None
    """A file, or `{ path, variable, invert }`, that is zero where no record can be added."""
    from_scratch: bool = False
    """Whether to design as if no record existed."""
    record_lengths: bool = True
    """Whether `first_year` and `last_year` limit what a site's record informs."""
    swaps: bool = False
    """Whether to exchange single picks afterwards, for as long as that explains more."""
    worth: bool | None = None
    """Whether to find what is lost without each existing record; by default, unless that needs a
    replay for each (localisation, short records)."""
    sweep: Sweep = Sweep()
    """Other errors, sample sizes and periods to design for."""

    @model_validator(mode="after")
    def _something_to_fall(self) -> Self:
        if self.error_correlation_km and not self.error_correlation:
            raise KeyProblem(
                "error_correlation_km",
                "it needs an error_correlation above 0. Set that, or remove it",
            )
        return self

    @property
    def needs_fields(self) -> bool:
        return True

    def on_cells(self, lists_new_sites: bool | None) -> bool:
        """Whether every valid cell is a candidate."""
        return self.candidates == "cells"


class ProxyDesign(Design):
    """A design of proxy records, each of which has a model and a cost."""

    proxy_model: Literal["direct", "linear", "coral-d18o", "coral-srca"] = "direct"
    """What a record measures."""
    proxy_fields: Annotated[list[str], BeforeValidator(as_list), Field(max_length=2)] = []
    """The fields that the proxy model reads, in place of its defaults."""
    a1: Number | None = None
    """The proxy model's slope on its first field, for sites without their own."""
    a2: Number | None = None
    """Its slope on the second field."""
    budget: Positive | None = None
    """The most that the picks' `cost` may add up to."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("a1", "a2"):
            if self.proxy_model == "direct" and getattr(self, key) is not None:
                raise KeyProblem(key, 'the direct model has no slope. Set proxy_model = "linear"')
        if any(target.noise for target in self.target):
            raise KeyProblem("target", "only stations takes an error a target. Set it in [design]")
        return self


class Resampled(Section):
    """The keys of a design that draws its time steps again and again."""

    realisations: Annotated[Whole, Field(ge=0)] = 1000
    """Bootstrap realisations; 0 uses the whole record once."""
    sample_size: SampleSize | None = None
    """Time steps in a realisation; by default two thirds of the record."""
