"""The ensemble design's keys."""

from typing import Self

from pydantic import model_validator

from paleocloud.study.base import KeyProblem, Name, Positive
from paleocloud.study.design import ProxyDesign, Resampled
from paleocloud.study.validate import DesignChecks


class Settings(Resampled, ProxyDesign):
    given: Name | None = None
    """A published reconstruction to design on, in place of `[fields]`."""
    proxy_type: str | None = None
    """With `given`: new records are like its records of this type (`d18O`), archive (`coral`) or both
    (`coral d18O`), and are picked only where that archive is found. A type may end in a species."""
    localisation_km: Positive | None = None
    """Half-width of the Gaspari-Cohn taper; by default there is none."""

    @property
    def needs_fields(self) -> bool:
        return not self.given

    def on_cells(self, lists_new_sites: bool | None) -> bool:
        if self.given and not self.candidates:
            return not lists_new_sites
        return super().on_cells(lists_new_sites)

    @model_validator(mode="after")
    def _fits_what_is_given(self) -> Self:
        if self.proxy_type and not self.given:
            raise KeyProblem("proxy_type", "only a design with `given` uses it. Remove it")
        if self.given and len(self.target) > 1:
            raise KeyProblem("target", "a design with `given` has one. Remove the others")
        return self


Checks = DesignChecks
