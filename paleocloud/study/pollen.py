"""The `[pollen]` section."""

from typing import Annotated

from pydantic import Field

from paleocloud.study.base import Number, Section


class PollenSpec(Section):
    """`[pollen]`: taxon presences for `time-slice`, in place of `[proxies]`."""

    fossil: str
    """A table with `name`, `lat`, `lon` and a column for each taxon."""
    modern: str
    """A table with the climate and the same taxa."""
    climate: tuple[str, str]
    """The modern table's columns for the two reconstructed fields, in their order and units."""
    threshold: Annotated[Number, Field(ge=0)] = 0
    """A taxon is present where its value is above this."""
    thin: Annotated[Number, Field(ge=0)] = 0.3
    """In a sample, a taxon is left out if its niche is within this Mahalanobis distance of a narrower one."""
    absences: bool = False
    """Whether a taxon's absence from a fossil sample counts too, as it should if the modern samples
    are of the same kind. The thesis counts presences alone."""
    joint: bool = False
    """Whether the fossils inform the taxa's responses too. This is far slower."""
    score: tuple[str, str] | None = None
    """The columns on which `[validate]` scores local estimates; by default `climate`."""

    def inputs(self) -> list[str]:
        return [self.fossil, self.modern]
