"""The `[validate]` section."""

from typing import Annotated, ClassVar

from pydantic import Field

from paleocloud.study.base import Count, MethodSection, Number, Positive, Whole, Years

USUAL_FOLDS = 5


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


class RecordChecks(Validate):
    """Cross-validation of a reconstruction's records: by cells, and by boxes of `block_deg`."""

    block_deg: Positive | None = None

    @property
    def fold_count(self) -> int | None:
        """How many folds those are dealt into: None for one each, and 0 for no cross-validation."""
        return None


class LinearChecks(RecordChecks):
    field: str | None = None
    """An instrumental field to verify on."""
    years: Years | None = None
    """The years of verification; by default all."""
    networks: list[Whole] | None = None
    """Years CE. The records that reach back to each are verified by themselves; by default up to four
    such networks, if many records start after the first step."""
    folds: Annotated[Whole, Field(ge=2)] = USUAL_FOLDS
    """Cross-validation withholds the records in this many groups, a cell's together."""
    block_deg: Positive = 30
    """They are also withheld by regions: boxes of this many degrees."""

    @property
    def fold_count(self) -> int:
        return self.folds
