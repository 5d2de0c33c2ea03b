"""Which columns hold the errors of a value and of its time, and how they become 1σ."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import Notes
from paleocloud.readers.proxies.headings import ERROR, TIMES, Offer, sigmas, stem

_SIDES = ("lower", "upper")
_GENERAL = re.compile(
    r"\d+|standard|dev|e|value|bound|limit|interval|percentile|quantile|pct|[qp]\d+|\d+th|of|the"
    r"|(lower|low|lo|lwr|minus|lcl|upper|high|hi|upr|plus|ucl)(\d+|[123](s|sd|σ|sigma))?"
)


def _subject(heading: str) -> set[str]:
    """What an error or bound says that it is of."""
    return {
        word for word in stem(heading) if not (ERROR.fullmatch(word) or _GENERAL.fullmatch(word))
    }


def value_errors(offer: Offer, chosen: Mapping[str, str], notes: Notes) -> dict[str, str]:
    """The value's own error column, or failing that its two bounds."""
    value = chosen["value"]
    free = [
        h
        for h in offer.units
        if h not in chosen.values()
        and (offer.is_error(h) or offer.side(h))
        and not offer.about_time(h)
        and offer.agree_in_units(h, value) is not False
        and not _names_another(offer, h, value)
    ]
    errors = [h for h in free if offer.is_error(h)]
    mine = [h for h in errors if _belongs(offer, h, value)]
    beside = [h for h in offer.after(value) if h in errors]
    plain = [h for h in mine if h == "sd" and "sd #2" not in errors]
    if candidates := plain or beside or [h for h in mine if _subject(h)] or mine:
        sd = offer.one("sd", candidates, Notes())
        leader = _follows(offer, sd) or value
        unsure = not (_subject(sd) or plain or offer.agree_in_units(sd, value))
        if unsure and leader != value and offer.could_be_value(leader):
            notes.warn(
                f"{offer.where}: '{sd}' was taken as the error of '{value}', though it follows "
                f"'{leader}'. Set `columns.sd` to confirm it, or rename it '{leader} {sd}'."
            )
        return {"sd": sd}
    bounds = [h for h in free if _belongs(offer, h, value) or _follows(offer, h) == value]
    sides = {side: [h for h in bounds if offer.side(h) == side] for side in _SIDES}
    if not all(sides.values()):
        return {}
    # Of several intervals, each side takes the one nearest to 2σ.
    away = {h: abs((sigmas(offer.described(h)) or 2) - 2) for h in bounds}
    return {
        side: offer.one(
            side, [h for h in headings if away[h] == min(map(away.__getitem__, headings))], Notes()
        )
        for side, headings in sides.items()
    }


def _names_another(offer: Offer, heading: str, value: str) -> bool:
    """Whether this is 'd18O error', where d18O is another column than the value."""
    subject = _subject(heading)
    if subject <= set(stem(value)):
        return False
    others = (h for h in offer.units if not (offer.is_error(h) or offer.side(h)))
    return any(subject <= set(stem(h)) for h in others)


def _follows(offer: Offer, heading: str) -> str | None:
    """The last column before this one that is no error or bound."""
    before = list(offer.units)[: list(offer.units).index(heading)]
    return next((h for h in before[::-1] if not (offer.is_error(h) or offer.side(h))), None)


def _belongs(offer: Offer, heading: str, value: str) -> bool:
    """By name, or else by position or units: a bare 'Std e' is of the column that it follows."""
    subject, leader = _subject(heading), _follows(offer, heading)
    if not subject <= set(stem(value)):
        return False
    rival = leader is not None and leader != value and offer.could_be_value(leader)
    if subject:
        return not (rival and stem(leader or "") == stem(value))
    if leader == value:
        return True
    if offer.agree_in_units(heading, value):
        return not (rival and offer.agree_in_units(heading, leader or "") is not False)
    return not offer.archive


def time_errors(offer: Offer, chosen: Mapping[str, str]) -> dict[str, str]:
    times = [chosen[role] for role in TIMES if role in chosen]
    errors = [h for h in offer.units if h not in chosen.values() and offer.is_error(h)]
    errors = [h for h in errors if not re.search("(?i)14c|c14|reservoir", h)]
    named = [h for h in errors if offer.about_time(h)]
    bare = [h for h in errors if not _subject(h) and offer.units_of(h) in ("", "±")]
    beside = [h for time in times for h in offer.after(time) if h in named + bare]
    # An error that follows another time column is that one's.
    loose = [
        h
        for h in named
        if not offer.is_time(_follows(offer, h) or "")
        or _follows(offer, h) in times
        or not offer.archive
    ]
    candidates = [h for h in beside if h in named] or (loose if len(named) == 1 else []) or beside
    return {"age_sd": candidates[0]} if times and candidates else {}


def spread(
    value: Floats,
    given: Mapping[str, Floats],
    headings: Mapping[str, str],
    offer: Offer,
    require: Callable[[np.ndarray, Callable[[int], str]], None],
) -> tuple[Floats, str]:
    """The 1σ error from whichever of sd, lower and upper are `given`, and the rule in words."""
    if "sd" in given:
        sd, label = given["sd"], offer.described(headings["sd"])
        require(
            ~(sd < 0), lambda i: f"{label} {sd[i]:g} is negative. Correct it, or leave it empty"
        )
        if "variance" in offer.said(headings["sd"]):
            return np.sqrt(sd), f"sd the root of '{label}'"
        level = sigmas(label) or 1
        return sd / level, f"sd '{label}', as {level:.3g}σ"
    if not given:
        return np.full(len(value), np.nan), "no error column"
    low, high = given.get("lower", value), given.get("upper", value)
    stated = next(filter(None, (sigmas(offer.described(headings[side])) for side in given)), None)
    outside = (low > value) | (high < value)
    named = " and ".join(f"'{headings[side]}'" for side in given)
    worded = all(any(map(ERROR.fullmatch, offer.said(headings[side]))) for side in given)
    if worded and 2 * outside.sum() > np.isfinite(low + high + value).sum():
        distance = np.mean([abs(x) for x in given.values()], axis=0)
        return distance / (stated or 1), f"sd from {named}, as distances of {stated or 1:.3g}σ"
    level = stated or 2
    require(
        ~outside,
        lambda i: (
            f"the value {value[i]:g} is outside its bounds, {low[i]:g} to {high[i]:g}. Give lower "
            f"and upper as value − {level:.3g}σ and value + {level:.3g}σ"
        ),
    )
    return (high - low) / (level * len(given)), f"sd from {named}, as bounds at {level:.3g}σ"
