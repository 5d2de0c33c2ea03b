"""Records in the units of the fields that they observe, and with usable errors."""

import re

import numpy as np

from paleocloud.kernels.arrays import Bools
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.observations.records import Records
from paleocloud.prepare import units
from paleocloud.prepare.fields.field import Field

_NEVER_DEGREES = re.compile(r"ring|tree|wood|trw|mxd|density|varve|thickness|index", re.IGNORECASE)


def in_celsius(records: Records, notes: Notes) -> Records:
    """With any records in kelvin or Fahrenheit converted."""
    values, sd, stated = records["value"].copy(), records["sd"].copy(), records["units"].copy()
    for name in {name for name in stated if units.temperature_scale(name) in ("K", "F")}:
        samples = (stated == name)[records["of_record"]]
        conversion = units.conversion(name, "", values[samples])
        conversion.note("Proxies", notes)
        values[samples] = conversion.scale * values[samples] + conversion.offset
        sd[samples] *= conversion.scale
        stated[stated == name] = units.CELSIUS
    return records.with_values(value=values, sd=sd).with_columns(units=stated)


def in_units_of(records: Records, field: Field) -> Bools:
    """Which records are in the field's units, or state none and could be."""
    comparable = {field.units, *units.alike(field.units)}
    if not units.is_known(field.units):
        comparable |= {units.CELSIUS, *units.alike("mm/yr")}
    stated = records["units"]
    return np.where(stated == "", _could_be(records, field), np.isin(stated, list(comparable)))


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
            f"{records.names(other)}: in {listing(stated)}, but "
            f"{field.label} is in {field.units or 'unstated units'}. {remedy}"
        )


def with_errors(records: Records, needed: Bools, notes: Notes) -> Records:
    """Every sample of the `needed` records with a positive error."""
    sd, matters = records["sd"], (needed & records.used)[records["of_record"]]

    def names(samples: Bools) -> str:
        return records.names(records.per_record(samples) > 0)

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
