"""What a file says was measured, and in what, passed on in its own words."""

import re
import unicodedata
from dataclasses import replace

from paleocloud.readers.ages import words
from paleocloud.readers.proxies.records import TEMPERATURE, Record
from paleocloud.readers.tables import cells

UK37, TEX86, D18O, MGCA = "UK'37", "TEX86", "δ18O", "Mg/Ca"
# These are found within a longer name, once it is `spaced`.
SPELLINGS = {
    UK37: r"\bu ?(k ?(prime ?|p)?37|37 ?k)( ?(prime|p)\b)?|alkenones? ?(unsaturation|uk ?37)",
    TEX86: r"\btex ?86(?! ?[hl]\b)|tetraether index of 86 carbon atoms(?! (high|low))",
    D18O: r"(delta|del|d|δ|∂) ?(18 ?o|o ?18)(c(?![a-z.]))?|oxygen isotopes?",
    MGCA: r"mg ?ca(?!rb|lc)|magnesium (to )?calcium",
}
# A text may also mention a proxy by its family, as 'alkenone SST' and 'TEX86H' do.
_MENTIONS = SPELLINGS | {
    UK37: f"{SPELLINGS[UK37]}|alkenones?",
    TEX86: f"{SPELLINGS[TEX86]}|tex ?86",
}
_PROXY_TYPES = {UK37: "UK37", MGCA: "Mg/Ca", TEX86: "TEX86", D18O: "d18O"}
# Words that may stand beside a proxy's name without saying what it was measured in.
_NO_MATERIAL = re.compile(
    r"ratio|index|unsaturation|prime|raw|values?|mean|median|per|mil|permil|v?pdb|mmol|mol|\d+"
)


def spaced(text: str) -> str:
    """'MgCa_G.ruber' as 'mg ca g.ruber'. A point is kept only after a genus's possible initial."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return " ".join(re.sub(r"[^\w.∂]|_|(?<![cC])\.", " ", text).lower().split())


def raw_proxy_in(text: str) -> str:
    """The usual name of the isotope, ratio or index that `text` mentions, or ''."""
    plain = spaced(text)
    mentioned = (name for key, name in _PROXY_TYPES.items() if re.search(_MENTIONS[key], plain))
    return next(mentioned, "")


def material_in(name: str) -> str:
    """A name such as 'mgca_ruber', whole, if it says more than which raw proxy it is."""
    rest, proxies = re.subn("|".join(_MENTIONS.values()), " ", spaced(name))
    return name if proxies and not all(map(_NO_MATERIAL.fullmatch, words(rest))) else ""


def binomial(genus: str, species: str) -> str:
    """A species with its genus, which it may already include."""
    return species if species.startswith(genus) else f"{genus} {species}".strip()


def statements(*texts: str) -> str:
    """The texts that say something, each once, between semicolons."""
    stated = (text.strip() for text in texts if not cells.is_missing(text.strip()))
    return "; ".join(dict.fromkeys(stated))


def headed(record: Record, heading: str) -> Record:
    """With the proxy type and the material that the heading of its values gives, if it gives any."""
    if record.quantity == TEMPERATURE or not raw_proxy_in(record.quantity):
        return record
    name = re.sub(r"\s*\[.*?\]| #\d+$|\s*\([^()]*(‰|per ?mil|mol)[^()]*\)", "", heading)
    return replace(
        record,
        proxy_type=record.proxy_type or record.quantity,
        material=statements(record.material, material_in(name)),
    )
