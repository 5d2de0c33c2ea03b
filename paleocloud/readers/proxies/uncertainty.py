"""Which columns hold the errors of a value and of its time, and how they become 1σ."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import Notes
from paleocloud.readers.proxies.error_words import ERROR, sigmas
from paleocloud.readers.proxies.headings import Offer, stem
from paleocloud.readers.proxies.side_by_side import like_series, own_errors

Require = Callable[[np.ndarray, Callable[[int], str]], None]
"""Stops at the first sample that is not good, with its problem."""

_SIDES = ("lower", "upper")
_GENERAL = re.compile(
    r"\d+|standard|dev|e|value|bound|limit|interval|percentile|quantile|pct|[qp]\d+|\d+th|of|the|pos|neg"
    r"|(lower|low|lo|lwr|minus|lcl|upper|high|hi|upr|plus|ucl)(\d+|[123](s|sd|σ|sigma))?"
)


def subject_of(heading: str) -> set[str]:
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
    errors, dealt = _dealt_out(offer, errors, value, notes)
    mine = [h for h in errors if _belongs(offer, h, value)]
    beside = [h for h in offer.after(value) if h in errors]
    plain = [h for h in mine if h == "sd" and "sd #2" not in errors]
    if candidates := plain or dealt or beside or [h for h in mine if subject_of(h)] or mine:
        sd = offer.one("sd", candidates, Notes())
        leader = offer.leader(sd) or value
        unsure = not (subject_of(sd) or plain or dealt or offer.agree_in_units(sd, value))
        if unsure and leader != value and offer.could_be_value(leader):
            notes.warn(
                f"{offer.where}: '{sd}' was taken as the error of '{value}', though it follows "
                f"'{leader}'. Set `columns.sd` to confirm it, or rename it '{leader} {sd}'."
            )
        return {"sd": sd}
    sides = {}
    for side in _SIDES:
        bounds, dealt = _dealt_out(offer, [h for h in free if offer.side(h) == side], value, notes)
        mine = [h for h in bounds if _belongs(offer, h, value) or offer.leader(h) == value]
        sides[side] = nearest_two_sigma(offer, dealt or mine)
    if not all(sides.values()):
        return {}
    return {side: offer.one(side, bounds, Notes()) for side, bounds in sides.items()}


def nearest_two_sigma(offer: Offer, bounds: list[str]) -> list[str]:
    """Of several intervals, each side takes the one nearest to 2σ."""
    away = {h: abs((sigmas(offer.described(h)) or 2) - 2) for h in bounds}
    return [h for h in bounds if away[h] == min(away.values())]


def _dealt_out(
    offer: Offer, errors: list[str], value: str, notes: Notes
) -> tuple[list[str], list[str]]:
    """The errors that no other series could claim as well, and this one's share of the rest."""
    if not errors or len(series := like_series(offer, value)) == 1:
        return errors, []
    common = set.intersection(*(set(stem(h)) for h in series))
    if any(common < common | subject_of(h) <= set(stem(value)) for h in errors):
        return errors, []  # one is named after this series
    contested = [
        h
        for h in errors
        if subject_of(h) <= common
        and (subject_of(h) or offer.agree_in_units(h, value) or offer.leader(h) in series)
    ]
    own = own_errors(offer, contested, series, value, notes)
    return (errors, []) if own is None else ([h for h in errors if h not in contested], own)


def _names_another(offer: Offer, heading: str, value: str) -> bool:
    """Whether this is 'd18O error', where d18O is another column than the value."""
    subject = subject_of(heading)
    if subject <= set(stem(value)):
        return False
    others = (h for h in offer.units if not (offer.is_error(h) or offer.side(h)))
    return any(subject <= set(stem(h)) for h in others)


def _belongs(offer: Offer, heading: str, value: str) -> bool:
    """By name, or else by position or units: a bare 'Std e' is of the column that it follows."""
    subject, leader = subject_of(heading), offer.leader(heading)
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


def spread(
    value: Floats,
    given: Mapping[str, Floats],
    headings: Mapping[str, str],
    offer: Offer,
    require: Require,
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
    bounds = [headings[side] for side in given]
    stated, named = level_of(offer, bounds), " and ".join(f"'{heading}'" for heading in bounds)
    known = np.isfinite(low + high + value)
    # Two bounds enclose the value in either order, but a single one must be on its own side.
    inside = encloses(low, high, value) if len(given) == 2 else low <= high
    outside = known & ~inside
    if are_distances(offer, bounds) and 2 * outside.sum() > known.sum():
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
    swapped = ", under each other's names" if (low > high).any() else ""
    rule = f"sd from {named}, as bounds at {level:.3g}σ{swapped}"
    return abs(high - low) / (level * len(given)), rule


def encloses(first: Floats, second: Floats, centre: Floats) -> Bools:
    return (np.minimum(first, second) <= centre) & (centre <= np.maximum(first, second))


def level_of(offer: Offer, bounds: list[str]) -> float | None:
    """The standard deviations from the centre at which bounds say that they lie."""
    return next(filter(None, (sigmas(offer.described(heading)) for heading in bounds)), None)


def are_distances(offer: Offer, bounds: list[str]) -> bool:
    """Whether their headings allow them to be distances from the centre, as 'error+' does."""
    return all(
        any(ERROR.fullmatch(word) or word in ("plus", "minus") for word in offer.said(heading))
        for heading in bounds
    )
