"""The Kalman reconstruction's keys."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from paleocloud.study.base import (
    KeyProblem,
    Positive,
    Whole,
)
from paleocloud.study.reconstruct import Linear, SeveralFields
from paleocloud.study.validate import LinearChecks


class Settings(SeveralFields, Linear):
    localisation_km: Positive | None = None
    """Half-width of the Gaspari-Cohn taper; by default there is none."""
    sample_size: Annotated[Whole, Field(ge=3)] | None = None
    """Prior members in each realisation; by default all."""
    members: Annotated[Whole, Field(ge=0)] = 0
    """How many joint draws of the whole field to store. `paleocloud.draws` makes them on demand instead."""
    prior_window: Annotated[Whole, Field(ge=3)] | None = None
    """For a transient run: each step's prior is the field within so many years, centred on it.
    With `calibrate` that gives its mean, and the departures from those means give one covariance."""

    @model_validator(mode="after")
    def _one_kind_of_prior(self) -> Self:
        if self.prior_window and self.sample_size:
            raise KeyProblem("prior_window", "sample_size needs one prior for all steps. Keep one")
        if self.calibrate and self.sample_size:
            raise KeyProblem(
                "sample_size", "calibrate allows for the prior's sampling error. Keep one"
            )
        return self


Checks = LinearChecks
