"""Proxy records made ready for a field: on its cells, in its period and units, with their errors."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare import units
from paleocloud.prepare.fields import regions
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.records import placing
from paleocloud.prepare.records.time_steps import TimeSteps

_MOST_NAMED = 10
_NEVER_DEGREES = re.compile(r"ring|tree|wood|trw|mxd|density|varve|thickness|index", re.IGNORECASE)
FAR_APART = 8.0  # °C between the typical record and the field there


@dataclass(frozen=True)
class Records:
    """All records that were read, with their samples. One with a `reason` has been dropped."""

    data: xr.Dataset

    def __getitem__(self, key: str) -> np.ndarray:
        return self.data[key].values

    @property
    def used(self) -> Bools:
        return self["reason"] == ""

    def with_values(self, **columns: np.ndarray) -> "Records":
        """New values for variables along `sample`."""
        return Records(
            self.data.assign({key: ("sample", values) for key, values in columns.items()})
        )

    def with_columns(self, **columns: np.ndarray) -> "Records":
        return Records(
            self.data.assign({key: ("record", values) for key, values in columns.items()})
        )

    def per_record(self, weights: np.ndarray) -> np.ndarray:
        return np.bincount(self["of_record"], weights, self.data.sizes["record"])

    @property
    def shared_sd(self) -> Floats:
        """The known error that each record has in common with the others of its kind."""
        return self["shared_sd"] if "shared_sd" in self.data else np.zeros(len(self.used))

    def kinds(self, *, even_one: bool = False) -> Floats:
        """(record, kind): 1 where a record is of a proxy type and species.

        If all are of one kind there are none, as its bias could not be told from the climate,
        unless `even_one` is asked for.
        """
        names = self["proxy_type"] + self["species"]
        kinds = (
            np.unique(names[names != ""])
            if even_one or len(set(names)) > 1
            else np.array([], object)
        )
        return 1.0 * (names[:, None] == kinds)

    def dropping(self, bad: Bools, reason: str, notes: Notes, remedy: str) -> "Records":
        """Without the `bad` records; if none is left, an error that ends with `remedy`."""
        bad = bad & self.used
        if bad.sum() == self.used.sum():
            raise InputError(
                f"{listing(dict.fromkeys(self['source']), 3)}: no record is left: {reason}. {remedy}"
            )
        if bad.any():
            notes.warn(
                f"Dropped {counted(bad.sum(), 'record')} ({reason}): "
                f"{listing(self['record'][bad], _MOST_NAMED)}."
            )
        return self.with_columns(reason=np.where(bad, reason, self["reason"]).astype(object))

    def kept(self) -> "Records":
        """Only the records in use, numbered afresh."""
        of_record = self["of_record"]
        data = self.data.isel(record=self.used, sample=self.used[of_record])
        return Records(data).with_values(
            of_record=(np.cumsum(self.used) - 1)[of_record[self.used[of_record]]]
        )

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values (..., record in use) along all the records."""
        full = np.full(
            (*values.shape[:-1], len(self.used)),
            "" if values.dtype == object else np.nan,
            values.dtype if values.dtype == object else float,
        )
        full[..., self.used] = values
        return full


def placed(proxies: xr.Dataset, field: Field, limit_km: float | None, notes: Notes) -> Records:
    lat, lon = proxies["lat"].values, proxies["lon"].values
    at = placing.place(field, lat, lon, limit_km)
    records = Records(proxies).with_columns(
        cell=at.cell,
        cell_lat=field.lat[at.cell],
        cell_lon=field.lon[at.cell],
        distance_km=at.distance_km,
        reason=proxies["reason"].values if "reason" in proxies else np.full(len(lat), "", object),
    )
    advice = "" if at.near.all() else placing.advice(field, lat, lon, limit_km, int(at.near.sum()))
    remedy = (
        f"Its valid cells span {regions.extent(field.lat[field.valid], field.lon[field.valid])}. "
        + (advice or "Check the coordinates and the region, or raise reconstruct.max_distance_km.")
    )
    records = records.dropping(
        ~at.near, f"too far from a valid cell of {field.label}", notes, remedy
    )
    cells = len(set(at.cell[at.near]))
    notes.tell(
        f"{counted(at.near.sum(), 'record')} placed on {counted(cells, 'cell')}, at most "
        f"{at.distance_km[at.near].max():,.0f} km from the centre."
    )
    return records


def in_period(records: Records, steps: TimeSteps, notes: Notes) -> Records:
    """Samples outside the period stay, since their ages may be drawn into it."""
    inside, years = steps.index(records["year"]) >= 0, records["year"]
    records = records.with_columns(samples=records.per_record(inside).astype(int))
    if steps.axis == "none":
        return records
    span = (
        f"{1950 - years.min():.0f} to {1950 - years.max():.0f} BP"
        if steps.axis == "age"
        else f"{years.min():.0f} to {years.max():.0f} CE"
    )
    remedy = f"The samples run from {span}. Change the period, or check proxies.time_units."
    records = records.dropping(
        records["samples"] == 0, f"no sample in the period, {steps}", notes, remedy
    )
    if outside := int((~inside).sum()):
        notes.warn(
            f"{outside:,} of {counted(len(inside), 'sample')} lie outside the period, {steps}."
        )
    return records


