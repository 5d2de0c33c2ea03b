"""The `[design]` section."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from paleocloud.study.base import Count, KeyProblem, Number, Positive, Section, Whole, as_list
from paleocloud.study.inputs import AnyRegion


class Target(Section):
    """A field, or its area mean, that the network should tell about."""

    field: str
    """The name of a field."""
    mean_over: AnyRegion | None = None
    """A region, to target the field's area mean there."""
    weight: Positive = 1
    """Its share among several targets, each of which is first scaled by its own variance."""


def _targets(value: Any) -> Any:
    return [{"field": item} if isinstance(item, str) else item for item in as_list(value)]


class Design(Section):
    """`[design]`: where to sample next."""

    method: Literal["ensemble"] = "ensemble"
    """Which method to use."""
    target: Annotated[list[Target], BeforeValidator(_targets)] = []
    """Field names or `{ field, mean_over, weight }` tables; by default the first field."""
    proxy_model: Literal["direct", "linear", "coral-d18o", "coral-srca"] = "direct"
    """What a record measures."""
    proxy_fields: Annotated[list[str], BeforeValidator(as_list), Field(max_length=2)] = []
    """The fields that the proxy model reads, in place of its defaults."""
    a1: Number | None = None
    """The proxy model's slope on its first field, for sites without their own."""
    a2: Number | None = None
    """Its slope on the second field."""
    snr: Positive | None = None
    """Signal-to-noise ratio, in standard deviations, for sites without their own snr or error."""
    error: Positive | None = None
    """A record's error as a standard deviation in the proxy's units, in place of `snr`."""
    count: Count | None = None
    """How many records to add; 10 if there is no `budget` either."""
    budget: Positive | None = None
    """The most that the picks' `cost` may add up to."""
    replicates: bool = True
    """Whether a site may be sampled again."""
    record_lengths: bool = True
    """Whether the sites' `first_year` and `last_year` limit what their records inform."""
    localisation_km: Positive | None = None
    """Half-width of the Gaspari-Cohn taper; by default there is none."""
    realisations: Annotated[Whole, Field(ge=0)] = 1000
    """Bootstrap realisations; 0 uses the whole record once."""
    sample_size: Annotated[Whole, Field(ge=3)] | None = None
    """Time steps in a realisation; by default two thirds of the record."""

    @model_validator(mode="after")
    def _consistent(self) -> "Design":
        if self.snr is not None and self.error is not None:
            raise KeyProblem("error", "snr is set too. Keep one")
        for key in ("a1", "a2"):
            if self.proxy_model == "direct" and getattr(self, key) is not None:
                raise KeyProblem(key, 'the direct model has no slope. Set proxy_model = "linear"')
        return self

    @property
    def most_picks(self) -> int | None:
        return self.count or (None if self.budget else 10)
