"""Bringing values to the units that methods work in, and recognising values that are markers."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import Notes
from paleocloud.readers.proxies.markers import CELSIUS_RANGE

CELSIUS = "degC"
ZERO_CELSIUS = 273.15
FREEZING_SEA = -1.8
ICE_MARKER = -1000
ICE = "values of -1000, which marks sea ice in HadISST, were counted as -1.8 °C"
FILL = "values that are impossible, or can only be undeclared fill values, were counted as missing"
ECMWF_DEPTH = "tp in m"
_SPELLINGS = (
    ("mm/yr", "mm", "mm/a", "mm/year", "mm per year", "mm yr-1", "mm a-1", "mm/y", "mm year-1"),
    ("%", "percent"),
)
_PER_YEAR = {
    "s|sec|second": 31_557_600,
    "h|hr|hour": 8766,
    "d|day": 365.25,
    "mo|mon|month": 12,
    "a|y|yr|year|annum": 1,
}
_MM = {"kgm-2": 1, "kg/m2": 1, "mm": 1, "millimeters": 1, "millimetres": 1, "cm": 10, "m": 1000,
       "meters": 1000, "metres": 1000, "in": 25.4, "inches": 25.4}  # fmt: skip
_METRES = ("m", "meters", "metres")
_DEGREES = r"(deg(ree)?s?|°|º)?"
_POSSIBLE_C = 120  # no climate, or change in it, is further from 0 °C
_MANY = 0.25  # the share of distinct values beyond which impossible ones are no stray markers
# Typical sizes in °F: anomalies are seldom over the first, and nearly never over the second.
_USUAL_ANOMALY_F, _LARGE_ANOMALY_F = 5, 15
_ANOMALY = re.compile(r"anom|departure|difference")
_BASELINE_IN_UNITS = re.compile(r"\(?(anomal\w*|absolute)\)?", re.IGNORECASE)
_SEA = r"\b(sst|tos|thetao|sosstsst|votemper)\b|sea.(surface|water)|ocean"
_AIR = r"\b(tas|t2m|2t|sat|air|trefht|mat|mtwa|mtco)\b"
_TEMPERATURES = ("sst", "tos", "tas", "ts")


@dataclass(frozen=True)
class Quantity:
    """What a variable measures, as far as its name, description and units tell."""

    name: str
    units: str
    description: str = ""

    @classmethod
    def of(cls, name: str, attrs: Mapping[Any, Any], units: str | None = None) -> "Quantity":
        words = f"{name} {attrs.get('standard_name', '')} {attrs.get('long_name', '')}"
        if "difference" in str(attrs.get("units_metadata", "")):  # as CF marks a change
            words += " difference"
        return cls(name, units or str(attrs.get("units", "")), words.lower())

    @property
    def temperature(self) -> bool:
        named = not self.units and self.name.lower() in _TEMPERATURES
        return named or bool(temperature_scale(self.units)) or is_fahrenheit(self.units)

    @property
    def sea(self) -> bool:
        return bool(re.search(_SEA, self.description)) and "land" not in self.description

    @property
    def realm(self) -> str:
        """'sea' or 'air' for a temperature that says which it is, and otherwise ''."""
        words = self.description.replace("_", " ")
        if not may_be_celsius(self.units) and not self.temperature:
            return ""
        if re.search(_SEA, words) and not (self.salinity or re.search(r"\b(land|air)\b", words)):
            return "sea"
        return "air" if re.search(_AIR, words) else ""

    def baseline(self, conversion: "Conversion") -> str:
        """'anomaly' if its words say so, 'absolute' if its zero was moved, and otherwise ''."""
        if "anom" in f"{self.description} {self.units.lower()}":
            return "anomaly"
        return "absolute" if conversion.offset else ""

    @property
    def salinity(self) -> bool:
        named = re.search(r"\b(so|sos|sss|salt|sal)\b|salin", self.description)
        return bool(named) or self.units.lower() in ("psu", "pss", "pss-78")

    @property
    def precipitation(self) -> bool:
        named = re.search(r"^(pr(?!es)|ppt|map|tp\b)|precip|\brain", self.description)
        return bool(named) and not self.temperature

    @property
    def total(self) -> bool:
        """Whether it is the precipitation of a whole time step. ERA5's 'm' may be a day's."""
        return self.precipitation and _bare(self.units) in set(_MM) - set(_METRES)

    @property
    def kind_of_precipitation(self) -> str:
        if self.name.lower() == "tp" and _bare(self.units) in _METRES:
            return ECMWF_DEPTH
        return "total" if self.total else "rate" if self.precipitation else ""


@dataclass(frozen=True)
class Conversion:
    """Values become `scale`·value + `offset`, in `units`. A `warning` says why that is uncertain."""

    units: str
    scale: float = 1.0
    offset: float = 0.0
    temperature: bool = False
    was: str = ""
    limit: float = 900
    warning: str = ""

    def note(self, label: str, notes: Notes) -> None:
        if self.warning:
            notes.warn(f"{label}: {self.warning}")
        elif self.offset or self.scale != 1:
            notes.tell(
                f"{label}: converted from {self.was or 'what can only be K'} to {self.units}."
            )

    def apply(self, values: Floats, marker_counts: Counter[str]) -> Floats:
        """Convert `values` in place, and count the markers among them in `marker_counts`."""
        fill = abs(values) > 1e19
        if self.temperature:
            ice = values == ICE_MARKER
            low, high = ((end - self.offset) / self.scale for end in (-self.limit, self.limit))
            fill |= ((values < low) | (values > high)) & ~ice
        if self.scale != 1:
            values *= self.scale
        if self.offset:
            np.add(values, self.offset, out=values, dtype=np.float64, casting="same_kind")
        if self.temperature:
            values[ice] = FREEZING_SEA
            marker_counts[ICE] += int(ice.sum())
        values[fill] = np.nan
        marker_counts[FILL] += int(fill.sum())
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


def may_be_celsius(units: str) -> bool:
    """Values without real units are taken for temperatures."""
    return units == CELSIUS or not is_known(units)


def note_markers(marker_counts: Counter[str], label: str, notes: Notes) -> None:
    for what, count in (+marker_counts).items():
        notes.warn(f"{label}: {count:,} {what}.")


def _bare(units: str) -> str:
    return re.sub(r"[\s^*.{}()_]", "", units.lower().replace("²", "2").replace("−", "-"))


def mm_a_year(units: str) -> float | None:
    """One of these units in mm/yr, if they are a rate of precipitation."""
    for period, count in _PER_YEAR.items():
        rate = re.fullmatch(f"({'|'.join(_MM)})(?:/|per)?(?:{period})s?(?:-1)?", _bare(units))
        if rate and _bare(units) not in ("ms", "ma", "my"):
            return _MM[rate[1]] * count
    return None


def yearly_precipitation(quantity: Quantity, sample: Floats) -> Conversion | None:
    """Rates of precipitation as mm/yr, in which proxies give it."""
    if not quantity.precipitation:
        return None
    plausible = abs(sample[abs(sample) < 1e19])
    unstated = not quantity.units and quantity.name.lower() == "pr"
    if unstated and plausible.size and plausible.max() < 0.01:
        return Conversion("mm/yr", mm_a_year("mm/s") or 1, was="what can only be kg m-2 s-1")
    scale = mm_a_year(quantity.units)
    return Conversion("mm/yr", scale, was=quantity.units) if scale else None


def total_as_rate(units: str, months_apart: float, yearly: bool) -> Conversion:
    """Totals over steps of a season or less, as mm/yr if `yearly`, else by the month or the day."""
    daily, months = months_apart <= 0.75, max(round(months_apart), 1)
    scale = 24 / max(round(months_apart * 30.4 * 24), 1) if daily else 1 / months
    rate = "mm/day" if daily else "mm/month"
    scale *= _MM[_bare(units)] * ((mm_a_year(rate) or 1) if yearly else 1)
    return Conversion("mm/yr" if yearly else rate, scale, was=f"{units} a time step")


def many_beyond(values: Floats, limits: tuple[float, float]) -> bool:
    """Whether too many values lie outside the limits to be markers. A marker, however often it
    is repeated, is one value."""
    distinct = np.unique(values)
    beyond = (distinct < limits[0]) | (distinct > limits[1])
    return bool(beyond.sum() > max(_MANY * len(distinct), 1))


def is_fahrenheit(units: str) -> bool:
    """Also with a baseline, as in 'degF anomaly' and 'degF absolute'."""
    return temperature_scale(_BASELINE_IN_UNITS.sub("", units)) == "F"


def conversion(units: str, variable: str, sample: Floats, description: str = "") -> Conversion:
    """How to convert a variable. Its `description` and `sample` tell absolute temperatures from
    anomalies."""
    scale = temperature_scale(units)
    plausible = sample[(abs(sample) < 900) & (sample != 0)]
    if is_fahrenheit(units):
        return _from_fahrenheit(units, description, plausible)
    named = not units and variable.lower() in _TEMPERATURES
    if not (scale or named):
        return Conversion(units)
    if plausible.size and np.median(plausible) > 150:
        from_kelvin = Conversion(CELSIUS, 1, -ZERO_CELSIUS, True, units, _POSSIBLE_C)
        if scale != "C":
            return from_kelvin
        # Degree days are labelled °C too, but do not keep to the range of temperatures in kelvin.
        # Tenths of a degree may, but are whole numbers.
        if np.mean((plausible > 170) & (plausible < 340)) > 0.9 and (plausible % 1).any():
            warning = f"its values are impossible in '{units}', and were converted as kelvin."
            return replace(from_kelvin, warning=warning)
    limit = 900 if many_beyond(plausible, CELSIUS_RANGE) else _POSSIBLE_C
    return Conversion(CELSIUS if scale else units, 1, 0, True, units, limit)


def _from_fahrenheit(units: str, description: str, sample: Floats) -> Conversion:
    """Cold air is as near to 0 °F as anomalies are, so small values alone do not tell which they are."""
    anomalies = Conversion(CELSIUS, 5 / 9, 0, True, units, _POSSIBLE_C)
    absolute = replace(anomalies, offset=-160 / 9)
    if stated := _BASELINE_IN_UNITS.search(units):
        return absolute if stated[1].lower() == "absolute" else anomalies
    size = float(np.median(abs(sample))) if sample.size else 0.0
    if size > _LARGE_ANOMALY_F or "absolute" in description:
        return absolute
    if _ANOMALY.search(description):
        return anomalies
    guess, taken_for, other = (
        (absolute, "absolute temperatures", "anomaly")
        if size > _USUAL_ANOMALY_F
        else (anomalies, "anomalies", "absolute")
    )
    warning = (
        f"its values in {units} are near zero, and were converted to °C as {taken_for}. If that is "
        f'wrong, convert them yourself, or give a field units = "degF {other}".'
    )
    return replace(guess, warning=warning)
