"""The records that a study wants: by name, archive, proxy, season, resolution, length or region."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from paleocloud.messages import InputError, Notes, counted, suggestion
from paleocloud.prepare.fields.regions import inside
from paleocloud.prepare.records.seasons import part_of_year
from paleocloud.readers.proxies.records import Dropped, Reading, Record
from paleocloud.study.proxies import Keep, ProxiesSpec

_ALIKE = {
    "tree": "wood", "treering": "wood", "ice": "glacierice", "icecore": "glacierice",
    "lake": "lakesediment", "marine": "marinesediment", "coralsandsclerosponge": "coral",
    "trw": "ringwidth", "mxd": "maximumlatewooddensity", "mg": "mgca", "delo": "d18o",
    "δ18o": "d18o", "uk": "alkenone", "uk37": "alkenone", "tex": "tex86", "d2h": "dd",
}  # fmt: skip


def chosen(reading: Reading, spec: ProxiesSpec, notes: Notes) -> tuple[Reading, list[Dropped]]:
    """What the study wants of a reading, and the records that it leaves out by its own choice."""
    known = {record.name for record in reading.records} | {entry.name for entry in reading.dropped}
    for key in ("records", "exclude", "summer"):
        for name in getattr(spec, key) or ():
            if name not in known:
                raise InputError(
                    f"proxies.{key}: no record is called '{name}'. {suggestion(name, sorted(known))}"
                )
    wanted, summer = set(spec.records or known) - set(spec.exclude), set(spec.summer or ())
    tests = [("the study leaves it out by name", lambda r: r.name in wanted)]
    tests += _tests(spec.keep, reading.records)
    kept, unwanted = Reading([], [d for d in reading.dropped if d.name in wanted]), []
    for record in (replace(r, season="summer") if r.name in summer else r for r in reading.records):
        if reason := next((reason for reason, passes in tests if not passes(record)), None):
            unwanted.append(record.dropped(reason))
        elif record.implied.bystander and not (spec.records or spec.keep.proxy):
            detail = f"it is {record.quantity}; name it in `keep.proxy` to use it"
            kept.dropped.append(record.dropped("its site's temperature is used instead", detail))
        else:
            kept.records.append(record)
    if unwanted:
        notes.tell(f"Proxies: the study leaves out {counted(len(unwanted), 'record')}.")
    return kept, unwanted


def _tests(keep: Keep, records: list[Record]) -> Iterator[tuple[str, Callable[[Record], bool]]]:
    """Each condition, with the reason for which a record fails it."""
    if keep.archive:
        yield "its archive is not in `keep`", _among(keep.archive, "archive", records, "archive")
    if keep.proxy:
        yield (
            "its proxy is not in `keep`",
            _among(keep.proxy, "proxy", records, "proxy_type", "quantity"),
        )
    if seasons := keep.season:
        yield (
            "its season is not in `keep`",
            lambda r: bool({r.season, part_of_year(r.season, r.lat)} & set(seasons)),
        )
    if coarsest := keep.resolution:
        yield (
            f"its samples are over {coarsest:g} years apart",
            lambda r: round(r.resolution, 6) <= coarsest,
        )
    if shortest := keep.length:
        yield f"it covers under {shortest:g} years", lambda r: _length(r) >= shortest
    if region := keep.region:
        yield (
            "it lies outside `keep.region`",
            lambda r: bool(inside(region, np.array(r.lat), np.array(r.lon))),
        )


def _plain(word: str) -> str:
    bare = re.sub(r"[\W_]+", "", word.lower()).removesuffix("s")
    return _ALIKE.get(bare, bare)


def _among(
    wanted: list[str], key: str, records: list[Record], *words: str
) -> Callable[[Record], bool]:
    offered = sorted({getattr(record, word) for record in records for word in words} - {""})
    for word in wanted:
        if _plain(word) not in map(_plain, offered):
            advice = suggestion(word, offered) if offered else "The files state none."
            raise InputError(f"proxies.keep.{key}: no record's {key} is '{word}'. {advice}")
    accepted = set(map(_plain, wanted))
    return lambda record: any(_plain(getattr(record, word)) in accepted for word in words)


def _length(record: Record) -> float:
    """From the first sample to the last, counting both years of an annual series."""
    return round(float(np.ptp(record.samples.year) + np.fmin(record.resolution, 1)), 6)
