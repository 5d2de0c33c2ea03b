"""Whether values are physically possible in their units.

A few impossible values are markers of missing data, and are blanked. Many mean wrong units.
"""

import re

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import InputError, Notes
from paleocloud.prepare import units
from paleocloud.readers.proxies.markers import CELSIUS_RANGE

_WARMEST_SEA_C = 50  # well above the warmest that proxies show for the Cretaceous
_MOST_MM_A_YEAR = 2000 * 365.25  # the wettest day on record had 1,825 mm
_LARGEST_VALUE = 1e5  # larger numbers are fills, or regridded parts of them, in any usual units
_TEMPERATURE = re.compile(
    r"temperature|\b(t|temp|ts|t2m|2t|tas(min|max)?|tos|sst|sat|mat|trefht"
    r"|t ?(min|max|mean|avg|[mnxg]))\b"
)
# These are given in degrees too, but have no such limits.
_NO_TEMPERATURE = re.compile(
    r"degree.?day|\b[ghc]dd|\bsum\b|cumul|seasonality|variance|air potential|equivalent"
)
# Usual slips, each with the scale and offset that would undo it in °C.
_SLIPS = {
    "converted from kelvin once too often (add 273.15)": (1, units.ZERO_CELSIUS),
    "in kelvin": (1, -units.ZERO_CELSIUS),
    "in °F": (5 / 9, -160 / 9),
    "in tenths of a degree (divide by 10)": (0.1, 0),
    "in hundredths (divide by 100)": (0.01, 0),
}
_REMEDY = "Correct the values, or set the field's `units` to what they are in."


def check_possible(
    sample: Floats, quantity: units.Quantity, conversion: units.Conversion, label: str, notes: Notes
) -> None:
    """Stop if many of the `sample`, which is not yet converted, are impossible for the quantity.

    Where it is only likely that they are temperatures in degrees, warn.
    """
    sample = sample[(abs(sample) < _LARGEST_VALUE) & (sample != units.ICE_MARKER)]
    if quantity.precipitation and (to_mm_yr := units.mm_a_year(quantity.units)):
        if units.many_beyond(to_mm_yr * sample, (-_MOST_MM_A_YEAR, _MOST_MM_A_YEAR)):
            raise InputError(
                f"{_values(sample, label)} are impossible for precipitation in {quantity.units}. "
                f"{_REMEDY}"
            )
        return
    words = quantity.description.replace("_", " ")
    named, in_degrees = _TEMPERATURE.search(words), quantity.units and quantity.temperature
    if _NO_TEMPERATURE.search(words) or not (in_degrees or (named and not quantity.units)):
        return
    celsius, (low, high) = conversion.scale * sample + conversion.offset, CELSIUS_RANGE
    limits = low, _WARMEST_SEA_C if quantity.realm == "sea" else high
    if not units.many_beyond(celsius, limits):
        return
    slips = [
        slip
        for slip, (scale, offset) in _SLIPS.items()
        if not conversion.offset and not units.many_beyond(scale * celsius + offset, limits)
    ]
    problem = (
        f"{_values(sample, label)} are impossible for a temperature in {quantity.units or '°C'}. "
        + (f"They may be {', or '.join(slips)}. " if slips else "")
        + _REMEDY
    )
    if in_degrees and (named or quantity.realm):
        raise InputError(problem)
    notes.warn(problem)


def _values(sample: Floats, label: str) -> str:
    return f"{label}: values from {np.min(sample):.4g} to {np.max(sample):.4g}"
