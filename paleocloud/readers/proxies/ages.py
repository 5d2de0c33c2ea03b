"""The time scales of proxy records, as years CE with a year zero."""

import re
from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes

PRESENT = 1950


@dataclass(frozen=True)
class Scale:
    """A time t is the year `origin` + `step`·t."""

    name: str
    origin: float
    step: float

    @property
    def counts(self) -> str:
        return "year" if self.origin < PRESENT else "age"

    def years(self, times: Floats) -> Floats:
        return np.round(self.origin + self.step * times, 6)


SCALES = {
    "CE": Scale("years CE", 0, 1),
    "BP": Scale("years before 1950", PRESENT, -1),
    "ka": Scale("thousands of years before 1950", PRESENT, -1000),
}


def words(heading: str) -> list[str]:
    """'ageMedian_kaBP' as age, median, ka, bp."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[a-z]{3})", " ", heading)
    return re.findall(r"[^\W_]+|±", re.sub(r"(?<=\b[A-Za-z])\.", "", spaced).lower())


def years_per_unit(text: str) -> float | None:
    """1, 1000 or a million, if `text` names a unit of time."""
    spaced = " ".join(words(text))
    for pattern, length in (
        (r"(age|cal)?k ?(a|y|yrs?|years?)(bp)?|thousands?|1000 (yrs?|years?)", 1e3),
        (r"ma|myrs?|millions?", 1e6),
        (r"(cal)?(a|y|yrs?|years?)(bp)?|bp|b2k", 1.0),
    ):
        if re.search(rf"\b({pattern})\b", spaced):
            return length
    return None


def stated_scale(text: str) -> Scale | None:
    """The scale that a heading or its units spell out; 'age' or 'year' alone spell out none."""
    spaced, length = " ".join(words(text)), years_per_unit(text) or 1
    if "b2k" in spaced:
        return Scale(f"{'thousands of ' * (length > 1)}years before 2000", 2000, -length)
    if length > 1:
        return SCALES["ka"] if length == 1e3 else Scale("Ma before 1950", PRESENT, -length)
    if re.search(r"bp\b|before (present|1950)", spaced):
        return SCALES["BP"]
    if re.search(r"\b(year|yr|age)?(ce|ad)\b|common era", spaced):
        return SCALES["CE"]
    return Scale("years BCE", 1, -1) if re.search(r"\bbce?\b", spaced) else None


def find_scale(label: str, role: str, asked: str | None, where: str, notes: Notes) -> Scale:
    """The file's own word on a time column, else the study's, else that of its `role`."""
    if scale := stated_scale(label):
        if asked and SCALES[asked] != scale:
            notes.warn(f"{where}: '{label}' states its own scale, so `time_units` was not applied.")
        return scale
    if asked:
        return SCALES[asked]
    foreign = {"days", "day", "months", "month", "14c", "c14"} & set(words(label))
    if role not in ("year", "age") or foreign:
        raise InputError(
            f"{where}: '{label}' does not say how it counts calendar years. Set `time_units` to "
            '"CE", "BP" or "ka".'
        )
    return SCALES["CE" if role == "year" else "BP"]


def doubt_scale(label: str, times: Floats, scale: Scale, where: str, notes: Notes) -> None:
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
