"""Which columns of a proxy file hold the value, its error, the time and the labels."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.readers.proxies.ages import words
from paleocloud.readers.tables.header import heading_key, match_columns
from paleocloud.readers.tables.table import PLACE

LABELS = {
    **PLACE,
    "name": (
        "record",
        "record_name",
        *PLACE["name"],
        "core",
        "core_name",
        "site_name_core",
        "event",
    ),
    "season": ("seasonality",),
    "proxy_type": ("proxy", "method_of_temperature_estimate", "field"),
    "units": ("unit",),
}
TIMES = ("year", "age", "time")
_ERROR = re.compile(
    r"±|[12]?(sd|se|σ|sigma|std|stdev|stddev|stderr|sem)|[12]s|err|errors?|unc|uncertainty|rmsep?"
    r"|deviation"
)
_FILLER = {"1", "2", "standard", "dev", "e", "value"}
_TIME = re.compile(r"(cal)?(ages?|years?|yrs?)(bp|ce|ad|ka|kyr|b2k)?|time|ka|kyr|bp")
_SIDES = {
    "lower": r"\b(lower|low|lo)(\b|\d)|[-−–] ?2 ?(s|σ)",
    "upper": r"\b(upper|high|hi)(\b|\d)|\+ ?2 ?(s|σ)",
}
_TWO_SIGMA = re.compile(
    r"(?<![\d.a-z])2[ _-]?(σ|(s|sd|se|sig|sigma|std)(?![a-z]))|2(σ|sd|sigma|s$)|95 ?%"
)
_NO_VALUE = re.compile(r"depth\w*|elev\w*|altitude|index|id|sample|label|no|n|npts|count|unnamed")
_TEMPERATURE = re.compile(r"\b(sst|temp|temperature|mat|maat)\b")
_CELSIUS = re.compile(r"(°|º|deg(rees?)?[ _.]?) ?c(elsius)?\b|^c$|celsius|℃", re.IGNORECASE)


@dataclass(frozen=True)
class Offer:
    """A file's columns in order, each with the units stated apart from its heading, if any.

    In an `archive` format the first of equal candidates is taken; elsewhere the study must choose.
    """

    where: str
    units: Mapping[str, str]
    is_numeric: Callable[[str], bool]
    archive: bool = False

    def label(self, heading: str) -> str:
        return f"{heading} ({self.units[heading]})" if self.units.get(heading) else heading

    def units_of(self, heading: str) -> str:
        """As stated, or from a heading such as 'SST [°C]'."""
        if self.units.get(heading):
            return self.units[heading]
        if inside := re.search(r"\[(.*?)\]", heading):
            return inside[1].strip()
        if _CELSIUS.search(heading.replace("_", " ")):
            return "degC"
        plain = r"\(\s*(K|°F|deg ?F|‰[^)]*|per ?mil[^)]*|%|mm[^)]*)\s*\)"
        return inside[1].strip() if (inside := re.search(plain, heading)) else ""

    def after(self, heading: str) -> list[str]:
        """The next column, if there is one."""
        return list(self.units)[list(self.units).index(heading) + 1 :][:1]


def choose(offer: Offer, asked: Mapping[str, str], notes: Notes) -> dict[str, str]:
    """A heading for each role that can be filled. 'bottom' is the other end of a sample's time."""
    chosen = {role: find(offer, role, heading) for role, heading in asked.items()}
    free = [heading for heading in offer.units if heading not in chosen.values()]
    labels = {role: found[0] for role, found in match_columns(free, LABELS).items()}
    chosen = {role: free[position] for role, position in labels.items()} | chosen
    if not chosen.keys() & TIMES:
        chosen |= _time(offer, [h for h in free if h not in chosen.values()], notes)
    if "value" not in chosen:
        chosen["value"] = _value(offer, [h for h in free if h not in chosen.values()], notes)
    if not chosen.keys() & {"sd", "lower", "upper"}:
        chosen |= _error(offer, chosen)
    if "age_sd" not in chosen:
        chosen |= _age_error(offer, chosen)
    return chosen


