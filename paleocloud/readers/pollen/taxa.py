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
    r"|analysisunit|collunit|collectionunit|chronology|isdefault|event|core|lat|long?|zone|notes?|comments?|remarks?)"
    r"(bp|ka|cm|m|ation|itude|id|name|label|type|older|younger|\d*)"
)
_ABOUT_COUNT = re.compile(
    r"\b(s?sums?|(sub)?totals?|pollensum|spikes?|spiked|tablets?|markers?|exotics?|added|counted"
    r"|microspheres?|conc|concentrations?|influx|accumulation|(micro|macro)?charcoal|loi|volume"
    r"|weight|mass|quantity|thickness|analyst|depth|ages?|bp|indet\w*|unidentifi\w+|unknowns?)\b"
    r"|^(n?ap|ap nap|trees|shrubs|trees (and )?shrubs|(upland )?herbs|aquatics|(non ?)?arboreal"
    r"( pollen)?|pollen( tot)?|mat|map|mtco|mtwa)$"
)
COUNTS, PERCENT = "counts", "percent"
_UNITS = {
    COUNTS: r"#|n|no\.?|counts?|nisp|grains?|number( of \w+)?",
    PERCENT: r"%.*|pct|perc(ent\w*)?|per cent",
}
# Concentrations and accumulation rates, which within one sample are proportional to the counts.
_PER_SEDIMENT = (
    r"[^()\[\]]*(#|\bn\b|\bno\b|grains?|number|nisp) ?(/|per\b|(c?m|g|ml)\S*-\d).*|proportion"
)
_ANY_UNITS = "|".join([*_UNITS.values(), _PER_SEDIMENT])
# Brackets may also hold a part of the name, as in 'Betula (dwarf)'.
_WITH_UNITS = re.compile(
    rf"(.+?)(?:\s*[(\[](?:({_ANY_UNITS})|units: (.*))[)\]]|\s*(%)|[ _.](pct|percent(?:age)?|counts?))",
    re.IGNORECASE,
)
NOT_COUNTED = re.compile(r"redeposit|rework|pre-?quat|spike|exotic|stomat", re.IGNORECASE)
"""The contexts in which a taxon is no part of a sample's pollen."""
_NO_TAXON_GROUPS = {"labo", "char", "unid", "conc", "loi"}


def name_and_units(heading: str) -> tuple[str, str]:
    """'Quercus [#]' as Quercus and COUNTS. The units are '' if it states none."""
    heading = re.sub(r" #\d+$", "", normalize("NFKC", heading))
    if not (parts := _WITH_UNITS.fullmatch(heading)):
        return heading, ""
    units = next(filter(None, parts.groups()[1:]), "").strip().lower()
    return parts[1], next(
        (key for key, marks in _UNITS.items() if re.fullmatch(marks, units)), units
    )


def taxon_heading(name: str, about: Mapping[str, str]) -> str:
    """The heading of a variable whose units stand among its DESCRIPTORS."""
    units = about.get("units", "").rstrip(".")
    if cells.is_missing(units) or name_and_units(name)[1] or not is_taxon(name):
        return name
    return f"{name} [{units}]" if is_amount(units) else f"{name} [units: {units}]"


def is_amount(units: str) -> bool:
    """Whether a taxon's abundance could be in these units."""
    return bool(re.fullmatch(_ANY_UNITS, units, re.IGNORECASE))


def taxon_key(heading: str) -> str:
    """A form of the name that ignores case, punctuation and units."""
    return re.sub(r"[\W_]+", "", name_and_units(heading)[0].lower())


def is_taxon(heading: str) -> bool:
    """Not a sum, a spike, charcoal or a fact about the sample."""
    name = name_and_units(heading)[0]
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    words = " ".join(re.findall(r"[^\W\d_]+", spaced.lower()))
    return not (_ABOUT_SAMPLE.fullmatch(heading_key(name)) or _ABOUT_COUNT.search(words))


def are_counts(variables: Sequence[Mapping[str, str]]) -> list[bool]:
    """By their DESCRIPTORS. Where there is pollen, a taxon's stomata or seeds do not add to it."""
    elements = [normalize("NFKC", about.get("element", "")).lower() for about in variables]
    pollen = [bool(re.search("pollen|spore", element)) for element in elements]
    has_pollen = any(pollen)
    return [
        (is_pollen or cells.is_missing(element) or (not has_pollen and is_taxon(element)))
        and about.get("group", "").lower() not in _NO_TAXON_GROUPS
        and not NOT_COUNTED.search(about.get("context", ""))
        and not re.search("(?i)tablet", about.get("units", ""))
        for about, element, is_pollen in zip(variables, elements, pollen, strict=True)
    ]
