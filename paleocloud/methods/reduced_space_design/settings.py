"""The reduced-space design's keys."""

from typing import Annotated

from pydantic import BeforeValidator

from paleocloud.study.base import Count, as_list
from paleocloud.study.design import ProxyDesign
from paleocloud.study.inputs import AnyRegion
from paleocloud.study.validate import DesignChecks


class Settings(ProxyDesign):
    modes: Count = 80
    """The EOFs to keep."""
    indices: list[AnyRegion] = []
    """More regions whose mean's error is followed as the network grows."""
    exact: Annotated[list[Count], BeforeValidator(as_list)] = []
    """Network sizes for which to search every network."""


Checks = DesignChecks
