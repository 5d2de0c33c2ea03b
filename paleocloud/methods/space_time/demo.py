"""The synthetic inputs of this method's demos."""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from paleocloud.analysis.synthetic import at_random_places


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
    rows = at_random_places(truth, 70, rng).sample(frac=0.4, random_state=rng)
    noise = rng.normal(size=(2, len(rows)))
    rows = rows.assign(
        value=rows["value"] + noise[0], sd=1, age=(rows["age"] + 200 * noise[1]).round(), age_sd=200
    )
    rows = rows[rows["age"].between(6000, 21000)].assign(units="degC")
    rows.round(3).to_csv(folder / "synthetic-records.csv", index=False)


INPUTS = {"deglaciation": _deglaciation}
