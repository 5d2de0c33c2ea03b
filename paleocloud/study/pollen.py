"""The `[pollen]` section."""

from typing import Annotated, Literal

from pydantic import Field

from paleocloud.study.base import Number, Section


class PollenSpec(Section):
    """`[pollen]`: taxon presences for `time-slice`, in place of `[proxies]`."""

    fossil: str
    """Tables of samples with their sites, taxa and any ages: a path, URL or glob. See
    [pollen files](pollen.md)."""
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
    places: dict[
        str,
        tuple[Annotated[Number, Field(ge=-90, le=90)], Annotated[Number, Field(ge=-360, le=360)]],
    ] = {}
    """`[lat, lon]` of each site whose file states none, by its name or else the file's, without
    the ending."""
    age: str | None = None
    """The column or chronology that dates the fossil samples, where there are several."""
    time_units: Literal["CE", "BP", "ka"] | None = None
    """How that column counts, where its heading does not say."""
    sheet: str | None = None
    """The fossil table's sheet, where several of a workbook could be it."""
    modern_sheet: str | None = None
    """The same for the modern table."""
    encoding: str | None = None
    """The code page of text files that are not Unicode."""

    def inputs(self) -> list[str]:
        return [self.fossil, self.modern]
