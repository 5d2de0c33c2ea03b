"""Which of the reconstructed fields each record observes, and in which cell."""

import fnmatch
import re
from collections.abc import Mapping, Sequence

import numpy as np

from paleocloud.kernels.arrays import Bools, Ints
from paleocloud.messages import InputError, Notes, counted, listing, suggestion
from paleocloud.observations.records import Records
from paleocloud.prepare import units
from paleocloud.prepare.fields import regions
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.proxy_models import marine
from paleocloud.prepare.records import placing
from paleocloud.prepare.records.seasons import part_of_year

_PROXIES_OF_THE_AIR = r"pollen|chironom|tree|ring.?width|\b(trw|mxd)\b|br.?gdgt|\bmbt"
_ARCHIVES = {
    "sea": r"marine|ocean|coral|sponge|foram",
    "air": r"lake|lacustr|tree|wood|\bice|glacier|speleo|peat|midden|loess|document|terrestrial",
}
_RECORDS_OF = {"sea": "marine record", "air": "land record"}


def realm_of_field(field: Field) -> str:
    """'sea', 'air' or ''. The study's name for the field counts before the file's words."""
    named = units.Quantity.of(field.name, {}, field.units).realm
    return named or field.data.attrs.get("realm", "")


def realm_of_record(proxy_type: str, archive: str, species: str) -> str:
    """Pollen in a marine core tells of the air, and TEX86 in a lake does too."""
    if named := units.Quantity.of(proxy_type, {}).realm:
        return named
    if re.search(_PROXIES_OF_THE_AIR, proxy_type.lower()):
        return "air"
    for realm, pattern in _ARCHIVES.items():
        if re.search(pattern, archive.lower()):
            return realm
    known = marine.proxy_named(proxy_type) in marine.LIMITS
    return "sea" if known and marine.is_marine(proxy_type, archive, species) else ""


def season_of(field: Field, lat: float) -> str:
    average = field.data.attrs["average"]
    extremes = {"warmest-month": "summer", "coldest-month": "winter"}
    return part_of_year(extremes.get(average, average), lat)


def assigned(
    records: Records, fields: Sequence[Field], patterns: Mapping[str, str], notes: Notes
) -> Ints:
    """Each record's field: as `patterns` say; else the one that its name, proxy type or file is
    called after; else that of its realm and season; else the first."""
    names = [field.name for field in fields]
    for name in patterns.keys() - set(names):
        raise InputError(
            f"reconstruct.observes: '{name}' is not reconstructed. {suggestion(name, names)}"
        )
    if len(fields) == 1:
        return np.zeros(len(records.used), int)
    matches = np.transpose(
        [_matching(records, patterns.get(name) if patterns else name) for name in names]
    )
    if (unclear := records.used & (matches.sum(axis=1) != 1)).any() and patterns:
        raise InputError(
            f"{records.names(unclear)}: they match no field or several. In reconstruct.observes "
            "give each field a pattern for its records' file, proxy type or name."
        )
    chosen, realms = matches.argmax(axis=1), _realms(records)
    for row in np.flatnonzero(unclear):
        chosen[row] = _likeliest(fields, realms[row], records["season"][row], records["lat"][row])
    rivals = any(field.units == fields[0].units for field in fields[1:])
    if rivals and (guessed := unclear & (chosen == 0) & (realms == "")).any():
        notes.warn(
            f"Nothing says which field {counted(guessed.sum(), 'record')} measure, so they are "
            f"taken to measure {names[0]}: {records.names(guessed)}. Set reconstruct.observes if "
            "that is wrong."
        )
    counts = np.bincount(chosen[records.used], minlength=len(names))
    notes.tell(f"Records of each field: {listing(map('{} {}'.format, names, counts))}.")
    return chosen


def _matching(records: Records, pattern: str | None) -> Bools:
    labels = zip(records["record"], records["proxy_type"], records["source"], strict=True)
    return np.array(
        [
            any(fnmatch.fnmatchcase(word, pattern) for word in words) if pattern else False
            for words in labels
        ]
    )


def _realms(records: Records) -> np.ndarray:
    words = (records[key] for key in ("proxy_type", "archive", "species"))
    return np.array(list(map(realm_of_record, *words)), object)


def _likeliest(fields: Sequence[Field], realm: str, season: str, lat: float) -> int:
    """A record leaves the first field only for one of the same quantity that suits it better."""
    realms, chosen = list(map(realm_of_field, fields)), 0
    first_is_sea = realms[0] == "sea"
    if (
        realm
        and realm in realms
        and units.may_be_celsius(fields[0].units)
        and first_is_sea != (realm == "sea")
    ):
        chosen = realms.index(realm)
    in_season = (
        number
        for number, field in enumerate(fields)
        if (field.units, realms[number]) == (fields[chosen].units, realms[chosen])
        and season_of(field, lat) == part_of_year(season, lat)
    )
    return next(in_season, chosen)


def warn_of_other_realm(records: Records, fields: Sequence[Field], notes: Notes) -> None:
    """A record with a proxy system model of its own is meant for its field, wherever it is from."""
    realms = np.where(records.used & (records["model"] == "direct"), _realms(records), "")
    for number, field in enumerate(fields):
        other = {"sea": "air", "air": "sea"}.get(realm_of_field(field))
        if other and (astray := (records["field"] == number) & (realms == other)).any():
            notes.warn(
                f"{field.name} is a field of the {realm_of_field(field)}, but is taken to be what "
                f"{counted(astray.sum(), _RECORDS_OF[other])} measure: {records.names(astray)}. "
                f"Reconstruct a field of the {other} too, or leave them out with proxies.drop "
                "(by archive or proxy) or proxies.exclude (by name)."
            )


def placed(
    records: Records, fields: Sequence[Field], limit_km: float | None, notes: Notes
) -> Records:
    """Each record on the nearest valid cell of its field, or dropped if that is too far."""
    lat, lon = records["lat"], records["lon"]
    cell, near = np.zeros(len(lat), int), np.zeros(len(lat), bool)
    cell_lat, cell_lon, distance_km = np.zeros((3, len(lat)))
    for number in np.unique(records["field"]):
        field, rows = fields[number], records["field"] == number
        at = placing.place(field, lat[rows], lon[rows], limit_km)
        cell[rows], near[rows], distance_km[rows] = at.cell, at.near, at.distance_km
        cell_lat[rows], cell_lon[rows] = field.lat[at.cell], field.lon[at.cell]
        if at.near.all():
            continue
        advice = placing.advice(field, lat[rows], lon[rows], limit_km, int(at.near.sum()))
        remedy = (
            f"Its valid cells span {regions.extent(field.lat[field.valid], field.lon[field.valid])}. "
            + (
                advice
                or "Check the coordinates and the region, or raise reconstruct.max_distance_km."
            )
        )
        reason = f"too far from a valid cell of {field.label}"
        records = records.dropping(rows & ~near, reason, notes, remedy)
    cells = len(set(zip(cell_lat[near], cell_lon[near], strict=True)))
    notes.tell(
        f"{counted(near.sum(), 'record')} placed on {counted(cells, 'cell')}, at most "
        f"{distance_km[near].max():,.0f} km from the centre."
    )
    return records.with_columns(
        cell=cell, cell_lat=cell_lat, cell_lon=cell_lon, distance_km=distance_km
    )