def find(offer: Offer, role: str, wanted: str) -> str:
    """The column that a study names."""
    tests = (
        lambda heading: heading == wanted,
        lambda heading: heading.casefold() == wanted.casefold(),
        lambda heading: heading_key(heading) == re.sub(r"[\W_]+", "", wanted.lower()) != "",
        lambda heading: offer.archive and wanted in heading,
    )
    found = next(filter(None, (list(filter(test, offer.units)) for test in tests)), [])
    if len(found) == 1:
        return found[0]
    advice = f"Write one of {quoted(found)} in full." if found else suggestion(wanted, offer.units)
    problem = "fits several columns" if found else "is no column here"
    raise InputError(f"{offer.where}: columns.{role} = '{wanted}' {problem}. {advice}")


def quoted(headings: list[str]) -> str:
    return listing(f"'{heading}'" for heading in headings)


def is_two_sigma(label: str) -> bool:
    return bool(_TWO_SIGMA.search(label.lower()))


def _key(heading: str) -> str:
    return heading_key(re.sub(r" #\d+$", "", heading))


def _stem(heading: str) -> list[str]:
    """The words of a heading before any bracket."""
    return words(re.split(r"(?<=.)[(\[]| #\d+$", heading)[0])


def _side(heading: str) -> str | None:
    text = f"{' '.join(_stem(heading))} {heading.lower() if is_two_sigma(heading) else ''}"
    return next((side for side, mark in _SIDES.items() if re.search(mark, text)), None)


def _is_error(heading: str) -> bool:
    return any(map(_ERROR.fullmatch, _stem(heading))) and not _side(heading)


def _about_time(heading: str) -> bool:
    return any(map(_TIME.fullmatch, _stem(heading)))


def is_temperature(offer: Offer, heading: str) -> bool:
    if units := offer.units_of(heading):
        return bool(_CELSIUS.search(units)) or units.lower() in ("k", "kelvin", "degk")
    return bool(_TEMPERATURE.search(" ".join(_stem(heading))))


def could_be_value(offer: Offer, heading: str) -> bool:
    spoken_for = _is_error(heading) or _side(heading) or _about_time(heading)
    return not (spoken_for or any(map(_NO_VALUE.fullmatch, _stem(heading)))) and offer.is_numeric(
        heading
    )


def time_role(heading: str) -> str:
    first = next((word for word in _stem(heading) if _TIME.fullmatch(word)), "time")
    return "time" if first == "time" else "year" if first.startswith("y") else "age"


def _time(offer: Offer, free: list[str], notes: Notes) -> dict[str, str]:
    dated = [h for h in free if _about_time(h) and not _is_error(h) and not _side(h)]
    dated = [h for h in dated if not re.search(r"(?i)publi\w+[ _]year|year[ _]publi|reservoir", h)]
    radiocarbon = [
        h for h in dated if re.search(r"(?i)14 ?c|c-?14|radiocarbon|\brc\b", offer.label(h))
    ]
    dated = [h for h in dated if h not in radiocarbon]
    dates = [h for h in free if heading_key(h) == "date"]
    if not dated and (unusable := radiocarbon or dates):
        raise InputError(
            f"{offer.where}: the only time is {quoted(unusable)}, which is not in calendar years. "
            "Add a column `year` (CE) or `age` (BP), or name one in `columns`."
        )
    tops, bottoms = ([h for h in dated if end in h.lower()] for end in ("top", "bot"))
    plain = [h for h in dated if _key(h) in TIMES]
    if not plain and len(tops) == len(bottoms) == 1:
        return {time_role(tops[0]): tops[0], "bottom": bottoms[0]}
    if not offer.archive and sorted(map(time_role, plain)) == ["age", "year"]:
        return {time_role(heading): heading for heading in plain}
    if not dated:
        return {}
    heading = _one(offer, "age", plain or dated, notes)
    return {time_role(heading): heading}


