"""The material of a record joined to its species, where it may decide the proxy system model."""

import re
from dataclasses import replace

from paleocloud.prepare.units import temperature_scale
from paleocloud.readers.proxies.materials import statements
from paleocloud.readers.proxies.records import TEMPERATURE, Record

_SEA_FLOOR = re.compile(r"(?i)marine|ocean|sea|foram|^sediment")


def with_materials(records: list[Record]) -> list[Record]:
    """Only raw values that may be from the sea floor take their material into `species`.

    Records of one proxy type and species share an error, so elsewhere 'alkenone' and 'alkenones',
    or 'ice' and 'melted ice', would divide records that are of one kind.
    """
    return [
        replace(record, species=statements(record.species, record.material))
        if record.material and _may_be_raw_marine(record)
        else record
        for record in records
    ]


def _may_be_raw_marine(record: Record) -> bool:
    converted = record.quantity == TEMPERATURE or temperature_scale(record.units)
    return not converted and (not record.archive or bool(_SEA_FLOOR.search(record.archive)))
