"""Values in a station table that mark a gap without saying so."""

import re

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.prepare.units import ZERO_CELSIUS, temperature_scale
from paleocloud.readers.proxies.markers import CELSIUS_RANGE

_MARKER = re.compile(
    r"-?(9{2,}(\.9+)?|9\.9+|8{2,}(\.8+)?|7{3,}(\.7+)?|3276[78]|3276\.[78]|327\.6[78])"
)
_TEMPERATURE = re.compile(
    r"(?i)(t|tas|sst|t_?(min|max|mean|avg|air|[mnxg])|.*temp(erature)?)(\b|_)"
)
PRECIPITATION = re.compile(r"(?i)(pr|prcp|ppt|rr|precip\w*|rain\w*|snow\w*)(\b|_)")
_ON_EARTH = {
    "C": CELSIUS_RANGE,
    "F": tuple(32 + 1.8 * limit for limit in CELSIUS_RANGE),
    "K": (CELSIUS_RANGE[0], CELSIUS_RANGE[1] + ZERO_CELSIUS),  # anomalies too
}
_FEW = 5


def markers(values: Floats, heading: str, units: str) -> Bools:
    """Numbers such as -99.9 or 9999 that the quantity cannot be, or that lie far from all others."""
    distinct = np.unique(values[np.isfinite(values)])
    spelt = np.array([bool(_MARKER.fullmatch(f"{x:.10g}")) for x in distinct.tolist()], bool)
    rest, scale = distinct[~spelt], temperature_scale(units)
    if not rest.size:
        return np.zeros(len(values), bool)
    out_of_range = np.zeros(len(distinct), bool)
    if scale:
        low, high = _ON_EARTH[scale]
        impossible = (distinct < low) | (distinct > high)
        # Many impossible values mean other units, such as tenths of a degree, and not markers.
        if impossible[~spelt].sum() <= min(_FEW, len(rest) // 10):
            out_of_range, rest = impossible, distinct[~spelt & ~impossible]
    least, most = rest[0], rest[-1]
    below = (distinct < -77) & ((least >= 0) | (least - distinct > (most - least) / 4))
    if PRECIPITATION.match(heading) and least >= 0:
        below = distinct < 0
    # 99.9 mm may well fall, and 99 °F is a summer's day.
    temperature = scale == "C" or (not scale and _TEMPERATURE.match(heading) and most < 60)
    above = (distinct > (77 if temperature else 777)) & (distinct - most > (most - least) / 2)
    return np.isin(values, distinct[out_of_range | (spelt & (below | above))])
