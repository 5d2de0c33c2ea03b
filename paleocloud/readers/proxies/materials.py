"""What a file says was measured, and in what, passed on in its own words."""

import re
import unicodedata
from dataclasses import replace

from paleocloud.readers.ages import words
from paleocloud.readers.proxies.records import TEMPERATURE, Record
from paleocloud.readers.tables import cells

_RAW_PROXIES = {
    "UK37": r"alkenones?|u_?k['′’]?_?37",
    "Mg/Ca": r"mg ?[/_:.-]? ?ca(?![a-z])|magnesium ?[/_:-]? ?calcium",
    "TEX86": r"tex[ _]?86",
    "d18O": r"(δ|d|delta)[ _]?(18[ _]?o|o[ _]?18)",
}
# Words that may stand beside a proxy's name without saying what it was measured in.
_NO_MATERIAL = re.compile(
    r"ratio|index|unsaturation|prime|raw|values?|mean|median|per|mil|permil|v?pdb|mmol|mol|\d+"
)


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower()


def raw_proxy_in(text: str) -> str:
    """The usual name of the isotope, ratio or index that `text` mentions, or ''."""
    plain = _plain(text)
    return next((name for name, spelling in _RAW_PROXIES.items() if re.search(spelling, plain)), "")


def material_in(name: str) -> str:
    """A name such as 'mgca_ruber', whole, if it says more than which raw proxy it is."""
    rest, proxies = re.subn("|".join(_RAW_PROXIES.values()), " ", _plain(name))
    return name if proxies and not all(map(_NO_MATERIAL.fullmatch, words(rest))) else ""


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
