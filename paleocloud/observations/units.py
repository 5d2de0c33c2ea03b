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
    for name, baseline in dict.fromkeys(zip(records["units"], records["baseline"], strict=True)):
        if units.temperature_scale(name) not in ("K", "F"):
            continue
        alike = (records["units"] == name) & (records["baseline"] == baseline)
        samples = alike[records["of_record"]]
        conversion = units.conversion(name, "", values[samples], baseline)
        conversion.note("Proxies", notes)
        values[samples] = conversion.scale * values[samples] + conversion.offset
        sd[samples] *= conversion.scale
        stated[alike] = units.CELSIUS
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


def mismatch(records: Records, chosen: Bools, field: Field) -> str:
    """Sentences that set the `chosen` records' units against the field's."""
    stated = dict.fromkeys(name or "unstated units" for name in records["units"][chosen])
    said = (
        f"{records.names(chosen)}: in {listing(stated)}, but "
        f"{field.label} is in {field.units or 'unstated units'}."
    )
    if any(map(units.mm_a_year, stated)) and units.mm_a_year(f"{field.units}/day"):
        said += (
            " If that is precipitation, say over what time it fell with the field's `units`, such "
            f'as "{field.units}/day", "{field.units}/month" or "{field.units}/yr".'
        )
    return said


def units_advice(records: Records, chosen: Bools) -> str:
    """A sentence on proxies.units, if it could help. It would make °C of a record called Sr/Ca."""
    if not (unknown := chosen & unlabelled(records)).any():
        return ""
    return f" If the values of {records.names(unknown)} are in the field's units, say so with proxies.units."


def require_direct(records: Records, direct: Bools, field: Field, remedy: str) -> None:
    if (other := records.used & ~direct).any():
        remedy += units_advice(records, other)
        if types := listing(dict.fromkeys(filter(None, records["proxy_type"][other]))):
            remedy += (
                f" No model is known for the proxy type {types}; [[proxies.models]] gives one."
            )
        raise InputError(f"{mismatch(records, other, field)} {remedy}")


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
