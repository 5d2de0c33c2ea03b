"""What a record holds, from the words of its file: which proxy, and measured in what.

The built-in models of δ18O and Mg/Ca are for the shells of planktic foraminifera. They serve a
record that names such shells, or a marine one that names no material at all.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from paleocloud.prepare.proxy_models import foraminifera
from paleocloud.readers.proxies.materials import D18O, MGCA, SPELLINGS, TEX86, UK37, spaced

IN_SHELLS = (D18O, MGCA)

# These count only by themselves or with a species: 'alkenone flux' and 'Mg/Sr' are other things.
_SHORT_NAMES = {UK37: r"uk( ?prime)?|alkenones?", TEX86: "tex", D18O: "delo", MGCA: "mg"}
_TEMPERATURE = re.compile(r"\b(ssts?|temp|temperatures?)\b")
_OTHER_QUANTITY = re.compile(
    r"\b(anom\w*|resid\w*|diff\w*|gradient|detrended|(normal|standard)i[sz]ed|z ?score|iv[cf]"
    r"|ice volume|sss|salinity|conc\w*|flux|bit|[ck] ?37|(sr|ba|mn) ?ca|d ?d|d ?2 ?h)\b|13 ?c|δ ?[δd]"
)
_PER_MASS = r"/ ?[mkµμ]?[gl]\b|\b[mk]?[gl] ?-1|gram|\bpp[mb]\b"
_OTHER_UNITS = {
    **dict.fromkeys((UK37, TEX86), _PER_MASS + r"|‰|per ?mil|%|percent"),
    D18O: _PER_MASS + r"|mol|psu",
    MGCA: _PER_MASS + r"|^(µ|μ|u|micro|n)?mol",
}
# Words that name no organism, and no material but what shells are made of.
_NEUTRAL = re.compile(
    r"plank\w*|foram\w*|shells?|tests?|calcite|calcium|carbonate|carb|caco|cc|mixed|layer|surface"
    r"|species|spp?|and|or|of|in|from|ratios?|index|unsaturation|prime|stable|isotopes?|raw|measured"
    r"|values?|data|mean|median|average|avg|per|mill?e?|permill?e?|v?pdb|m?mol|[µμu]m|size|fraction"
    r"|white|pink|core|na|nan|none|unknown"
)
_WATER = re.compile(
    r"\b((sea|pore)?waters?(?! (depth|column|dwell|temp|species|coral|mass))|sw|v?smow)\b"
)
# 'd18Ow' is of water, though 'G. ruber (w)' is white.
_ISOTOPES_OF_WATER = re.compile(r"(18 ?o|o ?18) ?(d?w\b|sw|(sea)?water)")
_OTHER_CARBONATES = {
    "coral": r"\b(corals?|porites|siderastrea|montastra?ea|orbicella|diplo(ria|astrea)|pavona)\b",
    "a sponge or mollusc": r"sponge|mollus|bivalv|gastropod|pteropod|\b(arctica|tridacna)\b",
    "bulk sediment": r"\b(bulk(?! (plank|foram|glob|[gnt] ))|fine fraction|coccolith\w*|nanno\w*)\b",
}
_BINOMIAL = re.compile(r"\b([A-Z]\. ?[a-z]{4}|(?i:glob|neoglob)[a-z]{5})")
_OTHER_ORGANISMS = re.compile(
    r"(?i)\b(diatoms?|opal|silica|radiolari\w+|ostracod\w*|otoliths?|cellulose|spp?\.)(?!\w)"
)
SEA_FLOOR = r"marine|ocean|\bsea|foram|^sediment"


@dataclass(frozen=True)
class Measurement:
    """`proxy` and `species` are equal however each is spelt. A `problem` rules out the built-in models.

    `material` is what the record is said to be of: "planktic", "unstated", "unknown" for words that
    are not understood, "benthic", "water" or "other".
    """

    proxy: str
    species: str
    material: str = "unstated"
    problem: str = ""

    @property
    def kind(self) -> tuple[str, str]:
        """What records have in common if they share an error. That of lipids has no species."""
        return self.proxy, "" if self.proxy in (UK37, TEX86) else self.species


@lru_cache(4096)
def measurement(
    proxy_type: str, species: str = "", archive: str = "", units: str = "", quantity: str = ""
) -> Measurement:
    """The proxy may be named by `quantity` or `proxy_type`, and the species by either or `species`.

    Each of several statements in `species` follows a semicolon.
    """
    names = [text for text in dict.fromkeys((quantity, proxy_type)) if _proxy_in(text)]
    proxy = _proxy_in(names[0]) if names else _bare(proxy_type or quantity)
    said = [text.strip() for text in species.split(";")]
    said = [text for text in dict.fromkeys(said + names * (proxy in IN_SHELLS)) if _words(text)]
    material, name, problem = _material(proxy, said, archive, units)
    if not names:
        return Measurement(proxy, name)
    if proxy not in IN_SHELLS:  # lipids are extracted from bulk sediment, whatever made them
        material, problem = "unstated", ""
    other = _other_archive(proxy, archive, material)
    if material not in ("benthic", "water"):
        other = other or _other_quantity(proxy, [quantity, proxy_type], units)
    # Many archives hold δ18O, so it must be said to come from the sea floor or a foraminifer.
    of_foraminifera = re.search("foram|delo", f"{proxy_type} {species} {quantity}".lower())
    if proxy == D18O and material == "unstated" and not (archive or of_foraminifera):
        other = "its δ18O names no archive or species, and so may be of any material"
    if other:
        material, problem = "other", other
    return Measurement(proxy, name, material, problem)


def species_named(text: str) -> str:
    """A planktic species' epithet however it is spelt, or else the text in lower case."""
    return measurement("", text).species


