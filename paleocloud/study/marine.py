"""A user's own model of a marine proxy."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from paleocloud.study.base import KeyProblem, Number, Positive, Section


class MarineModel(Section):
    """`[[proxies.models]]`: value = intercept + slope × °C, from coefficients or from core tops."""

    proxy: str
    """The proxy type that it is for."""
    species: str | None = None
    """The species that it is for; by default all."""
    logarithmic: bool | None = None
    """Whether the left side is the value's natural logarithm; by default only for Mg/Ca."""
    slope: Number | None = None
    """For each °C."""
    intercept: Number = 0
    """At 0 °C. For δ18O the left side is the calcite's less the seawater's, both as VPDB."""
    error: Positive | None = None
    """A sample's standard deviation about that line."""
    shared_error: Annotated[Number, Field(ge=0)] = 0
    """The line's own error, which its records share."""
    core_tops: str | None = None
    """In place of coefficients, a table with `lat`, `lon`, the value and the temperature; it may
    have `species` and `d18osw` (VSMOW) too."""
    value: str = "value"
    """That table's column of values."""
    temperature: str = "temperature"
    """Its column of temperatures, in °C."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        set_keys = {"slope", "intercept", "error", "shared_error"} & set(self.changed())
        if self.core_tops and set_keys:
            raise KeyProblem(min(set_keys), "core_tops is set too. Keep one")
        for key in () if self.core_tops else ("slope", "error"):
            if not getattr(self, key):
                raise KeyProblem(key, "missing or zero. Give slope and error, or core_tops")
        return self