def _value(offer: Offer, free: list[str], notes: Notes) -> str:
    if named := [h for h in free if _key(h) == "value"]:
        return _one(offer, "value", named, notes)
    numeric = [h for h in free if could_be_value(offer, h)]
    central = [h for h in numeric if {"mean", "median"} & set(_stem(h)[-1:])]
    warm = [h for h in numeric if is_temperature(offer, h)]
    oxygen = [h for h in numeric if re.search("[dδ]18O", h, re.IGNORECASE)]
    likely = (
        (warm or oxygen)
        if offer.archive
        else ([h for h in central if h in warm] or warm or central)
    )
    if likely or len(numeric) == 1:
        return _one(offer, "value", likely or numeric, notes)
    raise InputError(
        f"{offer.where}: no column is headed value; the choice is {quoted(numeric or free) or 'empty'}. "
        'Name one, as in columns = { value = "HEADING" }.'
    )


def _one(offer: Offer, role: str, candidates: list[str], notes: Notes) -> str:
    key = "`columns.age` or `columns.year`" if role == "age" else f"`columns.{role}`"
    if len(candidates) > 1 and not offer.archive:
        raise InputError(
            f"{offer.where}: {quoted(candidates)} could each be the {role}. Set {key}."
        )
    if len(candidates) > 1:
        notes.warn(
            f"{offer.where}: the {role} is '{candidates[0]}', the first on offer. Set {key} to use "
            f"{quoted(candidates[1:])}."
        )
    return candidates[0]


def _error(offer: Offer, chosen: dict[str, str]) -> dict[str, str]:
    """The value's own error column, or failing that its two bounds."""
    free = [h for h in offer.units if h not in chosen.values() and not _about_time(h)]
    own = set(_stem(chosen["value"])) | _FILLER
    errors = [h for h in free if _is_error(h)]
    subjects = {h: {word for word in _stem(h) if not _ERROR.fullmatch(word)} for h in errors}
    # In an archive a bare 'Std e' belongs to whatever column it follows.
    mine = [
        h for h in errors if subjects[h] <= own and (subjects[h] - _FILLER or not offer.archive)
    ]
    beside = [h for h in offer.after(chosen["value"]) if h in errors]
    if (
        found := [h for h in errors if h == "sd" and "sd #2" not in errors and h in mine]
        or beside
        or mine
    ):
        return {"sd": _one(offer, "sd", found, Notes())}
    bounds = [h for h in free if is_two_sigma(h) or "95" in h or not re.search(r"\d", h)]
    sides = {
        side: [h for h in bounds if _side(h) == side and _is_bound_of(h, own)] for side in _SIDES
    }
    if all(sides.values()):
        return {side: _one(offer, side, found, Notes()) for side, found in sides.items()}
    return {}


def _is_bound_of(heading: str, own: set[str]) -> bool:
    general = r"(lower|low|lo|upper|high|hi|ci)?(95|2s|2sd|2σ|2sigma)?|bound|limit|sd|sigma"
    return all(word in own or re.fullmatch(general, word) for word in _stem(heading))


def _age_error(offer: Offer, chosen: dict[str, str]) -> dict[str, str]:
    times = [chosen[role] for role in TIMES if role in chosen]
    errors = [h for h in offer.units if h not in chosen.values() and _is_error(h)]
    errors = [h for h in errors if not re.search("(?i)14c|c14|reservoir", h)]
    named = [h for h in errors if _about_time(h)]
    beside = [
        h for time in times for h in offer.after(time)
        if h in named or (h in errors and all(w in _FILLER or _ERROR.fullmatch(w) for w in _stem(h)))
    ]  # fmt: skip
    found = [h for h in beside if h in named] or (named if len(named) == 1 else beside)
    return {"age_sd": found[0]} if times and found else {}
