"""Which columns of a proxy file hold the value, its error, the time and the labels."""

import itertools
import re
from collections.abc import Mapping
from functools import lru_cache

from paleocloud.messages import InputError, Notes, suggestion
from paleocloud.readers.proxies.headings import (
    TIMES,
    Offer,
    is_radiocarbon,
    qualifiers,
    quoted,
    stem,
    time_role,
)
from paleocloud.readers.proxies.uncertainty import time_errors, value_errors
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
    "=season": ("season", "seasonality_general", "seasonality"),
    "proxy_type": ("proxy", "method_of_temperature_estimate", "field"),
    "units": ("unit",),
    "variable": ("variable_name", "parameter", "quantity"),
    "archive": ("archive_type",),
    "direction": ("interp_direction",),
    "species": ("species_name", "taxon", "taxon_name", "foram_species", "sensor_species", "foram"),
    "material": ("measurement_material", "material_analysed", "material_analyzed"),
    "datum": (),
    "cleaning": (),
    "water_depth": (),
    "reference": (),
    "age_units": ("age_unit", "time_units", "time_unit"),
}


def choose(offer: Offer, asked: Mapping[str, str], notes: Notes) -> dict[str, str]:
    """A heading for each role that can be filled. 'bottom' is the other end of a sample's time."""
    chosen = labels(offer, asked)
    if "value" not in chosen:
        chosen["value"] = _value(offer, [h for h in offer.units if h not in chosen.values()], notes)
    if not chosen.keys() & TIMES:
        free = [h for h in offer.units if h not in chosen.values()]
        chosen |= _time(offer, free, chosen["value"], notes)
    if not chosen.keys() & {"sd", "lower", "upper"}:
        chosen |= value_errors(offer, chosen, notes)
    if "age_sd" not in chosen:
        chosen |= time_errors(offer, chosen)
    return chosen


def labels(offer: Offer, asked: Mapping[str, str]) -> dict[str, str]:
    """The columns that a study names, and those that describe a record."""
    chosen = {role: find(offer, role, heading) for role, heading in asked.items()}
    free = tuple(heading for heading in offer.units if heading not in chosen.values())
    by_role = dict(_labels_among(free))
    # 'Proxy' also heads the measurements themselves.
    for role in ("proxy_type", "variable"):
        if role in by_role and offer.is_numeric(by_role[role]):
            del by_role[role]
    return by_role | chosen


@lru_cache(256)
def _labels_among(headings: tuple[str, ...]) -> dict[str, str]:
    return {role: headings[at[0]] for role, at in match_columns(headings, LABELS).items()}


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


def _key(heading: str) -> str:
    return heading_key(re.sub(r" #\d+$", "", heading))


def _time(offer: Offer, free: list[str], value: str, notes: Notes) -> dict[str, str]:
    dated = [h for h in free if offer.is_time(h)]
    radiocarbon = [h for h in dated if is_radiocarbon(offer.described(h))]
    dated = [h for h in dated if h not in radiocarbon]
    dates = [h for h in free if heading_key(h) == "date"]
    if not dated and (unusable := radiocarbon or dates):
        raise InputError(
            f"{offer.where}: the only time is {quoted(unusable)}, which is not in calendar years. "
            "Add a column `year` (CE) or `age` (BP), or name one in `columns`."
        )
    if not dated:
        return {}
    dated = _own_times(offer, dated, value)
    tops, bottoms = ([h for h in dated if end in h.lower()] for end in ("top", "bot"))
    if not tops:
        tops, bottoms = ([h for h in dated if end in stem(h)] for end in ("min", "max"))
    central = [h for h in dated if {"mean", "median"} & set(stem(h))]
    plain = [h for h in dated if _key(h) in TIMES]
    if not (plain or central) and len(tops) == len(bottoms) == 1:
        return {time_role(tops[0]): tops[0], "bottom": bottoms[0]}
    if not offer.archive and sorted(map(time_role, plain)) == ["age", "year"]:
        return {time_role(heading): heading for heading in plain}
    heading = offer.one("age", plain or dated, notes)
    return {time_role(heading): heading}


def _own_times(offer: Offer, dated: list[str], value: str) -> list[str]:
    """In a table of several series side by side, the times that go with this one."""
    value_words = set(stem(value)) - {"mean", "median"}
    if named := [h for h in dated if qualifiers(h) and qualifiers(h) <= value_words]:
        return named
    order = list(offer.units)
    repeats = [
        h for h in dated if _key(h).rstrip("0123456789") == _key(dated[0]).rstrip("0123456789")
    ]
    places = [order.index(h) for h in repeats]
    if len(repeats) < 2 or not all(
        any(map(offer.could_be_value, order[a:b])) for a, b in itertools.pairwise(places)
    ):
        return dated
    earlier = sum(place < order.index(value) for place in places)
    trailing = not any(map(offer.could_be_value, order[places[-1] :]))
    return [repeats[min(max(earlier - 1 + trailing, 0), len(repeats) - 1)]]


def _value(offer: Offer, free: list[str], notes: Notes) -> str:
    if named := [h for h in free if _key(h) == "value" and not offer.is_error(h)]:
        return offer.one("value", named, notes)
    numeric = [h for h in free if offer.could_be_value(h)]
    central = [h for h in numeric if {"mean", "median"} & set(stem(h)[-1:])]
    warm = [h for h in numeric if offer.is_temperature(h)]
    oxygen = [h for h in numeric if re.search("[dδ]18O", h, re.IGNORECASE)]
    likely = (
        (warm or oxygen)
        if offer.archive
        else ([h for h in central if h in warm] or warm or central)
    )
    if likely or len(numeric) == 1:
        return offer.one("value", likely or numeric, notes)
    raise InputError(
        f"{offer.where}: no column is headed value; the choice is {quoted(numeric or free) or 'empty'}. "
        'Name one, as in columns = { value = "HEADING" }.'
    )
