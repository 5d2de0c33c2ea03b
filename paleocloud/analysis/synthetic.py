"""What the demos make their synthetic records from."""

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.remote import urls

_NORTH_AMERICA = "package://iris-sample-data/iris_sample_data/sample_data/E1_north_america.nc"


def modelled_years() -> xr.DataArray:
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


def at_random_places(field: xr.DataArray, count: int, rng: np.random.Generator) -> pd.DataFrame:
    cells = field.stack(cell=["lat", "lon"])
    chosen = cells.isel(cell=rng.choice(cells.sizes["cell"], count, replace=False)).reset_index(
        "cell"
    )
    rows = chosen.to_dataframe("value").reset_index()
    return rows.assign(name=[f"synthetic-{cell + 1}" for cell in rows.pop("cell")])
