"""The words of a heading, and those among them that mark an error, its side and its level."""

import re
from functools import lru_cache
from statistics import NormalDist

from paleocloud.readers.ages import words

_LEVEL = r"[123] ?(s|sd|se|σ|sig|sigma|std)|68|90|95|99"
ERROR = re.compile(
    r"±|[123]?(sd|se|σ|sigma|std|stdev|stddev|stderr|sem)|[123](s|sig)|[sr]?rmsep?|deviations?|variance"
    rf"|(err|errors?|unc|uncert|uncertainty|uncertainties|ci)({_LEVEL})?|confidence|precision"
)
# A sign after a space or a word for error; 'Na+' is an ion.
_BEFORE_SIGN = r"([ _(]|err|error|unc|uncertainty|sd|se|σ|sigma)"
_ERROR_THEN = r"\b(err|error|unc|uncert|uncertainty) "
_SIDES = {
    "lower": rf"\b(lower|low|lo|lwr|minus|lcl)(\b|\d)|[-−–] ?[123] ?(s|σ)|{_BEFORE_SIGN}[-−]\)?$"
    rf"|{_ERROR_THEN}neg(ative)?$",
    "upper": rf"\b(upper|high|hi|upr|plus|ucl)(\b|\d)|\+ ?[123] ?(s|σ)|{_BEFORE_SIGN}\+\)?$"
    rf"|{_ERROR_THEN}pos(itive)?$",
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
RATE = re.compile(r"(?i)(/|\bper[ _]|_per_) ?(k?yr|k?a|year)\b|\b(k?yr|k?a)\^?[-⁻][1¹]")


def unnumbered(heading: str) -> str:
    """A repeated heading as its file has it."""
    return re.sub(r" #\d+$", "", heading)


def before_bracket(heading: str) -> str:
    return re.split(r"(?<=.)[(\[]| #\d+$", heading)[0]


@lru_cache(4096)
def stem(heading: str) -> tuple[str, ...]:
    """The words of a heading before any bracket, without the years of a rate."""
    return words(RATE.sub("", before_bracket(heading)))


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


def level_in(remark: str) -> str:
    """The level of an error that a free remark on it states, as a role; other percentages are none."""
    text = remark.lower()
    if found := _SIGMAS.search(text):
        return f"{sigmas(found[0]):g} sigma"
    found = _COVERAGE.search(text)
    return f"{found[1] or found[2]}% CI" if found else ""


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
def side_of(heading: str) -> str | None:
    heading = _NO_SIDE.sub("±", heading)
    plain = unnumbered(heading).lower()
    bracket = plain if sigmas(plain) or re.search(r"\((lower|upper)", plain) else ""
    for text in (" ".join(stem(heading)), before_bracket(plain).strip(), bracket):
        if side := next((side for side, mark in _SIDES.items() if re.search(mark, text)), None):
            return side
    tail = _percentile(plain)
    return None if tail is None else "lower" if tail < 50 else "upper"
