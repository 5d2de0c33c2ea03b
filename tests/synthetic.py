"""Synthetic fields and site tables."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

LAT, LON = np.arange(-25.0, 26, 10), np.arange(125.0, 290, 15)


def smooth_noise(rng, steps, rows, columns, scale=1.5):
    values = gaussian_filter(
        rng.normal(size=(steps, rows, columns)), (0, scale, scale), mode="wrap"
    )
    return values / values.std()


def yearly_field(seed=0, steps=30, lat=LAT, lon=LON, name="sst", land=True):
    rng = np.random.default_rng(seed)
    values = 25 + smooth_noise(rng, steps, len(lat), len(lon)) * rng.uniform(
        0.5, 1.5, (len(lat), len(lon))
    )
    if land:
        values[:, 0, :2] = np.nan
    time = ("time", 1951 + np.arange(steps), {"units": "year"})
    coords = {"time": time, "lat": lat, "lon": lon}
    return xr.DataArray(values, coords, ("time", "lat", "lon"), name, {"units": "degC"})


def monthly_field(seed=0, years=4, calendar="standard", start="1990-01-01", **grid):
    field = yearly_field(seed, 12 * years, **grid)
    time = xr.date_range(start, periods=12 * years, freq="MS", calendar=calendar, use_cftime=True)
    cycle = 3 * np.sin(np.arange(12 * years) * np.pi / 6)[:, None, None]
    return field.copy(data=field.values + cycle).assign_coords(time=time + pd.Timedelta(days=14))


def site_table(seed=0, count=12):
    rng = np.random.default_rng(seed)
    lat, lon = rng.uniform(-18, 28, count).round(2), rng.uniform(135, 255, count).round(2)
    return pd.DataFrame({"name": [f"S{i}" for i in range(count)], "lat": lat, "lon": lon})


def as_matrix(field):
    """A (time, lat, lon) field's valid cells as (cell, time), with their lat, lon and area weights."""
    cells = field.stack(cell=["lat", "lon"]).dropna("cell")
    area = np.cos(np.radians(cells.lat.values))
    return cells.values.T.astype(float), cells.lat.values, cells.lon.values, area / area.sum()


def sites_on(field, cells):
    """A site table on the centres of some valid cells."""
    _, lat, lon, _ = as_matrix(field)
    return pd.DataFrame(
        {"name": [f"S{i}" for i in range(len(cells))], "lat": lat[cells], "lon": lon[cells]}
    )


def deglaciation(ages, lat, lon):
    """(age, place): a slow warming with a jump at 14.7 ka, stronger to the north, and a regional cold spell."""
    ka, lat, lon = np.asarray(ages)[:, None] / 1000, np.asarray(lat), np.asarray(lon)
    warming = 3 * np.clip((18 - ka) / 9, 0, 1) + 2 * (ka < 14.7) - 5
    amplification = 0.6 + 1.2 * np.sin(np.radians(lat)) ** 4 + 0.1 * np.sin(np.radians(3 * lon))
    spell = -3 * np.exp(
        -(((ka - 12.3) / 0.7) ** 2) - ((lat - 58) / 12) ** 2 - ((lon - 10) / 30) ** 2
    )
    ripples = 0.25 * np.sin(lon / 11 + 2.1 * ka) * np.cos(lat / 7 - 1.3 * ka)
    return warming * amplification + spell + ripples
