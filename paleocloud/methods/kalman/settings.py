"""The Kalman reconstruction's keys."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

from pydantic import Field

from paleocloud.study.base import (
    Positive,
    Whole,
)
from paleocloud.study.proxy_models import ProxyModels
from paleocloud.study.reconstruct import Linear
from paleocloud.study.validate import LinearChecks


class Settings(ProxyModels, Linear):
    SEVERAL_FIELDS: ClassVar = True

    localisation_km: Positive | None = None
    """Half-width of the Gaspari-Cohn taper; by default there is none."""
    sample_size: Annotated[Whole, Field(ge=3)] | None = None
    """Prior members in each realisation; by default all."""
    members: Annotated[Whole, Field(ge=0)] = 0
    """How many posterior members to store."""

    def by_month(self, fields: Sequence[str], seasonal_records: bool) -> list[str]:
        asked = bool(self.seasons) or any(model.season for model in self.linear.values())
        observed = super().by_month(fields, seasonal_records or asked)
        return [*observed, self.calibration] if observed and self.calibration else observed


Checks = LinearChecks
