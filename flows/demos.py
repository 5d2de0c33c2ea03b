"""The bundled examples. Those that need synthetic inputs write them into the store first."""

import tempfile
from collections.abc import Callable
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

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


def _ensemble(folder: Path, rng: np.random.Generator) -> xr.Dataset:
    """Write eight synthetic runs over Europe, and give a ninth as the truth."""
    coords = {
        "model": [f"synthetic-{i + 1}" for i in range(9)],
        "lat": np.arange(37.0, 70, 2),
        "lon": np.arange(-9.0, 40, 2),
    }

    def wobble(size: float) -> xr.DataArray:
        noise = gaussian_filter(rng.normal(size=(9, 17, 25)), (0, 2.5, 3.5))
        return xr.DataArray(size * (noise / noise.std() + 0.6 * rng.normal(size=(9, 1, 1))), coords)

    summer, winter = wobble(1.0), wobble(1.6)
    north, east = summer["lat"] - 50, summer["lon"] - 10
    runs = xr.Dataset(
        {
            "mtwa": summer + 19 - 0.4 * north + 0.05 * east,
            "mtco": winter - 0.55 * north - 0.25 * east,
        }
    )
    for field in runs.data_vars.values():
        field.attrs["units"] = "degC"
    runs.isel(model=slice(8)).to_netcdf(folder / "synthetic-models.nc")
    return runs.isel(model=8, drop=True)


def _local_estimates(folder: Path, rng: np.random.Generator) -> None:
    rows = _at_random_places(_ensemble(folder, rng)["mtwa"], 90, rng)
    rows = rows.assign(
        value=rows["value"] + rng.normal(0, 1.0, len(rows)), sd=0.6
    )  # errors understated
    rows.round(3).to_csv(folder / "synthetic-estimates.csv", index=False)


def _pollen(folder: Path, rng: np.random.Generator) -> None:
    truth, best = _ensemble(folder, rng), rng.uniform([8, -20], [27, 10], (16, 2))

    def with_taxa(rows: pd.DataFrame) -> pd.DataFrame:
        apart = (rows[["mtwa", "mtco"]].to_numpy()[:, None] - best) / [4, 7]
        present = rng.logistic(size=apart.shape[:2]) < 2.5 - (apart**2).sum(axis=2)
        return rows.join(pd.DataFrame(present.astype(int)).add_prefix("Synthetic taxon "))

    warm = rng.uniform(6, 29, 2000)
    with_taxa(pd.DataFrame({"mtwa": warm, "mtco": warm - rng.uniform(6, 34, 2000)})).round(
        2
    ).to_csv(folder / "synthetic-modern.csv", index=False)
    sites = truth.to_dataframe().reset_index().sample(70, random_state=rng, ignore_index=True)
    fossil = with_taxa(sites).drop(columns=["mtwa", "mtco"])
    fossil.assign(name=[f"synthetic-{i + 1}" for i in fossil.index]).to_csv(
        folder / "synthetic-fossil.csv", index=False
    )


def _deglaciation(folder: Path, rng: np.random.Generator) -> None:
    grid = xr.Dataset(
        coords={
            "age": np.arange(21000, 5999, -250),
            "lat": np.arange(32.5, 75, 5),
            "lon": np.arange(-7.5, 120, 5),
        }
    )
    ka, lat, lon = grid["age"] / 1000, grid["lat"], grid["lon"]
    warming = (3 * ((18 - ka) / 9).clip(0, 1) + 2 * (ka < 14.7) - 5) * (0.4 + lat / 60)
    truth = warming - 3 * np.exp(
        -(((ka - 12.3) / 0.7) ** 2) - ((lat - 58) / 12) ** 2 - ((lon - 5) / 30) ** 2
    )
    for name, age, size in (("lgm", 21000, 2.0), ("holocene", 6000, 1.0)):
        noise = gaussian_filter(rng.normal(size=(5, lat.size, lon.size)), (0, 3, 6))
        runs = xr.DataArray(
            size * noise / noise.std(), {"model": np.arange(5) + 1, "lat": lat, "lon": lon}
        ) + truth.sel(age=age, drop=True)
        runs.rename("tas").assign_attrs(units="degC").to_netcdf(folder / f"synthetic-{name}.nc")
    rows = _at_random_places(truth, 70, rng).sample(frac=0.4, random_state=rng)
    noise = rng.normal(size=(2, len(rows)))
    rows = rows.assign(
        value=rows["value"] + noise[0], sd=1, age=(rows["age"] + 200 * noise[1]).round(), age_sd=200
    )
    rows.round(3).to_csv(folder / "synthetic-records.csv", index=False)


_MAKERS: dict[str, Callable[[Path, np.random.Generator], None]] = {
    "lakes-reduced-space": _lake_records,
    "rings-kalman": _ring_records,
    "slice-estimates": _local_estimates,
    "slice-pollen": _pollen,
    "deglaciation": _deglaciation,
}
