"""The `[validate]` section."""

from typing import Annotated, ClassVar

from pydantic import Field

from paleocloud.study.base import Count, MethodSection, Number, Positive, Whole, Years


class Validate(MethodSection):
    """`[validate]`: experiments that measure skill on what the method has not seen."""

    TITLE: ClassVar = "validate"


class DesignChecks(Validate):
    years: Years | None = None
    """The years to hold out; by default the earliest `fraction`."""
    fraction: Annotated[Number, Field(gt=0, lt=1)] = 1 / 3
    """The share of the years to hold out."""
    realisations: Count = 100
    """Draws of the pseudo-proxies' noise."""
    random_networks: Count = 100
    """Random networks of the same size to compare with."""


class LinearChecks(Validate):
    field: str | None = None
    """An instrumental field to compare with."""
    years: Years | None = None
    """The years to compare; by default all."""
    folds: Annotated[Whole, Field(ge=2)] = 5
    """Records are withheld in this many groups, a cell's together."""

    block_deg: Positive = 30
    """They are also withheld by regions: boxes of this many degrees."""
