"""Bringing values to the units that methods work in, and recognising values that are markers."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import Notes

CELSIUS = "degC"
FREEZING_SEA = -1.8
ICE = "values of -1000, which marks sea ice in HadISST, were counted as -1.8 °C"
FILL = "values that can only be undeclared fill values were counted as missing"
_DEGREES = r"(deg(ree)?s?|°|º)?"


@dataclass(frozen=True)
class Conversion:
    """Values become `scale`·value + `offset`, in `units`."""

    units: str
    scale: float = 1.0
    offset: float = 0.0
    temperature: bool = False
    was: str = ""

    def note(self, label: str, notes: Notes) -> None:
        if self.offset or self.scale != 1:
            notes.tell(
                f"{label}: converted from {self.was or 'what can only be K'} to {self.units}."
            )

    def apply(self, values: Floats, found: Counter[str]) -> Floats:
        """Convert `values` in place, and count the markers among them in `found`."""
        fill = abs(values) > 1e19
        if self.temperature:
            ice = values == -1000
            fill |= (abs(values) > 900) & ~ice
        if self.scale != 1:
            values *= self.scale
        if self.offset:
            np.add(values, self.offset, out=values, dtype=np.float64, casting="same_kind")
        if self.temperature:
            values[ice] = FREEZING_SEA
            found[ICE] += int(ice.sum())
        values[fill] = np.nan
        found[FILL] += int(fill.sum())
        return values


def temperature_scale(units: str) -> str | None:
    """'K', 'C' or 'F', however the units are spelt."""
    bare = re.sub(r"[\s_.]", "", units).lower()
    for scale, words in (
        ("K", "k|kelvins?"),
        ("C", "c|celsius|celcius|centigrade"),
        ("F", "f|fahrenheit"),
    ):
        if re.fullmatch(f"{_DEGREES}({words})", bare):
            return scale
    return None


def conversion(units: str, variable: str, sample: Floats) -> Conversion:
    """How to convert a variable; `sample` tells absolute temperatures from anomalies."""
    scale = temperature_scale(units)
    plausible = sample[abs(sample) < 900]
    typical = float(np.median(plausible)) if plausible.size else 0.0
    if scale == "F":
        return Conversion(CELSIUS, 5 / 9, -160 / 9 if abs(typical) > 15 else 0.0, True, units)
    named = not units and variable.lower() in ("sst", "tos", "tas", "ts")
    if scale == "K" or (named and typical > 150):
        return Conversion(CELSIUS, 1, -273.15 if typical > 150 else 0.0, True, units)
    return Conversion(CELSIUS if scale else units, temperature=bool(scale) or named)
