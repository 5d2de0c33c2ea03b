"""What one column is, from its heading, its units and any role that its file states."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from statistics import NormalDist

from paleocloud.messages import InputError, Notes, listing
from paleocloud.readers.ages import stated_scale, words, years_per_unit
from paleocloud.readers.proxies.records import TEMPERATURE

TIMES = ("year", "age", "time")
_LEVEL = r"[123] ?(s|sd|se|σ|sig|sigma|std)|68|90|95|99"
ERROR = re.compile(
    r"±|[123]?(sd|se|σ|sigma|std|stdev|stddev|stderr|sem)|[123](s|sig)|[sr]?rmsep?|deviations?|variance"
    rf"|(err|errors?|unc|uncert|uncertainty|uncertainties|ci)({_LEVEL})?|confidence|precision"
)
_TIME = re.compile(
    r"(cal)?(ages?|years?|yrs?)(bp|ce|ad|ka|kyr|b2k)?\d?|time|(cal)?(ka|kyrs?|ky|kya|y)?(bp|b2k)"
    r"|ka|kyrs?|ky|kya|kiloyears?|myr|mya"
)
_RATE = re.compile(r"(?i)(/|\bper[ _]|_per_) ?(k?yr|k?a|year)\b|\b(k?yr|k?a)\^?[-⁻][1¹]")
_NO_SAMPLE_TIME = re.compile(
    r"\b(publi\w+|first|last) year|year publi|\b(reservoir|resolution|duration)\b"
)
# A sign after a space or a word for error; 'Na+' is an ion.
_BEFORE_SIGN = r"([ _(]|err|error|unc|uncertainty|sd|se|σ|sigma)"
_SIDES = {
    "lower": rf"\b(lower|low|lo|lwr|minus|lcl)(\b|\d)|[-−–] ?[123] ?(s|σ)|{_BEFORE_SIGN}[-−]\)?$",
    "upper": rf"\b(upper|high|hi|upr|plus|ucl)(\b|\d)|\+ ?[123] ?(s|σ)|{_BEFORE_SIGN}\+\)?$",
}
_NO_SIDE = re.compile(r"(?i)(upper|lower|high|low)[ _-]?(ocean|water|res|lat|freq|pass)|\+/?-")
_TAIL = r"(?<![\d.])0?(2[._]5|5|10|16|25|75|84|90|95|97[._]5)(?![\d.])"
_PERCENTILE = re.compile(
    rf"(?:(?<![a-z])(?:[qp]|pct|percentile|quantile)[ _]?){_TAIL}|{_TAIL}(?:th| ?%|[ _]?p(?:ct|erc))"
)
_SIGMAS = re.compile(
    r"(?:(?<![\d.a-z])|(?<=[a-z])(?=\d(?:σ|sd|sigma|s\b)))([123]|one|two|three)[ _-]?"
    r"(?:σ|(?:s|sd|se|sem|sig|sigma|std|stdev|standard (?:dev|err)\w*)(?![a-z]))"
)
_COVERAGE = re.compile(
    r"(?<![\d.])(68|90|95|99)(?:\.\d)? ?(?:%|percent|[ _]?ci)"
    r"|(?:ci|lower|low|upper|high|hi|lo|uncertainty|error|err|unc)[ _]?(68|90|95|99)(?!\d)"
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
    `roles` are the file's words for what a column is, such as 'one standard deviation'.
    """

    where: str
    units: Mapping[str, str]
    is_numeric: Callable[[str], bool]
    archive: bool = False
    roles: Mapping[str, str] = field(default_factory=dict)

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

    def said(self, heading: str) -> tuple[str, ...]:
        """The words of its heading and of its stated role."""
        return stem(heading) + words(self.roles.get(heading, ""))

    def side(self, heading: str) -> str | None:
        """'lower' or 'upper', for a bound or a one-sided error."""
        return _side(heading) or _side(self.roles.get(heading, ""))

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
        if _RATE.search(units) or self.is_temperature(heading):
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
        return not (dated or spoken_for or idle) and self.is_numeric(heading)

    def agree_in_units(self, first: str, second: str) -> bool | None:
        """None if either states none."""
        pair = [
            "degrees" if self.is_temperature(h) and units not in _NO_UNITS else units
            for h in (first, second)
            for units in [re.sub(r"‰.*|per ?mil.*", "permil", self.units_of(h).lower())]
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
        return (
            "" if all(map(_UNSAID.fullmatch, stem(heading))) else _before_bracket(heading).strip()
        )

    def season_of(self, heading: str) -> str:
        """The season that a heading such as 'SST summer' or 'Temperature (Jun-Aug)' names."""
        said = words(heading)
        found = [word for word in said if _SEASON.fullmatch(word)]
        if not found and self.is_temperature(heading):
            found = [word for word in said if _MONTH.fullmatch(word)]
            return "-".join(found) if len(found) < 3 and "warm" not in found[1:] else ""
        return found[0] if len(found) == 1 else ""

    def one(self, role: str, candidates: list[str], notes: Notes) -> str:
        """The candidate for a role, if there is no doubt or the format allows the first."""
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
        """An ensemble's centre is a value, and so is a ring-width index."""
        said = set(stem(heading))
        central = {"ens", "ensemble"} if said & {"mean", "median"} else set()
        central |= {"resolution"} if self.is_temperature(heading) else set()
        return central | ({"index"} if said & {"ring", "width", "trw", "tree"} else set())


def is_time_heading(heading: str) -> bool:
    return Offer("", {heading: ""}, bool).is_time(heading)


def quoted(headings: list[str]) -> str:
    return listing(f"'{heading}'" for heading in headings)


def _before_bracket(heading: str) -> str:
    return re.split(r"(?<=.)[(\[]| #\d+$", heading)[0]


@lru_cache(4096)
def stem(heading: str) -> tuple[str, ...]:
    """The words of a heading before any bracket, without the years of a rate."""
    return words(_RATE.sub("", _before_bracket(heading)))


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


def sigmas(label: str) -> float | None:
    """How many standard deviations an error or a bound says that it spans. 95% counts as 2."""
    text = label.lower()
    if found := _SIGMAS.search(text):
        return float({"one": 1, "two": 2, "three": 3}.get(found[1]) or found[1])
    tail = _percentile(text)
    if tail is None and (found := _COVERAGE.search(text)):
        tail = 50 + float(found[1] or found[2]) / 2
    if tail is None:
        return None
    return {47.5: 2.0, 34: 1.0}.get(abs(tail - 50)) or abs(NormalDist().inv_cdf(tail / 100))


def _percentile(text: str) -> float | None:
    """97.5 of 'SST 97.5%'. In 'lower 95%' and '95% error' the number is a coverage instead."""
    found = _PERCENTILE.search(text)
    if not found:
        return None
    number = float((found[1] or found[2]).replace("_", "."))
    said = words(text)
    worded = any(map(ERROR.fullmatch, said)) or re.search("|".join(_SIDES.values()), " ".join(said))
    return None if worded and number in (90, 95) else number


@lru_cache(4096)
def _side(heading: str) -> str | None:
    heading = _NO_SIDE.sub("±", heading)
    plain = re.sub(r" #\d+$", "", heading).lower()
    bracket = plain if sigmas(plain) or re.search(r"\((lower|upper)", plain) else ""
    for text in (" ".join(stem(heading)), _before_bracket(plain).strip(), bracket):
        if side := next((side for side, mark in _SIDES.items() if re.search(mark, text)), None):
            return side
    tail = _percentile(plain)
    return None if tail is None else "lower" if tail < 50 else "upper"


@lru_cache(4096)
def _units_in(heading: str) -> str:
    if inside := re.search(r"\[(.*?)\]", heading):
        return inside[1].strip()
    if _CELSIUS.search(heading.replace("_", " ")) or re.search(r"\(C\)", heading):
        return "degC"
    plain = r"\(\s*(K|°F|deg ?F|‰[^)]*|per ?mil[^)]*|%|mm[^)]*)\s*\)"
    return inside[1].strip() if (inside := re.search(plain, heading)) else ""
