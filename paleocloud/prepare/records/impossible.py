"""Temperatures that no climate has, in whichever scale a record is."""

from dataclasses import replace

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import Notes, counted, listing
from paleocloud.prepare.units import ZERO_CELSIUS, temperature_scale
from paleocloud.readers.proxies.markers import CELSIUS_RANGE, stray_zeros
from paleocloud.readers.proxies.records import TEMPERATURE, Reading, Record


def without_impossible(records: list[Record], units: str | None, notes: Notes) -> Reading:
    """A record loses its few impossible samples, and is dropped if they are not the few.

    `units` are those of records that state none. One in unknown units is only warned of.
    """
    reading, lost, zeroed, warned_of = Reading([]), {}, {}, []
    for record in records:
        stated = record.units or units or record.implied.units
        scale = temperature_scale(stated.replace("℃", "°C"))
        unitless = not stated and record.quantity == TEMPERATURE
        if (scale or unitless) and (zeros := stray_zeros(record.samples.value)).any():
            zeroed[record.name] = int(zeros.sum())
            record = replace(record, samples=record.samples.take(~zeros))
        values = record.samples.value
        if not scale:
            if unitless and not _possible(values, "C").all():
                warned_of.append(record.name)
            reading.records.append(record)
        elif 2 * (possible := _possible(values, scale)).sum() <= len(values):
            typical = float(np.median(values[~possible]))
            detail = f"they are about {typical:.0f} {stated}; {_likely_slip(typical)}"
            reading.dropped.append(record.dropped("its temperatures are impossible", detail))
        elif possible.all():
            reading.records.append(record)
        else:
            lost[record.name] = int((~possible).sum())
            reading.records.append(replace(record, samples=record.samples.take(possible)))
    if zeroed:
        notes.warn(
            f"Proxies: {counted(sum(zeroed.values()), 'temperature')} of exactly 0 taken as missing "
            f"in {listing(zeroed, 5)}, since all the record's other values are far from 0."
        )
    if lost:
        notes.warn(
            f"Proxies: {counted(sum(lost.values()), 'sample')} with an impossible temperature left "
            f"out, in {listing(lost, 5)}."
        )
    if warned_of:
        notes.warn(
            f"Proxies: the temperatures of {listing(warned_of, 5)} have no units, and some are "
            'impossible in °C. State their units, as in units = "K" for kelvin.'
        )
    return reading


def _possible(values: Floats, scale: str) -> Bools:
    """As a temperature or as an anomaly."""
    low, high = CELSIUS_RANGE
    celsius = {"C": values, "K": values - ZERO_CELSIUS, "F": (values - 32) / 1.8}[scale]
    return ((low <= celsius) & (celsius <= high)) | ((low <= values) & (values <= high))


def _likely_slip(typical: float) -> str:
    low, high = CELSIUS_RANGE
    if low <= typical + ZERO_CELSIUS <= high:
        return "if 273.15 was taken from values that were not in kelvin, add it again"
    return "if they are in kelvin, °F or tenths of a degree, correct the units or the values"
