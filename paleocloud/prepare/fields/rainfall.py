"""Fields of precipitation in the units of the records that they are compared with."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from paleocloud.kernels.arrays import Floats
from paleocloud.messages import Notes
from paleocloud.prepare import units
from paleocloud.prepare.fields.field import Field

# 180 to 5,500 mm/yr. An hour's total is less than this, and a month's is more.
_A_DAYS_RAIN_M = (0.0005, 0.015)


@dataclass(frozen=True)
class _Scaled:
    field: Field
    factor: float

    def __call__(self, rows: slice) -> Floats:
        return self.factor * self.field.stored(rows).astype(float)


def _is_a_days_rain(field: Field) -> bool:
    mean = field.weights()[field.valid] @ field.flat("mean")[field.valid]
    return bool(_A_DAYS_RAIN_M[0] < mean < _A_DAYS_RAIN_M[1])


def in_rate_of_records(
    fields: Mapping[str, Sequence[Field]], record_units: Iterable[str], notes: Notes
) -> dict[str, Sequence[Field]]:
    """Beside totals, a record's bare 'mm' is a year's, unless it might be a season's."""
    stated = {str(unit) for unit in record_units}
    rates = {unit for unit in stated if units.mm_a_year(unit)}

    def converted(field: Field) -> Field:
        kind = field.data.attrs.get("precipitation", "")
        if not kind and not field.units.startswith("mm"):  # m/s may be a wind
            return field
        whole_year = field.data.attrs["average"] in ("annual", "given", "monthly")
        wanted = sorted(rates) or ["mm/yr"] * ("mm" in stated and kind == "total" and whole_year)
        a_days = kind == units.ECMWF_DEPTH and _is_a_days_rain(field)
        to_mm_yr = units.mm_a_year("m/day" if a_days else field.units)
        if not to_mm_yr or not wanted or stated & {field.units, *units.alike(field.units)}:
            return field
        if a_days:
            notes.warn(
                f"{field.label}: its values in m were read as a day's precipitation, as in ECMWF's "
                'monthly means. If they are not, set `units`, such as "m/month".'
            )
        factor = to_mm_yr / (units.mm_a_year(wanted[0]) or 1)
        notes.tell(f"{field.name}: converted from {field.units} to {wanted[0]}, as in the records.")
        data = field.data.drop_vars("value", errors="ignore")
        data = data.assign(mean=factor * data["mean"]).assign_attrs(units=wanted[0])
        return replace(field, data=data, source=_Scaled(field, factor))

    return {name: list(map(converted, members)) for name, members in fields.items()}
