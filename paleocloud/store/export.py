"""A result as netCDF, CSV or GeoJSON."""

import json
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from paleocloud import urls
from paleocloud.messages import InputError
from paleocloud.store.zarr_io import replace_file


def export(result: xr.Dataset, destination: str) -> None:
    suffix = Path(urls.file_name(destination)).suffix.lower()
    if suffix == ".nc":
        _write_netcdf(result, destination)
    elif suffix == ".csv":
        table = as_table(result).map(_not_a_formula)
        # With the mark, spreadsheets read accented names rightly.
        replace_file(destination, table.to_csv(index=False).encode("utf-8-sig"))
    elif suffix == ".geojson":
        replace_file(
            destination, json.dumps(_features(as_table(result)), ensure_ascii=False).encode()
        )
    else:
        raise InputError(
            f"{urls.redact(destination)}: end the file's name in .nc, .csv or .geojson."
        )


def as_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each pick."""
    columns = ["site", "site_lat", "site_lon", "variance_explained"]
    columns += [
        str(k) for k, v in result.data_vars.items() if v.dims == ("pick",) and k not in columns
    ]
    table = result[columns].to_dataframe().reset_index()
    return table.rename(columns={"site_lat": "lat", "site_lon": "lon"})


def _not_a_formula(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def _features(table: pd.DataFrame) -> dict[str, Any]:
    rows = json.loads(table.to_json(orient="records", double_precision=15))
    features = []
    for row in rows:
        lon, lat = row.pop("lon"), row.pop("lat")
        place = [lon if abs(lon) <= 180 else (lon + 180) % 360 - 180, lat]
        features.append(
            {
                "type": "Feature",
                "geometry": {"type": "Point", "coordinates": place},
                "properties": row,
            }
        )
    return {"type": "FeatureCollection", "features": features}


def _write_netcdf(result: xr.Dataset, destination: str) -> None:
    plain = result.drop_encoding()
    for name, variable in list(plain.variables.items()):
        if variable.dtype.kind in "TO":
            plain[name] = (variable.dims, variable.values.astype(object), variable.attrs)
    fs, path = urls.locate(destination)
    with tempfile.TemporaryDirectory() as folder:
        plain.to_netcdf(f"{folder}/result.nc", engine="netcdf4")
        fs.put_file(f"{folder}/result.nc", path)
