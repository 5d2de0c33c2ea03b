"""An answer as one plain sentence."""

import math

import numpy as np
import xarray as xr

from paleocloud.posterior.change import era
from paleocloud.questions.question import Area
from paleocloud.questions.reconstruction import Reconstruction

_GLOBAL_DEG = (
    120,
    300,
)  # of latitude and longitude that a field spans, for its mean to be called global


def subject(reconstruction: Reconstruction, area: Area | None) -> str:
    """Such as 'global mean air temperature'."""
    quantity = reconstruction.about["quantity"]
    if area is None:
        return quantity
    if area.words:
        return f"mean {quantity} over {area.words}"
    valid = reconstruction.area > 0
    spans = [np.ptp(degrees[valid]) for degrees in reconstruction.centres]
    return f"{'global' if np.greater_equal(spans, _GLOBAL_DEG).all() else 'area'} mean {quantity}"


def amount(answer: xr.Dataset, units: str, *, signed: bool) -> str:
    """Such as '-0.21 °C (90% interval -0.33 to -0.09)'."""
    lower, upper = (
        value(float(answer[key]), answer, "", signed=signed) for key in ("lower", "upper")
    )
    return f"{value(float(answer['mean']), answer, units, signed=signed)} (90% interval {lower} to {upper})"


def value(number: float, answer: xr.Dataset, units: str, *, signed: bool) -> str:
    """With as many decimals as show the answer's sd: two as a rule, and none if it is 2 or more."""
    sd = float(answer["sd"])
    decimals = (
        0
        if sd >= 2
        else 2
        if sd < 1e-7 * abs(number) + 1e-30
        else max(-math.floor(math.log10(sd)), 2)
    )
    return f"{number:{'+' if signed else ''}.{min(decimals, 12)}f}{_units(units)}"


def sentence(answer: xr.Dataset, subject: str, against: str) -> str:
    """`against` says what is taken away, if anything is."""
    units, baseline = answer.attrs["units"], answer.attrs["baseline"]
    subject, signed = subject[0].upper() + subject[1:], not baseline.startswith("absolute")
    stated = f"relative to {against}" if against else _baseline_words(baseline)
    mean = answer["mean"]
    if mean.ndim == 0:
        said = f"{subject} was {amount(answer, units, signed=signed)} {stated}"
        chance = _percentage(float(answer["probability_above"]))
        return (
            f"{said}; the probability that this is above zero is {chance}."
            if signed
            else f"{said}."
        )
    if mean.dims in (("year",), ("age",)):
        (time,) = map(str, mean.dims)
        lowest, highest = (
            f"{amount(answer.isel({time: at}), units, signed=signed)} in {era(time, int(mean[time][at]))}"
            for at in (int(np.argmin(mean.values)), int(np.argmax(mean.values)))
        )
        return f"{subject} ranged from {lowest} to {highest}, {stated}."
    if {"year", "age"} & set(mean.dims):
        return f"{subject} is given for each cell and step{', in' * bool(units)}{_units(units)}, {stated}."
    ends = f"{float(mean.min()):.3g} to {float(mean.max()):.3g}{_units(units)}"
    said = f"{subject} ranged over the cells from {ends} {stated}"
    lower, upper = (
        float(((sign * answer[key] > 0).sum()) / mean.count())
        for sign, key in ((1, "lower"), (-1, "upper"))
    )
    sure = f"; the 90% interval lies above zero in {lower:.0%} of them, and below in {upper:.0%}."
    return said + (sure if signed else ".")


def _baseline_words(baseline: str) -> str:
    if baseline.startswith("absolute"):
        return "in absolute terms" + baseline.removeprefix("absolute")
    return "relative to " + baseline.removeprefix("anomaly from ")


def _units(units: str) -> str:
    return f" {units.replace('degC', '°C')}".rstrip()


def _percentage(probability: float) -> str:
    if 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "under 1%" if probability < 0.5 else "over 99%"
