"""A result as netCDF, CSV or GeoJSON."""

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask
import pandas as pd
import xarray as xr

from paleocloud.messages import InputError, listing, log, redact
from paleocloud.remote import urls
from paleocloud.store import files

MOST_ROWS = 5_000_000
_PLACES = {"degrees_north": "latitude", "degrees_east": "longitude"}


def export(
    result: xr.Dataset, destination: str, groups: Mapping[str, xr.Dataset] | None = None
) -> None:
    suffix = Path(urls.file_name(destination)).suffix.lower()
    if suffix == ".nc":
        _write_netcdf({"": result, **(groups or {})}, destination)
    elif suffix == ".csv":
        write_csv(as_table(result), destination)
    elif suffix == ".geojson":
        files.write(
            destination, json.dumps(_features(as_table(result)), ensure_ascii=False).encode()
        )
    else:
        raise InputError(f"{redact(destination)}: end the file's name in .nc, .csv or .geojson.")


def csv_text(table: pd.DataFrame) -> str:
    """With text that a spreadsheet keeps as text."""
    texts = table.select_dtypes(exclude=["number", "bool"])
    table = table.assign(**{str(key): texts[key].map(_not_a_formula) for key in texts})
    return table.to_csv(index=False)


def write_csv(table: pd.DataFrame, destination: str) -> None:
    # With the mark, spreadsheets read accented names rightly.
    files.write(destination, csv_text(table).encode("utf-8-sig"))


def as_table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each pick, or for each step and cell of a reconstruction."""
    if result.attrs["kind"] != "design":
        return _cells(result)
    columns = ["site", "site_lat", "site_lon", "variance_explained"]
    columns += [
        str(k) for k, v in result.data_vars.items() if v.dims == ("pick",) and k not in columns
    ]
    table = result[columns].to_dataframe().reset_index()
    return table.rename(columns={"site_lat": "lat", "site_lon": "lon"})


def _cells(result: xr.Dataset) -> pd.DataFrame:
    like = result[f"{result.attrs['variables'].split()[0]}_mean"]
    names = [name for name, variable in result.data_vars.items() if variable.dims == like.dims]
    if like.size > MOST_ROWS:
        raise InputError(
            f"The table would have {like.size:,} rows, and the limit is {MOST_ROWS:,}. Export to .nc."
        )
    if others := [
        name for name in result.attrs["variables"].split() if f"{name}_mean" not in names
    ]:
        log.warning(
            "Fields on other grids are left out: %s. Export to .nc for them.", listing(others)
        )
    return result[names].to_dataframe(like.dims).dropna(subset=like.name).reset_index()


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


def _write_netcdf(groups: Mapping[str, xr.Dataset], destination: str) -> None:
    fs, path = urls.locate(destination)
    with tempfile.TemporaryDirectory() as folder, dask.config.set(scheduler="synchronous"):
        for group, dataset in groups.items():
            plain = _as_cf(dataset, root=not group)
            plain.to_netcdf(
                f"{folder}/result.nc", "a" if group else "w", group=group or None, engine="netcdf4"
            )
        fs.put_file(f"{folder}/result.nc", path)


def _as_cf(dataset: xr.Dataset, *, root: bool) -> xr.Dataset:
    """With the attributes and encodings that the CF conventions ask of a netCDF file."""
    plain = dataset.drop_encoding()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "TO":
            plain[name] = (variable.dims, variable.values.astype(object), variable.attrs)
        elif variable.nbytes > 2**26:
            chunks = {variable.dims[0]: variable.encoding["chunks"][0]}
            plain[name] = variable.drop_encoding().chunk(chunks)
    for name, variable in plain.variables.items():
        variable.attrs = {"long_name": str(name).replace("_", " ")} | variable.attrs
        if place := _PLACES.get(variable.attrs.get("units", "")):
            variable.attrs["standard_name"] = place
        if name in plain.dims:
            # CF has no coordinate of strings. xarray reads an array of characters back as one.
            words = variable.dtype == object
            variable.encoding = {"dtype": "S1"} if words else {"_FillValue": None}
    if root:
        plain.attrs = {
            "history": f"{dataset.attrs.get('created', '')} paleocloud run"
        } | plain.attrs
    return plain
