"""The `[validate]` section."""

from typing import Annotated

from pydantic import Field

from paleocloud.study.base import Count, Number, Section, Whole, Years


class Validate(Section):
    """`[validate]`: experiments that measure skill on what the method has not seen."""

    years: Years | None = None
    """Designs: the first and last year to hold out; by default the earliest `fraction`."""
    fraction: Annotated[Number, Field(gt=0, lt=1)] = 1 / 3
    """Designs: the share of the years to hold out."""
    realisations: Count = 100
    """Designs: draws of the pseudo-proxies' noise."""
    random_networks: Count = 100
    """Designs: random networks of the same size to compare with."""
    folds: Annotated[Whole, Field(ge=2)] = 5
    """`reduced-space` and `kalman`: records are withheld in this many groups, a cell's together."""
    field: str | None = None
    """`reduced-space` and `kalman`: an instrumental field to compare with, over `years` or all
    that overlap."""
