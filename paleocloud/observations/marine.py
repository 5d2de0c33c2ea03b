"""Raw marine records made ready for a field of temperature."""

from collections.abc import Sequence

import numpy as np

from paleocloud.kernels.arrays import Bools
from paleocloud.messages import Notes, counted
from paleocloud.observations.records import Records
from paleocloud.prepare import units
from paleocloud.prepare.fields.field import Field

_REMEDY = (
    "Check the values, species and archive. Otherwise give a model for that species in "
    "[[proxies.models]] or, in a linear method, a `calibration` field that the records overlap."
)


def as_temperatures(
    records: Records, fields: Sequence[Field], notes: Notes, keep_raw: Bools | bool = False
) -> Records:
    """Records that have a marine model in °C, with the `shared_sd` that those of a kind have in common."""
    if "degrees" not in records.data:
        return records
    of_temperature = np.array([units.may_be_celsius(field.units) for field in fields])
    if not of_temperature.any():
        return records
    # A field of δ18O that states no units is not one of temperature.
    names = np.array([field.name.lower() for field in fields], object)[records["field"]]
    is_the_field = names == np.array([quantity.lower() for quantity in records["quantity"]], object)
    in_own_units = np.choose(records["field"], [records["units"] == f.units for f in fields])
    raw = (records["marine_model"] != "") | (records["marine_problem"] != "")
    raw &= ~(keep_raw | is_the_field | (in_own_units & (records["units"] != "")))
    for problem in dict.fromkeys(records["marine_problem"][raw]):
        if problem:
            records = records.dropping(
                raw & (records["marine_problem"] == problem), problem, notes, _REMEDY
            )
    converted = (raw & records.used)[records["of_record"]]
    if (lost := converted & np.isnan(records["degrees"])).any():
        notes.warn(
            f"Left out {counted(lost.sum(), 'sample')} outside the range of their proxy system "
            f"model, in {records.names(records.per_record(lost) > 0)}."
        )
    for model, count in zip(
        *np.unique(records["marine_model"][raw & records.used], return_counts=True), strict=True
    ):
        notes.tell(f"{counted(count, 'record')} converted to °C as {model}.")
    records = records.with_values(
        value=np.where(converted, records["degrees"], records["value"]),
        sd=np.where(converted, records["degrees_sd"], records["sd"]),
    ).with_columns(
        units=np.where(raw, units.CELSIUS, records["units"]),
        direction=np.where(raw, 1, records["direction"]),
        marine_model=np.where(raw, records["marine_model"], ""),
        shared_sd=np.where(raw, records["degrees_shared_sd"], records["shared_sd"]),
    )
    return records.of_samples(~lost)
