"""What one column is, from its heading, its units and any role that its file states."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.ages import stated_scale, words, years_per_unit
from paleocloud.readers.proxies.error_words import (
    ERROR,
    RATE,
    before_bracket,
    level_in,
    side_of,
    sigmas,
    stem,
    unnumbered,
)
from paleocloud.readers.proxies.materials import raw_proxy_in
from paleocloud.readers.proxies.records import TEMPERATURE
from paleocloud.readers.tables.header import heading_key

TIMES = ("year", "age", "time")
_TIME = re.compile(
    r"(cal)?(ages?|years?|yrs?)(bp|ce|ad|ka|kyr|b2k)?\d?|time|(cal)?(ka|kyrs?|ky|kya|y)?(bp|b2k)"
    r"|ka|kyrs?|ky|kya|kiloyears?|myr|mya"
)
_NO_SAMPLE_TIME = re.compile(
    r"\b(publi\w+|first|last) year|year publi|\b(reservoir|resolution|duration|units?|type)\b"
)
_NO_VALUE = re.compile(
    r"depth\w*|elev\w*|altitude|index|id|samples?|label|no|n|npts|count|unnamed|notes?|flag|number|resolution"
    r"|(ens|ensemble|member|reali[sz]ation|draw|iteration)s?\d*"
)
_UNSAID = re.compile(r"values?|mean|median|anomaly|anom|anm|estimate|data|obs|delta|\d+")
_TEMPERATURE = re.compile(
    r"\b(d?ssts?|temp|temperatures?|mat|maat|msat|mtwa|mtco|tas|tann|tjja|tdjf|tjul|tjan)\d?\b"
)
_CELSIUS = re.compile(r"(°|º|deg(rees?)?[ _.]?) ?c(elsius)?\b|^c$|celsius|℃", re.IGNORECASE)
_OTHER_DEGREES = re.compile(r"(?i)(°|deg(rees?)?[ _]?)?(k|kelvin|f|fahrenheit)")
_BRACKET = r"\([^()]*\)|\[[^\[\]]*\]"
_GENUS_N = re.compile(r"(?i)(?<![a-z])n[. _]+(pachy|incompta|dutertrei|umbonif)")
_NO_UNITS = ("", "±", "unitless", "dimensionless", "none", "na", "n/a", "nan", "unknown")
_SEASON = re.compile(r"summer|winter|spring|autumn|annual|jja|djf|mam|jas|jfm|jjas|djfm")
_MONTH = re.compile(
    r"son|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?|warm(est)?|cold(est)?"
)


@dataclass(frozen=True)
class Offer:
    """A file's columns in order, each with the units stated apart from its heading, if any.

    In an `archive` format the first of equal candidates is taken; elsewhere the study must choose.
    `roles` are the file's words for what a column is, such as 'one standard deviation'. `filled` is
    equal for columns that have numbers in the same rows, and `typical` gives one of a column's numbers.
    """

    where: str
    units: Mapping[str, str]
    is_numeric: Callable[[str], bool]
    archive: bool = False
    roles: Mapping[str, str] = field(default_factory=dict)
    filled: Callable[[str], bytes] = lambda _: b""
    typical: Callable[[str], float] = lambda _: math.nan

    def label(self, heading: str) -> str:
        return f"{heading} ({self.units[heading]})" if self.units.get(heading) else heading

    def described(self, heading: str) -> str:
        """All that is said of a column."""
        return f"{self.label(heading)} {self.roles.get(heading, '')}".strip()

    def units_of(self, heading: str) -> str:
        """As stated, or from a heading such as 'SST [°C]'."""
        return self.units.get(heading) or _units_in(heading)

    def after(self, heading: str) -> list[str]:
        """The next column, if there is one."""
        return list(self.units)[list(self.units).index(heading) + 1 :][:1]

    def leader(self, heading: str) -> str | None:
        """The last column before this one that is no error or bound."""
        before = list(self.units)[: list(self.units).index(heading)]
        return next((h for h in before[::-1] if not (self.is_error(h) or self.side(h))), None)

    def said(self, heading: str) -> tuple[str, ...]:
        """The words of its heading and of its stated role."""
        return stem(heading) + words(self.roles.get(heading, ""))

    def side(self, heading: str) -> str | None:
        """'lower' or 'upper', for a bound or a one-sided error."""
        return side_of(heading) or side_of(self.roles.get(heading, ""))

    def is_error(self, heading: str) -> bool:
        bracket = heading.partition("(")[2] if self._has_a_plain_namesake(heading) else ""
        marked = any(map(ERROR.fullmatch, self.said(heading) + words(bracket)))
        return (marked or self.units_of(heading) == "±") and not self.side(heading)

    def is_extreme(self, heading: str) -> bool:
        """Whether this is 'SST max' in a table that also has 'SST' or 'SST mean'."""
        ends = {"min", "max", "minimum", "maximum"}
        rest = set(stem(heading)) - ends
        return len(rest) < len(set(stem(heading))) and any(
            set(stem(other)) - {"mean", "median"} == rest for other in self.units
        )

    def about_time(self, heading: str) -> bool:
        units = self.units.get(heading) or "".join(re.findall(r"[(\[](.*)[)\]]", heading))
        if any(map(_TIME.fullmatch, self.said(heading))):
            return True
        if RATE.search(units) or self.is_temperature(heading):
            return False
        marked = self.is_error(heading) or self.side(heading)
        if marked and years_per_unit(units):
            return True
        dated = stem(heading) in (("t",), ("date",), ("chronology",), ("ma",), ("ad",), ("ce",))
        return dated and bool(stated_scale(self.label(heading)))

    def is_time(self, heading: str) -> bool:
        """Whether this could be the samples' own time."""
        other = self.is_error(heading) or self.side(heading) or self.is_extreme(heading)
        named = " ".join(stem(heading))
        measured = self.is_temperature(heading) and not _TIME.fullmatch(named.partition(" ")[0])
        return self.about_time(heading) and not (other or measured or _NO_SAMPLE_TIME.search(named))

    def is_celsius(self, heading: str) -> bool:
        return bool(_CELSIUS.search(self.units_of(heading)))

    def is_temperature(self, heading: str) -> bool:
        units = self.units_of(heading)
        if units.lower() not in _NO_UNITS:
            return bool(_CELSIUS.search(units) or _OTHER_DEGREES.fullmatch(units))
        return bool(_TEMPERATURE.search(" ".join(stem(heading))))

    def could_be_value(self, heading: str) -> bool:
        """Errors, bounds, times, depths, labels and the members of an ensemble are no values."""
        dated = self.about_time(heading) and (self.is_time(heading) or not self.is_celsius(heading))
        spoken_for = self.is_error(heading) or self.side(heading) or self.is_extreme(heading)
        idle = any(map(_NO_VALUE.fullmatch, set(self.said(heading)) - self._excused(heading)))
        return not (dated or spoken_for or idle or is_part_of_date(heading)) and self.is_numeric(
            heading
        )

    def agree_in_units(self, first: str, second: str) -> bool | None:
        """None if either states none."""
        pair = [
            "degrees" if self.is_temperature(h) and units not in _NO_UNITS else units
            for h in (first, second)
            for units in [_usual_spelling(self.units_of(h).lower())]
        ]
        if "%" in pair and any(map(self.is_temperature, (first, second))):
            return False
        if any(units in _NO_UNITS or ERROR.fullmatch(units.replace(" ", "")) for units in pair):
            return None
        return pair[0] in pair[1] or pair[1] in pair[0]

    def quantity_of(self, heading: str) -> str:
        """What was measured: TEMPERATURE, the heading without its units, or '' if that is mute."""
        if self.is_temperature(heading):
            return TEMPERATURE
        # The first bracket of 'G. ruber (w) δ18O' is a part of the name.
        unbracketed = re.sub(_BRACKET, " ", heading)
        if raw_proxy_in(unbracketed) and not raw_proxy_in(before_bracket(heading)):
            return re.sub(rf"(\s*({_BRACKET}))+$", "", unnumbered(heading))
        return "" if all(map(_UNSAID.fullmatch, stem(heading))) else before_bracket(heading).strip()

    def season_of(self, heading: str) -> str:
        """The season that a heading such as 'SST summer' or 'Temperature (Jun-Aug)' names."""
        said = words(heading)
        found = [word for word in said if _SEASON.fullmatch(word)]
        if not found and self.is_temperature(heading):
            found = [word for word in said if _MONTH.fullmatch(word)]
            return "-".join(found) if len(found) < 3 and "warm" not in found[1:] else ""
        return found[0] if len(found) == 1 else ""

    def with_levels(self, remarks: Mapping[str, str]) -> "Offer":
        """With the level of each error or bound that only a free remark on it states."""
        levels = {
            heading: f"{self.roles.get(heading, '')} {level}".strip()
            for heading, remark in remarks.items()
            if (level := level_in(remark))
            and (self.is_error(heading) or self.side(heading) or self.is_extreme(heading))
            and not sigmas(self.described(heading))
        }
        return replace(self, roles={**self.roles, **levels})

    def one(self, role: str, candidates: list[str], notes: Notes) -> str:
        """The candidate for a role, if it is the only one or the format allows the first."""
        key = "`columns.age` or `columns.year`" if role == "age" else f"`columns.{role}`"
        if len(candidates) > 1 and not self.archive:
            raise InputError(
                f"{self.where}: {quoted(candidates)} could each be the {role}. Set {key}."
            )
        if len(candidates) > 1:
            notes.warn(
                f"{self.where}: the {role} is '{candidates[0]}', the first on offer. Set {key} to "
                f"use {quoted(candidates[1:])}."
            )
        return candidates[0]

    def _has_a_plain_namesake(self, heading: str) -> bool:
        """'SST (1σ)' is an error only where another column is the SST."""
        if "(" not in heading:
            return False
        namesakes = (h for h in self.units if h != heading and stem(h) == stem(heading))
        return any(not any(map(ERROR.fullmatch, words(h))) for h in namesakes)

    def _excused(self, heading: str) -> set[str]:
        """An ensemble's centre is a value, and so is an index of ring widths or of alkenones.

        The N of N. pachyderma is no count.
        """
        said = set(stem(heading))
        central = {"ens", "ensemble"} if said & {"mean", "median"} else set()
        central |= {"resolution"} if self.is_temperature(heading) else set()
        central |= {"n"} if _GENUS_N.search(heading) else set()
        is_proxy = said & {"ring", "width", "trw", "tree"} or raw_proxy_in(heading)
        return central | ({"index"} if is_proxy else set())


