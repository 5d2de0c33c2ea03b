"""A transient prior with `calibrate`: one Holocene run is the truth, and the other the prior.

Half of the runs' 88 sites have synthetic records of 20-year means, with red noise and offsets. The
centennial means at the other half are scored, as they are and as changes from the last millennium.
"""

import logging

import numpy as np
import pandas as pd
import xarray as xr

import paleocloud
from benchmarks.timing import data_folder
from paleocloud.kernels.linear.smoother import ar1_series
from paleocloud.kernels.scores import NINETY

SAMPLE_YEARS, ERROR, AUTOCORRELATION, OFFSET = 20, 0.5, 0.7, 1.0
PRIOR_WINDOW, LAST_MILLENNIUM, NETWORKS = 1000, [1000, 1900], 4


def runs(data) -> dict[str, xr.DataArray]:
    """On (time, site), in years CE."""
    file = xr.load_dataset(data / "transient/holocene-models-at-R18-sites.nc")
    _, distinct = np.unique([file["lat"], file["lon"]], axis=1, return_index=True)
    file = file.isel(site=distinct).drop_vars(["name", "proxy"]).rename(age="time")
    file = file.assign_coords(time=1949 - file["time"].values).sortby("time")
    file = file.fillna(file.shift(time=1))  # MPI6k lacks one year
    return {name: file[name].T.rename("tas").assign_attrs(units="degC") for name in file.data_vars}


def records(truth: xr.DataArray, rng: np.random.Generator) -> pd.DataFrame:
    means = truth.coarsen(time=SAMPLE_YEARS).mean()
    noise = ar1_series(rng.normal(size=means.shape), np.full(len(means) - 1, AUTOCORRELATION))
    values = means + ERROR * noise + rng.normal(0, OFFSET, means.shape[1])
    table = values.to_dataframe("value").reset_index()
    return table.rename(columns={"site": "name", "time": "year"}).assign(sd=ERROR, units="degC")


def trial(truth: xr.DataArray, prior: xr.DataArray, seed: int, changes: bool) -> list[float]:
    """The share in the 90% intervals, the RMSE, and the RMSE of the prior's running mean."""
    rng = np.random.default_rng(seed)
    seen, scored = np.array_split(rng.permutation(truth.sizes["site"]), 2)
    keys = {"offsets": True, "reference_years": LAST_MILLENNIUM} if changes else {}
    result = paleocloud.reconstruct_kalman(
        prior,
        records(truth.isel(site=seen), rng),
        years=[-4000, 1900],
        step=100,
        prior_window=PRIOR_WINDOW,
        calibrate=True,
        **keys,
    )
    running = prior.rolling(time=PRIOR_WINDOW, center=True, min_periods=1).mean()
    centuries = np.array(
        [run.coarsen(time=100).mean().values[:, scored] for run in (truth, running)]
    )
    if changes:
        centuries -= centuries[:, -10:].mean(axis=1, keepdims=True)
    error = result["tas_mean"].values[:, scored] - centuries[0]
    inside = abs(error) <= NINETY * result["tas_sd"].values[:, scored]
    return [
        inside.mean(),
        np.sqrt((error**2).mean()),
        np.sqrt((np.diff(centuries, axis=0) ** 2).mean()),
    ]


if __name__ == "__main__":
    logging.getLogger("paleocloud").setLevel(logging.ERROR)
    both = runs(data_folder())
    for truth, prior in (("trace21ka", "mpi6k"), ("mpi6k", "trace21ka")):
        for changes in (False, True):
            trials = np.array(
                [trial(both[truth], both[prior], i, changes) for i in range(NETWORKS)]
            )
            held, rmse, of_prior = trials.mean(axis=0)
            print(
                f"{truth} from {prior}, {'changes' if changes else 'values'}: {held:.0%} in the 90% "
                f"intervals ({trials[:, 0].min():.0%} to {trials[:, 0].max():.0%}); "
                f"RMSE {rmse:.2f} K, and the prior's {of_prior:.2f} K",
                flush=True,
            )