def in_units_of(records: Records, field: Field, notes: Notes) -> tuple[Records, Bools]:
    """Records in kelvin or Fahrenheit converted, and which records now measure what the field does."""
    values, sd, given = records["value"].copy(), records["sd"].copy(), records["units"].copy()
    for name in {name for name in given if units.temperature_scale(name) in ("K", "F")}:
        own = (given == name)[records["of_record"]]
        conversion = units.conversion(name, "", values[own])
        conversion.note("Proxies", notes)
        values[own], sd[own] = (
            conversion.scale * values[own] + conversion.offset,
            conversion.scale * sd[own],
        )
        given[given == name] = units.CELSIUS
    comparable = {field.units, *units.alike(field.units)}
    if not units.is_known(field.units):
        comparable |= {units.CELSIUS, *units.alike("mm/yr")}
    direct = np.where(given == "", _could_be(records, field), np.isin(given, list(comparable)))
    return records.with_values(value=values, sd=sd).with_columns(units=given), direct


def _could_be(records: Records, field: Field) -> Bools:
    """Whether all that is said of each record, but for its units, lets it measure the field itself."""
    quantity = records["quantity"]
    if field.units != units.CELSIUS and units.is_known(field.units):
        return np.ones(len(quantity), bool)
    words = records["proxy_type"] + " " + records["archive"]
    raw = np.array([bool(_NEVER_DEGREES.search(text)) for text in words])
    beside_others = np.isin(records["source"], records["source"][records["units"] != ""])
    named = np.array([name.lower() in ("temperature", field.name.lower()) for name in quantity])
    return named | ((quantity == "") & ~raw & ~beside_others)


def unlabelled(records: Records) -> Bools:
    """Records that say neither their units nor what they measure."""
    return (records["units"] == "") & (records["quantity"] == "")


def note_assumed_units(records: Records, direct: Bools, field: Field, notes: Notes) -> None:
    if count := int((direct & records.used & unlabelled(records)).sum()):
        notes.warn(
            f"No units are stated for {counted(count, 'record')}. As they have errors, they are taken to "
            f"measure {field.name} itself. Set proxies.units to confirm, or to have them calibrated."
        )


def require_direct(records: Records, direct: Bools, field: Field, remedy: str) -> None:
    if (other := records.used & ~direct).any():
        stated = dict.fromkeys(name or "unstated units" for name in records["units"][other])
        if "unstated units" in stated:
            remedy += " If they are in the field's units, say so with proxies.units."
        if types := listing(dict.fromkeys(filter(None, records["proxy_type"][other]))):
            remedy += (
                f" No model is known for the proxy type {types}; [[proxies.models]] gives one."
            )
        raise InputError(
            f"{listing(records['record'][other], 5)}: in {listing(stated)}, but "
            f"{field.label} is in {field.units or 'unstated units'}. {remedy}"
        )


def with_errors(records: Records, needed: Bools, notes: Notes) -> Records:
    """Every sample of the `needed` records with a positive error."""
    sd, matters = records["sd"], (needed & records.used)[records["of_record"]]

    def names(samples: Bools) -> str:
        return listing(records["record"][records.per_record(samples) > 0], 5)

    if (missing := matters & np.isnan(sd)).any():
        raise InputError(
            f"{names(missing)}: {counted(missing.sum(), 'sample')} without an error. Set "
            "proxies.sd, or add an sd column."
        )
    if not (zero := matters & (sd == 0)).any():
        return records
    if zero.sum() == matters.sum():
        raise InputError(
            f"{names(zero)}: every error is zero, and no proxy is exact. Give their errors."
        )
    usual = float(np.median(sd[matters & ~zero]))
    notes.warn(
        f"{names(zero)}: {counted(zero.sum(), 'error')} of zero took the median of the others, {usual:.3g}."
    )
    return records.with_values(sd=np.where(zero, usual, sd))


def note_seasons_ignored(records: Records, notes: Notes) -> None:
    if (seasonal := records.used & (records["season"] != "annual")).any():
        notes.warn(
            "This method takes seasonal records to measure the field as it is: "
            f"{listing(records['record'][seasonal], 5)}."
        )


def check_footing(
    records: Records,
    direct: Bools,
    expected: Floats,
    field: Field,
    climatology: bool,
    remedy: str | None = None,
) -> None:
    """Stop if the typical record is nowhere near `expected`, the prior's mean at each record."""
    counts = (direct & records.used).nonzero()[0]
    if not counts.size or (units.is_known(field.units) and field.units != units.CELSIUS):
        return
    proxy = float(
        np.median(
            (
                records.per_record(records["value"])
                / np.maximum(records.per_record(np.ones(len(records["value"]))), 1)
            )[counts]
        )
    )
    prior, error = (
        float(np.median(expected[counts])),
        float(np.nanmedian(np.append(records["sd"], 0))),
    )
    if abs(proxy - prior) < max(FAR_APART, 4 * error):
        return
    if abs(proxy - prior) > 150 and 200 < max(proxy, prior) < 330:
        cause = (
            "One looks like kelvin and the other like °C. Set `units` in [proxies] or in the field."
        )
    elif proxy > prior and abs(prior) < FAR_APART and not climatology:
        remedy = remedy or f"Set fields.{field.name}.climatology."
        cause = f"The proxies look absolute, and the field like anomalies. {remedy}"
    elif prior > FAR_APART > abs(proxy):
        remedy = remedy or (
            "Remove `climatology`." if climatology else "Give the field a `control`."
        )
        cause = f"The proxies look like anomalies, and the field absolute. {remedy}"
    else:
        return
    raise InputError(
        f"{listing(dict.fromkeys(records['source']), 3)}: the typical record is {proxy:.1f}, where "
        f"{field.label} is {prior:.1f}. {cause} If it is meant, set reconstruct.check_footing = false."
    )


def with_bin_errors(records: Records, asked: str | None, notes: Notes) -> Records:
    """With `shared_error` as the study asks, or else as each record's format implies."""
    if asked:
        return records.with_columns(shared_error=np.full(len(records.used), asked == "shared"))
    if sharing := int((records["shared_error"] & records.used).sum()):
        notes.tell(f"In {counted(sharing, 'record')}, samples that share a step share their error.")
    return records
