"""Whether a field is absolute or an anomaly, and whether its records are the same."""

from dataclasses import dataclass

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats
from paleocloud.messages import InputError, listing
from paleocloud.observations.records import Records
from paleocloud.prepare import units
from paleocloud.prepare.fields.field import Field

FAR_APART = 8.0  # °C. Few changes of climate are so large, and few absolute temperatures so small
_WARM = 5.0  # °C. An unlabelled field that is mostly warmer is taken for absolute
_KELVIN_GAP, _KELVIN_RANGE = 150, (200, 330)  # by which kelvin is told from °C
_OVERRIDE = "If it is meant, set reconstruct.check_footing = false."


@dataclass(frozen=True)
class Baseline:
    """What a field's values count from, as its records see them.

    `reference` names the climate that its anomalies count from, if it has or had any. Unless the
    baseline is `stated` by the study or the file, it is judged from the size of the values.
    """

    absolute: bool
    reference: str = ""
    stated: bool = True

    def __str__(self) -> str:
        return "absolute" if self.absolute else f"anomaly from {self.reference}"

    @property
    def has_climatology(self) -> bool:
        return self.absolute and bool(self.reference)

    @classmethod
    def of(cls, field: Field, has_climatology: bool = False) -> "Baseline":
        stated = field.data.attrs.get("baseline")
        if has_climatology:
            return cls(True, "the climatology")
        if stated == "anomaly" or field.monthly:
            return cls.anomaly(field)
        if stated == "absolute":
            return cls(True)
        return cls(True, stated=False) if looks_absolute(field) else cls.anomaly(field, False)

    @classmethod
    def anomaly(cls, field: Field, stated: bool = True) -> "Baseline":
        return cls(False, field.data.attrs.get("reference", "the zero of its anomalies"), stated)


def looks_absolute(field: Field) -> bool:
    """Amounts such as rainfall are never negative. Temperatures are told by their size."""
    mean, area = field.flat("mean")[field.valid], field.weights()[field.valid]
    if not units.may_be_celsius(field.units):
        return field.units != "%" and bool(mean.min() >= 0)
    # A glacial ensemble's anomalies may be far below zero, but the mean of a series' is not.
    cold_series = len(set(field.years)) > 1 and np.median(abs(mean)) > FAR_APART
    return bool(cold_series or np.quantile(mean, 0.5, weights=area, method="inverted_cdf") > _WARM)


def needs_no_climatology(field: Field) -> bool:
    """Whether a field is too warm to be one of anomalies, and is not said to be one."""
    unsaid = field.data.attrs.get("baseline") != "anomaly" and not field.monthly
    warm = np.median(field.flat("mean")[field.valid]) > FAR_APART
    return bool(unsaid and warm and units.may_be_celsius(field.units))


def said_to_be_alike(records: Records, compared: Bools, expected: Floats) -> bool:
    """Whether all the `compared` records are stated to be anomalies, and lie nearer to what the
    field has `expected` of them than to zero. Then that field is one of anomalies too."""
    if not compared.any() or (records["baseline"][compared] != "anomaly").any():
        return False
    record, field = _typical(records, compared, expected)
    return abs(record - field) < abs(record)


def require_same(
    records: Records,
    compared: Bools,
    expected: Floats,
    field: Field,
    baseline: Baseline,
    offsets: bool,
) -> None:
    """Stop if the `compared` records are on another baseline than the field, which has `expected`
    at each record. `offsets` says whether the method could give them offsets."""
    if not compared.any():
        return
    files = listing(dict.fromkeys(records["source"][compared]), 3)
    or_offsets = ", or set reconstruct.offsets = true." if offsets else "."
    add_climatology = f"Set fields.{field.name}.climatology{or_offsets}"
    known_anomaly = baseline.stated and not baseline.absolute
    if known_anomaly and (absolute := compared & (records["baseline"] == "absolute")).any():
        raise InputError(
            f"{files}: {records.names(absolute)} are marked as absolute, but {field.label} counts "
            f"from {baseline.reference}. {add_climatology} {_OVERRIDE}"
        )
    record, prior = _typical(records, compared, expected)
    error = float(np.nanmedian(np.append(records["sd"], 0)))
    if not units.may_be_celsius(field.units) or abs(record - prior) < max(FAR_APART, 4 * error):
        return
    if (
        abs(record - prior) > _KELVIN_GAP
        and _KELVIN_RANGE[0] < max(record, prior) < _KELVIN_RANGE[1]
    ):
        cause = (
            "One looks like kelvin and the other like °C. Set `units` in [proxies] or in the field."
        )
    elif record > prior and abs(prior) < FAR_APART and not baseline.has_climatology:
        cause = f"The proxies look absolute, and the field like anomalies. {add_climatology}"
    elif prior > FAR_APART > abs(record) and not known_anomaly:
        remedy = (
            "Remove `climatology`" if baseline.has_climatology else "Give the field a `control`"
        )
        cause = f"The proxies look like anomalies, and the field absolute. {remedy}{or_offsets}"
    else:
        return
    raise InputError(
        f"{files}: the typical record is {record:.1f}, where {field.label} is {prior:.1f}. "
        f"{cause} {_OVERRIDE}"
    )


def _typical(records: Records, chosen: Bools, expected: Floats) -> tuple[float, float]:
    """The medians of the `chosen` records' means, and of what is `expected` of them."""
    means = records.mean_per_record(records["value"])
    return float(np.median(means[chosen])), float(np.median(expected[chosen]))
