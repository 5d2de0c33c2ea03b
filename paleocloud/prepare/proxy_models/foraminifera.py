"""The names of foraminifera, with their synonyms and abbreviations, matched as whole words."""

import re
from collections.abc import Callable, Sequence

AND = " and "
"""What joins the species of a mixture."""

# Each calibrated species, with the initials of the genera that it has been put in, and its epithets.
_CALIBRATED = {
    "ruber": ("g", r"ruber[wp]?|rubra|rub|elongatus"),
    "sacculifer": ("gt", r"sacc?ull?ifera?|sacc?|trilob(us|a)|quadrilobatus|immaturus"),
    "bulloides": ("g", r"bull?oides|bull?"),
    "pachyderma": ("ng", r"pachyderma|pachy?|np[sl]"),
    "incompta": ("ng", r"incompta|inc|np[dr]"),
}
_OTHER_PLANKTIC = (
    "aequilateralis", "calida", "conglobatus", "crassaformis", "dehiscens", "dutertrei",
    "falconensis", "glutinata", "hirsuta", "inflata", "menardii", "obliquiloculata", "quinqueloba",
    "rubescens", "scitula", "siphonifera", "tenella", "truncatulinoides", "tumida", "universa",
)  # fmt: skip
PLANKTIC = (*_CALIBRATED, *_OTHER_PLANKTIC)
_BENTHIC = re.compile(
    r"\b(\w*benth\w*|(epi|in)faunal?|cib\w*|uvi\w*|planulina|fontbotia|heterolepa|lobatula"
    r"|oridorsalis|melonis|hoeglundina|(globo)?bulimina|bolivina|(globo)?cassidulina|islandiella"
    r"|elphidium|ammonia|nuttallides|gyroidin\w*|hyalinea|pyrgo|pullenia|sphaeroidina|nonion\w*"
    r"|epistominella|c?w[uü]e?ll\w*|peregrina|kullenbergi|mundulus|umbonatus|lobatulus"
    r"|c ?pachy\w*|[ps] bulloides)\b"
)
_COILING = {"sinistral": r"sin|sinistral\w*|left", "dextral": r"dex\w*|right"}


def is_benthic(words: Sequence[str]) -> bool:
    return bool(_BENTHIC.search(" ".join(words)))


def planktic_species(words: Sequence[str], is_no_genus: Callable[[str], object]) -> set[str]:
    """The epithets of the planktic species among these words, which are in lower case.

    An epithet counts only after its own genus or none, since other genera use it too.
    """
    found = set(words) & set(_OTHER_PLANKTIC)
    for position, word in enumerate(words):
        before = words[position - 1] if position else ""
        for species, (initials, epithets) in _CALIBRATED.items():
            stands_alone = not before or (len(before) > 1 and is_no_genus(before))
            after_a_species = bool(found)
            if re.fullmatch(f"[{initials}]?({epithets})", word) and (
                stands_alone or after_a_species or before[0] in initials
            ):
                found.add(species)
                if species == "pachyderma":
                    found = found - {species} | _by_coiling(words, position)
    return found


def _by_coiling(words: Sequence[str], position: int) -> set[str]:
    """The right-coiling form of N. pachyderma is now N. incompta."""
    said = {side for side, marks in _COILING.items() for w in words if re.fullmatch(marks, w)}
    if "dextral" in said or set(words[position + 1 : position + 2]) & {"d", "r"}:
        return {"incompta", "pachyderma"} if "sinistral" in said else {"incompta"}
    return {"pachyderma"}
