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
_SPELLINGS = (
    ("mm/yr", "mm", "mm/a", "mm/year", "mm per year", "mm yr-1", "mm a-1"),
    ("%", "percent"),
)
_PER_YEAR = {
    "s": 31_557_600,
    "sec": 31_557_600,
    "d": 365.25,
    "day": 365.25,
    "month": 12,
    "a": 1,
    "yr": 1,
    "year": 1,
}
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


def alike(units: str) -> tuple[str, ...]:
    """Other spellings of the same units."""
    return next((group for group in _SPELLINGS if units in group), ())


def is_known(units: str) -> bool:
    """Whether these are real units, and not blank or a remark such as 'anomalies from PI'."""
    return bool(units) and "anomal" not in units.lower()


def note_markers(found: Counter[str], label: str, notes: Notes) -> None:
    for what, count in (+found).items():
        notes.warn(f"{label}: {count:,} {what}.")


def yearly_precipitation(units: str, variable: str, sample: Floats) -> Conversion | None:
    """Rates of precipitation as mm/yr, in which proxies give it."""
    bare = re.sub(r"[\s^*.]", "", units.lower())
    if not variable.lower().startswith(("pr", "ppt", "map", "rain")):
        return None
    plausible = abs(sample[abs(sample) < 1e19])
    if not bare and variable.lower() == "pr" and plausible.size and plausible.max() < 0.01:
        return Conversion("mm/yr", _PER_YEAR["s"], was="what can only be kg m-2 s-1")
    rate = re.fullmatch(r"(kgm-2|kg/m2|mm|m)(?:/|per)?(s|sec|d|day|month|a|yr|year)(?:-1)?", bare)
    return (
        Conversion("mm/yr", _PER_YEAR[rate[2]] * (1000 if rate[1] == "m" else 1), was=units)
        if rate
        else None
    )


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
