"""The synthetic inputs of this method's demos."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from paleocloud.analysis.synthetic import at_random_places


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
    rows = at_random_places(_ensemble(folder, rng)["mtwa"], 90, rng)
    rows = rows.assign(
        value=rows["value"] + rng.normal(0, 1.0, len(rows)), sd=0.6, units="degC"
    )  # errors understated
    rows.round(3).to_csv(folder / "synthetic-estimates.csv", index=False)


def _pollen(folder: Path, rng: np.random.Generator) -> None:
    truth, best = _ensemble(folder, rng), rng.uniform([8, -20], [27, 10], (16, 2))

    def with_taxa(rows: pd.DataFrame) -> pd.DataFrame:
        apart = (rows[["mtwa", "mtco"]].to_numpy()[:, None] - best) / [4, 7]
        present = rng.logistic(size=apart.shape[:2]) < 2.5 - (apart**2).sum(axis=2)
        return rows.join(pd.DataFrame(present.astype(int)).add_prefix("Synthetic taxon "))

    warm = rng.uniform(6, 29, 2000)
    modern = with_taxa(pd.DataFrame({"mtwa": warm, "mtco": warm - rng.uniform(6, 34, 2000)}))
    sites = truth.to_dataframe().reset_index().sample(70, random_state=rng, ignore_index=True)
    fossil = with_taxa(sites).drop(columns=["mtwa", "mtco"])
    fossil.assign(name=[f"synthetic-{i + 1}" for i in fossil.index]).to_csv(
        folder / "synthetic-fossil.csv", index=False
    )
    modern = modern.assign(
        lat=rng.uniform(30, 75, len(modern)), lon=rng.uniform(-10, 90, len(modern))
    )
    modern.round(2).to_csv(folder / "synthetic-modern.csv", index=False)


INPUTS = {"slice-estimates": _local_estimates, "slice-pollen": _pollen}
