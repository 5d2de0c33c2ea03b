"""The ensemble design's keys."""

from paleocloud.study.base import Positive
from paleocloud.study.design import ProxyDesign, Resampled
from paleocloud.study.validate import DesignChecks


class Settings(Resampled, ProxyDesign):
    localisation_km: Positive | None = None
    """Half-width of the Gaspari-Cohn taper; by default there is none."""


Checks = DesignChecks
