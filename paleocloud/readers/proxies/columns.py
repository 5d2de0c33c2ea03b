"""Which columns of a proxy file hold the value, its error, the time and the labels."""

import re
from collections.abc import Mapping
from functools import lru_cache

from paleocloud.messages import InputError, Notes, suggestion
from paleocloud.readers.proxies.age_errors import end_of, time_bounds, time_errors
from paleocloud.readers.proxies.error_words import unnumbered
from paleocloud.readers.proxies.headings import (
    TIMES,
    Offer,
    is_date_heading,
    is_radiocarbon,
    quoted,
    stem,
    time_role,
)
from paleocloud.readers.proxies.side_by_side import own_times
from paleocloud.readers.proxies.uncertainty import value_errors
from paleocloud.readers.tables.header import heading_key, match_columns
from paleocloud.readers.tables.table import PLACE

_PARTS_OF_A_SITE = ("entity", "speleothem", "stalagmite", "colony", "borehole", "hole", "core")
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
    "=core": (
        *(
            f"{part}{ending}"
            for part in _PARTS_OF_A_SITE
            for ending in ("_name", "_id", "_label", "_code", "")
        ),
        "tsid",
    ),
    "=season": ("season", "seasonality_general", "seasonality"),
    "proxy_type": ("proxy", "method_of_temperature_estimate", "field"),
    "units": ("unit",),
    "variable": ("variable_name", "parameter", "quantity"),
    "archive": ("archive_type",),
    "direction": ("interp_direction",),
    "species": ("species_name", "taxon", "taxon_name", "foram_species", "sensor_species"),
    "genus": ("sensor_genus",),
    "material": ("measurement_material", "material_analysed", "material_analyzed", "foram_type"),
    "datum": (),
    "cleaning": (),
    "water_depth": (),
    "reference": (),
    "age_units": ("age_unit", "time_units", "time_unit"),
    "year_units": ("year_unit",),
    "era": (),
    "age_type": ("type_of_age", "age_scale", "time_scale", "time_type"),
}


def choose(offer: Offer, asked: Mapping[str, str], notes: Notes) -> dict[str, str]:
    """A heading for each role that can be filled. 'bottom' is the other end of a sample's time."""
    chosen = labels(offer, asked)
    if "value" not in chosen:
        chosen["value"] = _value(offer, [h for h in offer.units if h not in chosen.values()], notes)
    if not chosen.keys() & TIMES:
        free = [h for h in offer.units if h not in chosen.values()]
        chosen |= _time(offer, free, chosen["value"], notes)
    of_time = {} if "age_sd" in chosen else time_errors(offer, chosen)
    # Bare bounds that follow the time are its own, but a bare error may yet be the value's.
    chosen |= {role: heading for role, heading in of_time.items() if role != "age_sd"}
    if not chosen.keys() & {"sd", "lower", "upper"}:
        chosen |= value_errors(offer, chosen, notes)
    return chosen | time_errors(offer, chosen) if "age_sd" in of_time else chosen


def labels(offer: Offer, asked: Mapping[str, str]) -> dict[str, str]:
    """The columns that a study names, and those that describe a record."""
    chosen = {role: find(offer, role, heading) for role, heading in asked.items()}
    free = tuple(heading for heading in offer.units if heading not in chosen.values())
    by_role = dict(_labels_among(free))
    # 'Proxy' also heads the measurements themselves, and 'Time scale' the ages.
    for role in ("proxy_type", "variable", "age_type", "material"):
        if role in by_role and offer.is_numeric(by_role[role]):
            del by_role[role]
    if "name" in asked:  # the study has said what a record is
        by_role.pop("core", None)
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
    return heading_key(unnumbered(heading))


def _time(offer: Offer, free: list[str], value: str, notes: Notes) -> dict[str, str]:
    dated = [h for h in free if offer.is_time(h)]
    radiocarbon = [h for h in dated if is_radiocarbon(offer.described(h))]
    dated = [h for h in dated if h not in radiocarbon]
    if not dated and (ends := list(time_bounds(offer, free).values())):
        return {time_role(ends[0]): ends[0], "bottom": ends[1]}
    # Beside a date, a time that is no number is that of the day.
    if (dates := list(filter(is_date_heading, free))) and not any(map(offer.is_numeric, dated)):
        return {"time": offer.one("age", dates, notes)}
    if not dated and radiocarbon:
        raise InputError(
            f"{offer.where}: the only time is {quoted(radiocarbon)}, which is not in calendar years. "
            "Add a column `year` (CE) or `age` (BP), or name one in `columns`."
        )
    if not dated:
        return {}
    dated = own_times(offer, dated, value)
    tops, bottoms = ([h for h in dated if end in h.lower()] for end in ("top", "bot"))
    if not tops:
        tops, bottoms = (
            [h for h in dated if end_of(offer, h) == end] for end in ("lower", "upper")
        )
        if tops and bottoms:
            dated = [h for h in dated if h not in tops + bottoms] or dated
    central = [h for h in dated if {"mean", "median"} & set(stem(h))]
    plain = [h for h in dated if _key(h) in TIMES]
    if not (plain or central) and len(tops) == len(bottoms) == 1 and tops[0] in dated:
        return {time_role(tops[0]): tops[0], "bottom": bottoms[0]}
    if not offer.archive and sorted(map(time_role, plain)) == ["age", "year"]:
        return {time_role(heading): heading for heading in plain}
    heading = offer.one("age", plain or dated, notes)
    return {time_role(heading): heading}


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
