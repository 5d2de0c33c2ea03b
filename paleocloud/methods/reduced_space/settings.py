"""The reduced-space reconstruction's keys."""

from paleocloud.study.base import Count
from paleocloud.study.reconstruct import Linear
from paleocloud.study.validate import LinearChecks


class Settings(Linear):
    modes: Count = 20
    """The EOFs to keep."""


Checks = LinearChecks
