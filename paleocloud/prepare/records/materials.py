"""The material of a record joined to its species, where it may decide the proxy system model."""

import re
from dataclasses import replace

from paleocloud.messages import Notes, listing
from paleocloud.prepare.proxy_models.measurements import (
    SEA_FLOOR,
    names_benthic_shells,
    remarks_on_material,
)
from paleocloud.prepare.units import temperature_scale
from paleocloud.readers.proxies.materials import statements
from paleocloud.readers.proxies.records import TEMPERATURE, Record


def with_materials(records: list[Record], notes: Notes) -> list[Record]:
    """Only raw values that may be from the sea floor take their material into `species`.

    Records of one proxy type and species share an error, so elsewhere 'alkenone' and 'alkenones',
    or 'ice' and 'melted ice', would divide records that are of one kind.
    """
    if deep := [r.name for r in records if _is_temperature(r) and _is_benthic(r)]:
        notes.warn(
            "Proxies: the temperatures of benthic shells are those of the sea floor: "
            f"{listing(deep, 5)}. Unless the field's are too, leave them out with proxies.exclude."
        )
    return [
        replace(r, species=statements(r.species, r.material, *remarks_on_material(r.remarks)))
        if (r.material or r.remarks) and _may_be_marine(r) and not _is_temperature(r)
        else r
        for r in records
    ]


def _is_temperature(record: Record) -> bool:
    return record.quantity == TEMPERATURE or bool(temperature_scale(record.units))


def _may_be_marine(record: Record) -> bool:
    return not record.archive or bool(re.search(SEA_FLOOR, record.archive.lower()))


def _is_benthic(record: Record) -> bool:
    said = (record.proxy_type, record.species, record.material, record.remarks, record.archive)
    return _may_be_marine(record) and any(map(names_benthic_shells, filter(None, said)))
