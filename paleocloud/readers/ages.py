"""The time scales of records and fields, as years CE with a year zero."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes

PRESENT = 1950


@dataclass(frozen=True)
class Scale:
    """A time t is the year `origin` + `step`·t."""

    name: str = field(compare=False)
    origin: float
    step: float

    @property
    def counts(self) -> str:
        return "year" if self.origin <= 1 else "age"

    def years(self, times: Floats) -> Floats:
        return np.round(self.origin + self.step * times, 6)


SCALES = {
    "CE": Scale("years CE", 0, 1),
    "BP": Scale("years before 1950", PRESENT, -1),
    "ka": Scale("thousands of years before 1950", PRESENT, -1000),
    "Ma": Scale("millions of years before 1950", PRESENT, -1e6),
    "b2k": Scale("years before 2000", 2000, -1),
    "ka b2k": Scale("thousands of years before 2000", 2000, -1000),
}
_YEARS = r"(a|y|yrs?|years?|ann(um|i|a|ees?))"
_AFTERWORD = r"(cal)?(bp|b2k|ago|a)?"
# 'Thousands' and 'thousands of years' are times; 'thousands of grains' are not.
_OF_YEARS = rf"(?=$| (of )?({_YEARS}|cal\w*|bp|b2k|before|ago|radiocarbon|14 ?c|\d\w*)\b)"
_LENGTHS = (
    (
        rf"(age|cal)?(m|mega ?){_YEARS}{_AFTERWORD}|(millions?|mio){_OF_YEARS}|(10 ?[6⁶]|1e6) {_YEARS}",
        1e6,
    ),
    (
        rf"(age|cal)?(k|kilo) ?{_YEARS}{_AFTERWORD}|k ?(cal)? ?(bp|b2k)|thousands?{_OF_YEARS}|millenni(a|um)"
        rf"|(x ?)?(1 ?000 ?s?|10 ?[3³]|1e3) (of )?(cal )?{_YEARS}|x ?(1 ?000|10 ?[3³])",
        1e3,
    ),
    (r"centur(y|ies)", 100.0),
    (r"decades?", 10.0),
    (rf"(cal)?{_YEARS}(bp|b2k)?|(cal)?bp|b2k", 1.0),
)
_PLURALS = {1e6: "millions of years", 1e3: "thousands of years", 100: "centuries", 10: "decades"}
_ORIGIN = re.compile(
    r"(\bbefore|\bprior to|\brel(?:ative)? to|\bsince|\bafter|bp|\bb) ?(?:the )?(?:present )?"
    r"(?:year )?(?:ad |ce )?(1[89]\d\d|20\d\d)(?!\d)"
)
# An abbreviation runs into a word in lower case ('SSTerr') or into one of these ('SSTMedian').
_CAPITALISED = (
    "Low|Upp|High|Med|Mean|Err|Unc|St[dD]|Sig|Age|Year|Min|Max|Anom|Sum|Win|Ann|Temp|Ens|Val"
)
_JOINT = re.compile(rf"(?<=[a-z])(?=[A-Z])|(?<=[A-Z\d])(?={_CAPITALISED})")


@lru_cache(4096)
def words(heading: str) -> tuple[str, ...]:
    """'ageMedian_kaBP' as age, median, ka, bp."""
    spaced = _JOINT.sub(" ", heading.replace("_", " ").replace("+/-", "±").replace("×", " x"))
    spaced = re.sub(r"(?<=[A-Z]{2})(?=[a-z]{3})", " ", spaced)
    return tuple(re.findall(r"[^\W_]+|±", re.sub(r"(?<=\b[A-Za-z])\.", "", spaced).lower()))


def years_per_unit(text: str) -> float | None:
    """The years in the unit of time that `text` names, if it names one. 'Per million' names none."""
    spaced = re.sub(r"\bper \w+", "", " ".join(words(text))).strip()
    return next((years for mark, years in _LENGTHS if re.search(rf"\b({mark})\b", spaced)), None)


@lru_cache(4096)
def stated_scale(text: str) -> Scale | None:
    """The scale that a heading or its units spell out; 'age' or 'year' alone spell out none."""
    spaced, length = " ".join(words(text)), years_per_unit(text) or 1
    unit = _PLURALS.get(length, "years")
    if found := _ORIGIN.search(spaced):
        forward = found[1] in ("since", "after")
        name = f"{unit} {'after' if forward else 'before'} {found[2]}"
        return Scale(name, int(found[2]), length if forward else -length)
    if re.search(r"b ?2 ?k|before 2 ?k", spaced):
        return Scale(f"{unit} before 2000", 2000, -length)
    if not re.search(r"(bp|\bb p|ago)\b|before present", spaced):
        if re.search(r"\b(year|yr|age)?(ce|ad)\b|(?<!before )(?<!the )common era|anno dom", spaced):
            return Scale(f"{unit} CE", 0, length)
        if re.search(r"\bbce?\b|before (the )?(common era|christ)", spaced):
            return Scale(f"{unit} BCE", 1, -length)
        if length < 1e3:
            return None
    return Scale(f"{unit} before 1950", PRESENT, -length)


def find_scale(label: str, role: str, asked: str | None, where: str, notes: Notes) -> Scale:
    """The file's own word on a time column, else the study's, else that of its `role`."""
    if scale := stated_scale(label):
        if asked and SCALES[asked] != scale:
            notes.warn(f"{where}: '{label}' states its own scale, so `time_units` was not applied.")
        return scale
    if asked:
        return SCALES[asked]
    foreign = {"days", "day", "months", "month", "14c", "c14"} & set(words(label))
    foreign |= {"century", "centuries", "decade", "decades"} & set(words(label))
    if role not in ("year", "age") or foreign:
        raise InputError(
            f"{where}: '{label}' does not say how it counts calendar years. Set `time_units` to "
            '"CE", "BP", "ka", "b2k" or "Ma".'
        )
    return SCALES["CE" if role == "year" else "BP"]


def warn_of_unlikely_scale(
    label: str, times: Floats, scale: Scale, where: str, notes: Notes
) -> None:
    """Point out times that look as if they were on another scale."""
    known = times[np.isfinite(times)]
    if not known.size:
        return
    if scale.years(known).max() > 2300:
        notes.warn(
            f"{where}: '{label}', read as {scale.name}, has times centuries in the future. "
            "They were kept; check the column and its units."
        )
    elif scale == SCALES["BP"] and not years_per_unit(label) and 0 < known.max() < 200:
        notes.warn(
            f"{where}: '{label}' has no units and stays under 200; it was read as years BP. Set "
            '`time_units` to "ka" if it is in thousands, or to "BP" to confirm.'
        )
