"""Which columns hold the error of a sample's time, and how they become 1σ in years."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import Notes
from paleocloud.readers import ages
from paleocloud.readers.proxies.error_words import sigmas
from paleocloud.readers.proxies.headings import TIMES, Offer, is_radiocarbon, quoted, stem
from paleocloud.readers.proxies.uncertainty import (
    Require,
    are_distances,
    encloses,
    level_of,
    nearest_two_sigma,
    subject_of,
)

AGE_ERRORS = ("age_sd", "age_lower", "age_upper")
_ENDS = {
    "lower": re.compile(r"(age)?(min(95)?|minimum|young(er|est)?)|earliest"),
    "upper": re.compile(r"(age)?(max(95)?|maximum|old(er|est)?)|latest"),
}
# Fewer intervals than this may well meet end to end by chance.
_TELLING_INTERVALS = 10


def end_of(offer: Offer, heading: str) -> str | None:
    """'lower' or 'upper', for a column that could be one end of a range of ages."""
    named = (end for end, mark in _ENDS.items() if any(map(mark.fullmatch, stem(heading))))
    return offer.side(heading) or next(named, None)


def time_errors(offer: Offer, chosen: Mapping[str, str]) -> dict[str, str]:
    """The time's own error column, or failing that its two bounds."""
    times = [chosen[role] for role in TIMES if role in chosen]
    if not times:
        return {}
    free = [h for h in offer.units if h not in chosen.values()]
    errors = [h for h in free if offer.is_error(h) and not re.search("(?i)14c|c14|reservoir", h)]
    named = [h for h in errors if offer.about_time(h)]
    bare = [h for h in errors if not subject_of(h) and offer.units_of(h) in ("", "±")]
    beside = [h for time in times for h in offer.after(time) if h in named + bare]
    loose = [h for h in named if not _of_another_time(offer, h, times)]
    candidates = [h for h in beside if h in named] or (loose if len(named) == 1 else []) or beside
    if candidates:
        return {"age_sd": candidates[0]}
    if "bottom" in chosen:
        return time_bounds(offer, [times[0], chosen["bottom"]])
    return time_bounds(offer, free, times, chosen["value"])


def _of_another_time(offer: Offer, heading: str, times: Sequence[str]) -> bool:
    """In an archive's file, an error that follows another time column is that one's."""
    leader = offer.leader(heading) or ""
    other = leader not in times and offer.is_time(leader) and not end_of(offer, leader)
    return offer.archive and other


def time_bounds(
    offer: Offer, free: list[str], times: Sequence[str] = (), value: str = ""
) -> dict[str, str]:
    """A pair of columns that name a time, or that follow one of `times` and name nothing."""
    ends, order = {h: end for h in free if (end := end_of(offer, h))}, list(offer.units)

    def leader(heading: str) -> str:
        return next((h for h in order[: order.index(heading)][::-1] if h not in ends), "")

    def follows_time(heading: str) -> bool:
        return leader(heading) in times

    def is_of_time(heading: str) -> bool:
        if offer.about_time(heading) or heading.lower().startswith("age"):
            return True
        subject = [
            w for w in subject_of(heading) if not any(m.fullmatch(w) for m in _ENDS.values())
        ]
        if subject or offer.units_of(heading) not in ("", "±") or not follows_time(heading):
            return False
        # A bare 'lower' may as well be the value's, so its size or its place must tell.
        size, time, measured = map(offer.typical, (heading, leader(heading), value))
        before_value = order.index(heading) < order.index(value)
        return abs(size - time) < abs(size - measured) or (
            before_value and are_distances(offer, [heading])
        )

    bounds = [
        h
        for h in filter(is_of_time, ends)
        if not (is_radiocarbon(offer.described(h)) or "reservoir" in stem(h))
        and not (times and _of_another_time(offer, h, times))
    ]
    bounds = list(filter(follows_time, bounds)) or bounds
    sides = {end: nearest_two_sigma(offer, [h for h in bounds if ends[h] == end]) for end in _ENDS}
    return {f"age_{end}": found[0] for end, found in sides.items()} if all(sides.values()) else {}


def age_error(
    year: Floats,
    origin: Floats | float,
    step: Floats | float,
    given: Mapping[str, Floats],
    headings: Mapping[str, str],
    offer: Offer,
    require: Require,
    notes: Notes,
) -> tuple[Floats, str]:
    """1σ in years from whichever of AGE_ERRORS are `given`, and the rule in words.

    The time column's t is the year `origin` + `step`·t, and so is a bound's unless it says otherwise.
    """
    labels = {role: offer.described(headings[role]) for role in given}
    lengths = {
        role: np.asarray(ages.years_per_unit(label) or np.abs(step))
        for role, label in labels.items()
    }
    if "age_sd" in given:
        errors, label = given["age_sd"], labels["age_sd"]
        require(~(errors < 0), lambda i: f"{label} {errors[i]:g} is negative. Correct it")
        factor = lengths["age_sd"] / (sigmas(label) or 1)
        scaled = f" × {np.max(factor):g}" if np.ptp(factor) == 0 and np.max(factor) != 1 else ""
        return np.round(errors * factor, 6), f"; age_sd '{label}'{scaled}"
    first, second = (
        scale.years(times)
        if (scale := ages.stated_scale(labels[role]))
        else np.round(origin + np.sign(step) * lengths[role] * times, 6)
        for role, times in given.items()
    )
    bounds = [headings[role] for role in given]
    named, level = " and ".join(f"'{heading}'" for heading in bounds), level_of(offer, bounds)
    known, unknown = np.isfinite(first + second + year), np.full(len(year), np.nan)
    if 2 * encloses(first, second, year)[known].sum() >= known.sum():
        if not level and _meet_end_to_end(first[known], second[known]):
            return unknown, f"; {named} are the spans of its samples, and no age error"
        age_sd = np.round(abs(first - second) / (2 * (level or 2)), 6)
        return age_sd, f"; age_sd from {named}, as bounds at {level or 2:.3g}σ"
    if are_distances(offer, bounds):
        distance = np.mean([abs(given[role]) * lengths[role] for role in given], axis=0)
        age_sd = np.round(distance / (level or 1), 6)
        return age_sd, f"; age_sd from {named}, as distances of {level or 1:.3g}σ"
    notes.warn(
        f"{offer.where}: {quoted(bounds)} do not enclose most samples' times, and gave no age error. "
        "Check their units, or set `columns.age_sd`."
    )
    return unknown, ""


def _meet_end_to_end(first: Floats, second: Floats) -> bool:
    """Whether nearly every interval starts where the last ended, or in the year after."""
    starts, ends = np.sort(np.minimum(first, second)), np.sort(np.maximum(first, second))
    gaps = starts[1:] - ends[:-1]
    return len(starts) >= _TELLING_INTERVALS and bool(np.mean((gaps >= 0) & (gaps <= 1)) >= 0.9)
