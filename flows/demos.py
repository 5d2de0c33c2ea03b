"""The bundled examples. Those that need synthetic inputs write them into the store first."""

import tempfile
from collections.abc import Callable
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud import urls
from paleocloud.store.zarr_io import replace_file

_NORTH_AMERICA = "package://iris-sample-data/iris_sample_data/sample_data/E1_north_america.nc"


def demo_study(study: str, store: str) -> str:
    """The path or URL of a bundled study, with its inputs beside it."""
    source = resources.files("paleocloud_flows") / "studies" / f"{study}.toml"
    if study not in _MAKERS:
        return str(source)
    folder = f"{store}/demos/{study}"
    with tempfile.TemporaryDirectory() as scratch:
        _MAKERS[study](Path(scratch), np.random.default_rng(1))
        for path in Path(scratch).iterdir():
            replace_file(f"{folder}/{path.name}", path.read_bytes())
    replace_file(f"{folder}/study.toml", source.read_bytes())
    return f"{folder}/study.toml"


def _modelled() -> xr.DataArray:
    """240 modelled years of North American air temperature, from 1860, in °C."""
    with xr.open_dataset(urls.locate(_NORTH_AMERICA)[1], decode_times=False) as dataset:
        field = dataset["air_temperature"]
        coords = {
            "year": 1860 + np.arange(len(field)),
            "lat": field["latitude"].values,
            "lon": field["longitude"].values,
        }
        return xr.DataArray(
            field.values.astype(float) - 273.15, coords, tuple(coords), attrs={"units": "degC"}
        )


def _at_random_places(field: xr.DataArray, count: int, rng: np.random.Generator) -> pd.DataFrame:
    cells = field.stack(cell=["lat", "lon"])
    chosen = cells.isel(cell=rng.choice(cells.sizes["cell"], count, replace=False)).reset_index(
        "cell"
    )
    rows = chosen.to_dataframe("value").reset_index()
    return rows.assign(name=[f"synthetic-{cell + 1}" for cell in rows.pop("cell")])


def _lake_records(folder: Path, rng: np.random.Generator) -> None:
    rows = _at_random_places(_modelled()[140:], 40, rng)
    rows = rows.assign(
        value=rows["value"] + rng.normal(0, 0.5, len(rows)), sd=0.5, age_sd=0.5, units="degC"
    )
    rows.sample(frac=0.7, random_state=rng).round(3).to_csv(
        folder / "synthetic-lakes.csv", index=False
    )


def _ring_records(folder: Path, rng: np.random.Generator) -> None:
    rows = _at_random_places(_modelled(), 40, rng)
    by_record = rows.groupby("name")["value"]
    rings = (rows["value"] - by_record.transform("mean")) / by_record.transform("std")
    rows = rows.assign(value=1 + 0.2 * (rings + rng.normal(0, 0.7, len(rows))), units="mm")
    start = rows["name"].map(
        dict(zip(rows["name"].unique(), rng.integers(1800, 1940, 40), strict=True))
    )
    rows[rows["year"] >= start].round(3).to_csv(folder / "synthetic-rings.csv", index=False)


_MAKERS: dict[str, Callable[[Path, np.random.Generator], None]] = {
    "lakes-reduced-space": _lake_records,
    "rings-kalman": _ring_records,
}
