"""Which of a pollen table's variables are taxa."""

import re
from collections.abc import Mapping, Sequence
from unicodedata import normalize

from paleocloud.readers.tables import cells
from paleocloud.readers.tables.header import Aliases, heading_key

DESCRIPTORS: Aliases = {
    "element": ("variable_element",),
    "units": ("unit", "variable_units"),
    "context": ("variable_context",),
    "group": ("ecological_group", "ecol_group_id"),
}
"""What Neotoma and Tilia say of each variable beside its name."""

_ABOUT_SAMPLE = re.compile(
    r"(age|depth|elev|alt|year|unnamed|sample|site|entity|id|index|country|total|sum|count|dataset"
    r"|analysisunit|collunit|collectionunit|chronology|core|lat|long?|zone|notes?|comments?|remarks?)"
    r"(bp|ka|cm|m|ation|itude|id|name|type|older|younger|\d*)"
)
_ABOUT_COUNT = re.compile(
    r"\b(s?sums?|(sub)?totals?|pollensum|spikes?|spiked|tablets?|markers?|exotics?|added|counted"
    r"|microspheres?|conc|concentrations?|influx|accumulation|(micro|macro)?charcoal|loi|volume"
    r"|weight|mass|quantity|thickness|analyst|depth|ages?|bp|indet\w*|unidentifi\w+|unknowns?)\b"
    r"|^(n?ap|ap nap|trees|shrubs|trees (and )?shrubs|(upland )?herbs|aquatics|(non ?)?arboreal"
    r"( pollen)?|mat|map|mtco|mtwa)$"
)
_AMOUNT = re.compile(r"\s*[(\[](%|percent\w*|counts?|n|nisp|grains)[)\]]$", re.IGNORECASE)
_NO_TAXON_GROUPS = {"labo", "char", "unid", "conc", "loi"}


def taxon_key(heading: str) -> str:
    """A form of the name that ignores case, punctuation and units."""
    return re.sub(r"[\W_]+", "", _AMOUNT.sub("", normalize("NFKC", heading)).lower())


def is_taxon(heading: str) -> bool:
    """Not a sum, a spike, charcoal or a fact about the sample."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _AMOUNT.sub("", heading))
    words = " ".join(re.findall(r"[^\W\d_]+", spaced.lower()))
    return not (_ABOUT_SAMPLE.fullmatch(heading_key(heading)) or _ABOUT_COUNT.search(words))


def are_counts(variables: Sequence[Mapping[str, str]]) -> list[bool]:
    """By their DESCRIPTORS. Where there is pollen, a taxon's stomata or seeds do not add to it."""
    elements = [normalize("NFKC", about.get("element", "")).lower() for about in variables]
    pollen = [bool(re.search("pollen|spore", element)) for element in elements]
    has_pollen = any(pollen)
    return [
        (is_pollen or cells.is_missing(element) or (not has_pollen and is_taxon(element)))
        and about.get("group", "").lower() not in _NO_TAXON_GROUPS
        and not re.search("(?i)redeposit|rework|pre-?quat|spike|exotic", about.get("context", ""))
        and not re.search("(?i)tablet", about.get("units", ""))
        for about, element, is_pollen in zip(variables, elements, pollen, strict=True)
    ]
