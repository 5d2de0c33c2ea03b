"""What a reconstruction says of its records."""

import json

import xarray as xr

from paleocloud.analysis.labels import EAST, NORTH, labelled
from paleocloud.prepare.records.records import Records

_DESCRIPTIONS = {
    "lat": ("latitude as given", NORTH),
    "lon": ("longitude as given", EAST),
    "cell_lat": ("latitude of the nearest valid cell", NORTH),
    "cell_lon": ("longitude of the nearest valid cell", EAST),
    "distance_km": ("distance to the nearest valid cell", "km"),
    "reason": ("why the record was dropped", None),
    "samples": ("samples in the period", "1"),
    "season": ("season that the record senses", None),
    "proxy_type": ("kind of proxy", None),
    "marine_model": ("model that turned the raw values into °C", None),
    "species": ("species that was measured", None),
    "archive": ("kind of archive", None),
    "direction": ("sign of the stated response to climate; 0 if none is stated", "1"),
    "units": ("units of the record's values", None),
    "source": ("file of the record", None),
}


def record_table(records: Records) -> xr.Dataset:
    """What a result says of every record."""
    variables = {
        f"record_{key}": labelled("record", records[key], *about)
        for key, about in _DESCRIPTIONS.items()
        if key in records.data
    }
    variables["record_used"] = labelled("record", records.used, "whether the record was used")
    attrs = {"unreadable_records": records.data.attrs.get("dropped", json.dumps([]))}
    return xr.Dataset(variables, {"record": records["record"]}, attrs)
