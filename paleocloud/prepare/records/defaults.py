"""Seasons, units and errors in the package's own terms, with the study's where a file has none."""

from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare.units import CELSIUS, temperature_scale
from paleocloud.readers.proxies.records import Record
from paleocloud.readers.tables import cells
from paleocloud.study.proxies import SEASON_ADVICE, ProxiesSpec, season_of

_EQUINOXES = {"spring": 0, "autumn": 1, "fall": 1}


def with_seasons(records: list[Record], form: str, spec: ProxiesSpec, notes: Notes) -> list[Record]:
    """A season that is not understood stops a user's own table, but not an archive's file."""
    default = spec.season or "annual"

    @cache
    def understood(text: str, southern: bool) -> str | None:
        if (later := _EQUINOXES.get(text.lower())) is not None:
            return "sep-nov" if later != southern else "mar-may"
        return default if cells.is_missing(text) else season_of(text)

    def season(record: Record) -> str:
        if record.implied.summer and spec.summer is None:
            return "summer"
        for text in (record.season, *filter(None, [record.implied.season])):
            if parsed := understood(text, bool(record.lat < 0)):
                return parsed
        if form == "table":
            raise InputError(
                f"{record.source} ({record.name}): '{record.season}' is no season. {SEASON_ADVICE}."
            )
        notes.warn(
            f"{record.source}: the season '{record.season}' is not understood, and was taken as "
            f"{default}."
        )
        return default

    if summers := sum(r.implied.summer and spec.summer is None for r in records):
        notes.tell(
            f"{records[0].source}: {counted(summers, 'summer record')}, as its format implies; "
            "`summer` replaces the list."
        )
    return [replace(record, season=season(record)) for record in records]


def with_implied_errors(records: list[Record], spec: ProxiesSpec, notes: Notes) -> list[Record]:
    def filled(record: Record) -> Record:
        lacking, usual = np.isnan(record.samples.sd), record.implied.sd
        if usual is None or spec.sd is not None or not lacking.any():
            return record
        notes.warn(
            f"{record.source} states no errors, so they are {usual}; proxies.sd sets others."
        )
        sd = np.where(lacking, usual, record.samples.sd)
        return replace(record, samples=replace(record.samples, sd=sd))

    return [filled(record) for record in records]


def _plain_units(units: str) -> str:
    scale = temperature_scale(units.replace("℃", "°C"))
    return {"C": CELSIUS, "K": "K"}.get(
        scale or "", "" if cells.is_missing(units) else units.strip()
    )


def with_units(records: list[Record], spec: ProxiesSpec, notes: Notes) -> list[Record]:
    default = _plain_units(spec.units or "")
    if not default:
        records = [replace(r, units=r.units or r.implied.units) for r in records]
    plain = {units: _plain_units(units) or default for units in {r.units for r in records}}
    stated = sorted(set(filter(None, plain.values())))
    if default and (others := [units for units in stated if units != default]):
        notes.warn(
            f"Proxies: records that state their units ({listing(others)}) keep them, despite `units`."
        )
    elif len(stated) > 1:
        notes.warn(f"Proxies: the records are in different units: {listing(stated)}.")
    return [replace(record, units=plain[record.units]) for record in records]


def fill_errors(proxies: xr.Dataset, spec: ProxiesSpec, notes: Notes) -> None:
    for key, default in (("sd", spec.sd), ("age_sd", spec.age_sd)):
        lacking = np.isnan(proxies[key].values)
        if default is not None and lacking.any():
            proxies[key].values[lacking] = default
            notes.tell(
                f"Proxies: the study's {key}, {default:g}, was given to "
                f"{counted(lacking.sum(), 'sample')} with none."
            )
