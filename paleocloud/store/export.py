"""A result, an answer or draws as netCDF, CSV or GeoJSON."""

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.messages import InputError, listing, log, redact
from paleocloud.remote import urls
from paleocloud.store import files

MOST_ROWS, _MOST_DRAWN = 5_000_000, 30_000_000  # either makes about 0.5 GB of text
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


def export_stored_draws(
    result: xr.Dataset, destination: str, groups: Mapping[str, xr.Dataset]
) -> None:
    """Those of the area means and indices."""
    posterior, fields = (
        groups.get("posterior", xr.Dataset()),
        result.attrs.get("variables", "").split(),
    )
    names = [f"{field}_{key}" for field in fields for key in ("area_mean", "index")]
    if not (names := [name for name in names if name in posterior]):
        raise InputError(
            f"{result.attrs['title']} holds no draws of area means. Only a reconstruction has them; if it "
            "is one, run its study again."
        )
    export_draws(posterior[names].assign_attrs(created=result.attrs["created"]), destination)


def export_draws(draws: xr.Dataset, destination: str) -> None:
    """Variables on (chain, draw, ...). The netCDF has them in the group `posterior`, as ArviZ expects.
    The CSV has a column for each draw and a row for each step, as Pyleoclim's ensembles expect."""
    if _table_or_netcdf(destination) == ".nc":
        _write_netcdf({"": xr.Dataset(attrs=draws.attrs), "posterior": draws}, destination)
        return
    if (count := sum(variable.size for variable in draws.data_vars.values())) > _MOST_DRAWN:
        raise InputError(
            f"The table would have {count:,} values, and the limit is {_MOST_DRAWN:,}. Export to .nc."
        )
    tables = []
    for name, variable in draws.data_vars.items():
        places = [dim for dim in variable.dims if dim not in ("chain", "draw")]
        values = variable.transpose(*places, "chain", "draw").values
        values = values.reshape(-1, variable.sizes["chain"] * variable.sizes["draw"])
        one_draw = variable.isel(chain=0, draw=0, drop=True)
        labels = _as_rows(one_draw.to_dataset()).drop(columns=name)
        table = labels.join(pd.DataFrame(values).add_prefix("draw_"))
        tables.append(table.assign(variable=name)[~np.isnan(values[:, 0])])
    table = pd.concat(tables)
    labels_first = [key for key in table if not key.startswith("draw_")]
    if len(tables) == 1:
        labels_first.remove("variable")
    write_csv(
        table[[*labels_first, *(key for key in table if key.startswith("draw_"))]], destination
    )


def export_answer(answer: xr.Dataset, destination: str) -> None:
    """What `ask` gives. The CSV says in every row what its units and baseline are."""
    if _table_or_netcdf(destination) == ".nc":
        _write_netcdf({"": answer}, destination)
        return
    _require_few_rows(answer["mean"].size)
    table = _as_rows(answer).dropna(subset="mean")
    write_csv(
        table.assign(**{key: answer.attrs[key] for key in ("units", "baseline")}), destination
    )


def _table_or_netcdf(destination: str) -> str:
    if (suffix := Path(urls.file_name(destination)).suffix.lower()) not in (".csv", ".nc"):
        raise InputError(f"{redact(destination)}: end the file's name in .nc or .csv.")
    return suffix


def _as_rows(values: xr.Dataset) -> pd.DataFrame:
    if not values.dims:
        return pd.DataFrame({key: [variable.item()] for key, variable in values.items()})
    return values.to_dataframe(next(iter(values.data_vars.values())).dims).reset_index()


def _require_few_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(
            f"The table would have {count:,} rows, and the limit is {MOST_ROWS:,}. Export to .nc."
        )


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
    _require_few_rows(like.size)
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
        elif variable.nbytes > 2**26 and "chunks" in variable.encoding:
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
