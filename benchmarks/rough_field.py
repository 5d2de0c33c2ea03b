"""Space-time's intervals on a synthetic random walk that is rougher than the thesis's prior expects."""

import logging

import numpy as np
import pandas as pd
import xarray as xr

import paleocloud
from paleocloud.kernels.matern import Lattice
from paleocloud.kernels.scores import NINETY

CELL_DEG, RANGE_CELLS, STEP_SD, ERROR, RECORDS = 3.75, 9, 0.6, 0.5, 70
LAT, LON = 30 + CELL_DEG * np.arange(14), CELL_DEG * np.arange(36)
AGES = np.arange(6000, -1, -500)


def trial(seed: int, calibrate: bool) -> tuple[float, float]:
    """The share of the truth in the 90% intervals, and the posterior's mean range in cells."""
    rng, (lat, lon) = np.random.default_rng(seed), np.meshgrid(LAT, LON, indexing="ij")
    lattice = Lattice.around(lat.ravel(), lon.ravel(), CELL_DEG, CELL_DEG, False)

    def noise(count: int, range_deg: float) -> np.ndarray:
        modes = np.sqrt(lattice.spectrum(range_deg, 45)) * rng.normal(size=(count, *lattice.shape))
        return lattice.at_cells(modes).reshape(count, *lat.shape)

    changes = STEP_SD * noise(len(AGES), RANGE_CELLS * CELL_DEG) + rng.normal(
        0.2, 0.3, (len(AGES), 1, 1)
    )
    truth = 10 + np.cumsum(changes, axis=0)
    start, end = (
        xr.DataArray(
            truth[step] + noise(1, 75) + 0.3 * noise(4, 75),
            {"lat": LAT, "lon": LON},
            ("member", "lat", "lon"),
            attrs={"units": "degC"},
        )
        for step in (0, -1)
    )
    cells = np.tile(rng.choice(lat.size, RECORDS, replace=False), len(AGES))
    steps = np.repeat(np.arange(len(AGES)), RECORDS)
    values = truth.reshape(len(AGES), -1)[steps, cells] + rng.normal(0, ERROR, len(cells))
    table = {
        "name": cells,
        "lat": lat.ravel()[cells],
        "lon": lon.ravel()[cells],
        "age": AGES[steps],
    }
    result = paleocloud.reconstruct_space_time(
        start,
        end,
        pd.DataFrame(table | {"value": values, "sd": ERROR, "units": "degC"}),
        start_sd=1,
        end_sd=1,
        calibrate=calibrate,
        chains=1,
        draws=300,
    )
    error = result["temperature_mean"].values - truth
    held = (abs(error) <= NINETY * result["temperature_sd"].values).mean()
    return held, float(result["posterior"]["range_deg"].mean()) / CELL_DEG


if __name__ == "__main__":
    logging.getLogger("paleocloud").setLevel(logging.ERROR)
    for calibrate in (False, True):
        held, ranges = np.transpose([trial(seed, calibrate) for seed in range(3)])
        print(
            f"calibrate = {calibrate}: {held.round(3)} in the 90% intervals; ranges {ranges.round(1)}"
        )
