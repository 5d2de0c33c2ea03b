"""The `[validate]` section."""

from typing import Annotated, ClassVar

from pydantic import BeforeValidator, Field

from paleocloud.study.base import Count, MethodSection, Number, Positive, Whole, Years, as_list

_LINEAR = ("reduced-space", "kalman")


class Validate(MethodSection):
    """`[validate]`: experiments that measure skill on what the method has not seen."""

    TITLE: ClassVar = "validate"
    FOR: ClassVar = {
        ("design",): ("fraction", "realisations", "random_networks"),
        ("design", *_LINEAR): ("years",),
        _LINEAR: ("folds",),
        (*_LINEAR, "space-time"): ("field",),
        ("time-slice",): ("twins", "compare"),
        ("time-slice", "space-time"): ("repeats",),
        ("space-time",): ("steps", "noise", "samples", "draws"),
    }

    years: Years | None = None
    """The years that a design holds out, by default the earliest `fraction`; or those compared
    with `field`, by default all."""
    fraction: Annotated[Number, Field(gt=0, lt=1)] = 1 / 3
    """The share of the years to hold out."""
    realisations: Count = 100
    """Draws of the pseudo-proxies' noise."""
    random_networks: Count = 100
    """Random networks of the same size to compare with."""
    folds: Annotated[Whole, Field(ge=2)] = 5
    """Records are withheld in this many groups, a cell's together."""
    field: str | None = None
    """An instrumental field to compare with; for `space-time`, the truth of the experiments."""
    twins: Annotated[Whole, Field(ge=0)] | None = None
    """How many members serve in turn as the truth; by default all."""
    compare: bool = False
    """Whether to test all six process models."""
    repeats: Count = 1
    """How often each twin or experiment is run, with new noise."""
    steps: Annotated[list[Count], BeforeValidator(as_list), Field(min_length=1)] = [500, 200]
    """The experiments' steps, in years."""
    noise: Annotated[list[Positive], BeforeValidator(as_list), Field(min_length=1)] = [1, 2]
    """Their proxies' errors."""
    samples: tuple[Count, Count] = (77, 209)
    """Samples in the first and last step of 500 years; steps of 200 have two thirds as many."""
    draws: Annotated[Whole, Field(ge=20)] = 200
    """The length of an experiment's chain."""
