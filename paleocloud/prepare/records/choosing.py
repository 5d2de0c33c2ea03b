"""The records that a study wants: by name, archive, proxy, season, resolution, length or region."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from paleocloud.messages import InputError, Notes, counted, suggestion
from paleocloud.prepare.fields.regions import inside
from paleocloud.prepare.records.seasons import part_of_year
from paleocloud.readers.proxies.records import Dropped, Reading, Record
from paleocloud.study.proxies import Drop, Keep, ProxiesSpec

_ALIKE = {
    "tree": "wood", "treering": "wood", "ice": "glacierice", "icecore": "glacierice",
    "lake": "lakesediment", "marine": "marinesediment", "coralsandsclerosponge": "coral",
    "trw": "ringwidth", "mxd": "maximumlatewooddensity", "mg": "mgca", "delo": "d18o",
    "δ18o": "d18o", "uk": "alkenone", "uk37": "alkenone", "tex": "tex86", "d2h": "dd",
}  # fmt: skip
_DESCRIBED_BY = {"archive": ("archive",), "proxy": ("proxy_type", "quantity")}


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
    tests += _drop_tests(spec.drop, reading.records)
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


def _drop_tests(
    drop: Drop, records: list[Record]
) -> Iterator[tuple[str, Callable[[Record], bool]]]:
    if drop.archive:
        of_archive = _among(drop.archive, "drop", "archive", records)
        yield "its archive is in `drop`", lambda r: not of_archive(r)
    if drop.proxy:
        of_proxy = _among(drop.proxy, "drop", "proxy", records)
        yield "its proxy is in `drop`", lambda r: not of_proxy(r)


def _tests(keep: Keep, records: list[Record]) -> Iterator[tuple[str, Callable[[Record], bool]]]:
    """Each condition, with the reason for which a record fails it."""
    if keep.archive:
        yield "its archive is not in `keep`", _among(keep.archive, "keep", "archive", records)
    if keep.proxy:
        yield "its proxy is not in `keep`", _among(keep.proxy, "keep", "proxy", records)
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
    if keep.region:
        lat, lon = np.array([(r.lat, r.lon) for r in records], float).reshape(-1, 2).T
        within = inside(keep.region, lat, lon)
        places = set(zip(lat[within], lon[within], strict=True))
        yield "it lies outside `keep.region`", lambda r: (r.lat, r.lon) in places


def plain_word(word: str) -> str:
    """An archive or a proxy, as a key that is the same however it is spelt."""
    bare = re.sub(r"[\W_]+", "", word.lower()).removesuffix("s")
    return _ALIKE.get(bare, bare)


def _among(
    wanted: list[str], section: str, key: str, records: list[Record]
) -> Callable[[Record], bool]:
    words = _DESCRIBED_BY[key]
    offered = sorted({getattr(record, word) for record in records for word in words} - {""})
    for word in wanted:
        if plain_word(word) not in map(plain_word, offered):
            advice = suggestion(word, offered) if offered else "The files state none."
            raise InputError(f"proxies.{section}.{key}: no record's {key} is '{word}'. {advice}")
    accepted = set(map(plain_word, wanted))
    return lambda record: any(plain_word(getattr(record, word)) in accepted for word in words)


def _length(record: Record) -> float:
    """From the first sample to the last, counting both years of an annual series."""
    return round(float(np.ptp(record.samples.year) + np.fmin(record.resolution, 1)), 6)