def is_time_heading(heading: str) -> bool:
    return Offer("", {heading: ""}, bool).is_time(heading)


def is_date_heading(heading: str) -> bool:
    return heading_key(heading) in ("date", "dates", "datetime", "timestamp")


def is_part_of_date(heading: str) -> bool:
    return is_date_heading(heading) or heading_key(heading) in ("month", "day")


def quoted(headings: list[str]) -> str:
    return listing(f"'{heading}'" for heading in headings)


def _usual_spelling(units: str) -> str:
    return re.sub(r"‰.*|per ?mil.*", "permil", re.sub(r"(parts? )?per million", "ppm", units))


def time_role(heading: str) -> str:
    first = next((word for word in stem(heading) if _TIME.fullmatch(word)), "time")
    return "time" if first == "time" else "year" if first.startswith("y") else "age"


def qualifiers(heading: str) -> set[str]:
    """The words that tell one time column from another: 'alkenone' of 'ageAlkenone'."""
    return {word for word in stem(heading) if not _TIME.fullmatch(word)}


def is_radiocarbon(label: str) -> bool:
    calibrated = {"cal", "calibrated", "calendar"} & set(words(label))
    marked = re.search(r"(?i)14 ?c|c-?14|¹⁴c|radiocarbon|\brc\b|uncal", label)
    return bool(marked) and not calibrated


@lru_cache(4096)
def _units_in(heading: str) -> str:
    if inside := re.search(r"\[(.*?)\]", heading):
        return inside[1].strip()
    if _CELSIUS.search(heading.replace("_", " ")) or re.search(r"\(C\)", heading):
        return "degC"
    plain = r"\(\s*(K|°F|deg ?F|‰[^)]*|per ?mil[^)]*|%|mm[^)]*)\s*\)"
    return inside[1].strip() if (inside := re.search(plain, heading)) else ""