def remarks_on_material(remarks: str) -> list[str]:
    """Those of some free comments that name a species or material. 'Interpolated' names none."""
    return [
        remark
        for remark in remarks.split(";")
        if _material("", [remark], "", "")[0] not in ("unknown", "unstated")
        or _BINOMIAL.search(remark)
        or _OTHER_ORGANISMS.search(remark)
    ]


def names_benthic_shells(text: str) -> bool:
    return foraminifera.is_benthic(_words(text))


def _material(proxy: str, said: list[str], archive: str, units: str) -> tuple[str, str, str]:
    """The material, the species, and any reason why no built-in model is for them."""
    statements = list(map(_words, said))
    telling = list(filter(_names_a_material, said))
    stated = "; ".join(" ".join(text.lower().replace("_", " ").split()) for text in telling)
    everything = [*statements, _words(archive)]
    text = "; ".join(map(" ".join, everything))
    of_water = any(_ISOTOPES_OF_WATER.search(spaced(statement)) for statement in said)
    if _WATER.search(text) or of_water or "smow" in units.lower():
        water = f"sea water or other water ('{stated or units or archive}')"
        return "water", stated, f"its {proxy} is that of {water}, and not of shells"
    if any(map(foraminifera.is_benthic, everything)):
        problem = f"'{stated or archive}' is benthic, and does not measure the sea's surface"
        return "benthic", stated, problem
    for what, pattern in _OTHER_CARBONATES.items():
        if re.search(pattern, text):
            return "other", stated, _needs_calibrating(proxy, f"of {what}")
    found = [foraminifera.planktic_species(words, _NEUTRAL.fullmatch) for words in statements]
    if epithets := set().union(*found):
        return "planktic", foraminifera.AND.join(sorted(epithets)), ""
    # Beside 'planktic foraminifera', other words are remarks unless they name a species.
    remarks = "foram" in text and not any(map(_BINOMIAL.search, said))
    if "plank" in text and (remarks or not telling):
        return "planktic", "", ""
    if telling:
        problem = f"no {proxy} model is known for the species or material '{stated}'"
        return "unknown", stated, problem
    return "unstated", "", ""


def _other_quantity(proxy: str, names: list[str], units: str) -> str:
    """A proxy type may be that of a series beside the raw proxy, or of one derived from it."""
    for name in names:
        if _OTHER_QUANTITY.search(_without_proxy(name)):
            return f"it holds '{name}', and not raw {proxy}"
    if re.search(_OTHER_UNITS[proxy], units.lower()):
        return f"it is in {units}, which are not the units of raw {proxy}"
    return ""


def _other_archive(proxy: str, archive: str, material: str) -> str:
    """Planktic shells are marine, whatever their collection is called."""
    of_the_sea = any(
        re.search(mark, archive.lower()) for mark in (SEA_FLOOR, *_OTHER_CARBONATES.values())
    )
    if not archive or of_the_sea or material == "planktic":
        return ""
    return _needs_calibrating(proxy, f"from the archive '{archive}'")


def _needs_calibrating(proxy: str, origin: str) -> str:
    return f"its {proxy} is {origin}, which needs its own model or enough overlap with instruments"


def _proxy_in(name: str) -> str:
    """The built-in proxy that a name is of, or ''. 'Mg/Ca SST' is a temperature."""
    plain = spaced(name)
    if _TEMPERATURE.search(plain):
        return ""
    for proxy, pattern in SPELLINGS.items():
        if re.search(pattern, plain):
            return proxy
    for proxy, pattern in _SHORT_NAMES.items():
        rest, count = re.subn(rf"\b({pattern})\b", " ", plain)
        words = rest.replace(".", " ").split()
        of_foraminifera = proxy in IN_SHELLS and (
            foraminifera.is_benthic(words)
            or foraminifera.planktic_species(words, _NEUTRAL.fullmatch)
        )
        if count and (of_foraminifera or all(map(_NEUTRAL.fullmatch, words))):
            return proxy
    return ""


def _without_proxy(text: str) -> str:
    short = (rf"\b({pattern})\b" for pattern in _SHORT_NAMES.values())
    return re.sub("|".join([*SPELLINGS.values(), *short]), " ", spaced(text))


def _words(text: str) -> list[str]:
    """Those beside the proxy's name."""
    return re.findall(r"[^\W\d]+", re.sub(r"\bh2o\b", "water", _without_proxy(text)))


def _names_a_material(text: str) -> bool:
    """Whether it says more than the proxy, its units and a core's label, such as MD98."""
    unlabelled = re.sub(r"\b[a-z]{1,4}\d{2,}\w*", " ", _without_proxy(text))
    return not all(map(_NEUTRAL.fullmatch, _words(unlabelled)))


def _bare(text: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).lower())
