"""The `[pollen]` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from paleocloud.messages import Notes, listing
from paleocloud.study.base import Count, Each, Input, KeyProblem, Number
from paleocloud.study.reconstruct import Reconstruct

Columns = Annotated[tuple[str, ...], Each, Field(min_length=1)]
_OWN_KEYS = {
    "thesis": {"threshold", "absences", "thin", "joint"},
    "pitm": {"threshold", "absences", "block_deg"},
    "analogues": {"analogues", "block_deg"},
    "wa-pls": {"components", "block_deg"},
}


class PollenSpec(Input):
    """`[pollen]`: fossil and modern pollen, in place of `[proxies]`."""

    fossil: str
    """Tables of samples with their sites, taxa and any ages: a path, URL or glob. See
    [pollen files](pollen.md)."""
    modern: str
    """A table with the climate and the same taxa."""
    climate: Columns
    """The modern table's columns for the reconstructed fields, in their units. They go to the fields
    of the same names, and else in order. `pitm` takes two."""
    transfer: Literal["pitm", "analogues", "wa-pls"] = "pitm"
    """The transfer function: indicator taxa, from presences; or modern analogues or WA-PLS, from
    percentages."""
    block_deg: Annotated[Number, Field(ge=0.01, le=180)] = 10
    """The side of the blocks by which modern samples are withheld, to find the errors."""
    analogues: Annotated[Count, Field(le=100)] | None = None
    """How many analogues are averaged; by default the best number up to 20."""
    components: Annotated[Count, Field(le=20)] | None = None
    """How many components WA-PLS has; by default the best number up to 5."""
    threshold: Annotated[Number, Field(ge=0)] = 0
    """For `pitm`, a taxon is present where its value is above this."""
    thin: Annotated[Number, Field(ge=0)] = 0.3
    """In the thesis's model, a sample's taxon is left out if its niche is within this Mahalanobis
    distance of a narrower one."""
    absences: bool = False
    """For `pitm`, whether a taxon's absence from a fossil sample counts too, as it should if the
    modern samples are of the same kind and size."""
    joint: bool = False
    """In the thesis's model, whether the fossils inform the taxa's responses too. This is far slower."""
    score: Columns | None = None
    """The columns on which `local_skill` scores the transfer function; by default `climate`."""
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

    @model_validator(mode="after")
    def _enough_columns(self) -> Self:
        for key, columns in (("climate", self.climate), ("score", self.score or self.climate)):
            if len(set(columns)) < len(columns):
                raise KeyProblem(key, "a column is named twice. Name each once")
            if self.transfer == "pitm" and len(columns) != 2:
                raise KeyProblem(
                    key, 'pitm takes two columns. Name two, or set transfer = "analogues"'
                )
        return self

    def as_taxa(self, settings: Reconstruct | None) -> bool:
        """Whether this is the thesis's model, whose data are the taxa themselves."""
        return self.transfer == "pitm" and bool(settings and settings.takes_taxa)

    def note_unused(self, thesis: bool, notes: Notes) -> None:
        others = set().union(*_OWN_KEYS.values()) - _OWN_KEYS["thesis" if thesis else self.transfer]
        if unused := [key for key in self.changed() if key in others]:
            which: str = self.transfer
            if which == "pitm":
                which = "The thesis's pitm" if thesis else "Calibrated pitm"
            notes.warn(f"{which} does not use these keys of [pollen]: {listing(unused)}.")

    def inputs(self) -> list[str]:
        return [self.fossil, self.modern]
