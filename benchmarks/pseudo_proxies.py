"""Coverage of the linear methods in pseudo-proxy experiments: one PCM run is the truth, and the
other five are the prior. Records are the truth at random cells plus red noise."""

import itertools
import logging
import sys
import tempfile

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import paleocloud
from benchmarks.timing import data_folder
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.scores import NINETY
from paleocloud.pipeline.staging import stage
from paleocloud.study.inputs import FieldSpec

SNR, PERSISTENCE = 0.5, 0.4
CALIBRATED, SCORED = [1945, 1999], [1890, 1944]
CASES = {
    "in °C": ("degC", {}),
    "in °C, calibrate": ("degC", {"calibrate": True}),
    "raw": ("mm", {"calibration": "truth", "calibration_years": CALIBRATED}),
    "raw, calibrate": (
        "mm",
        {"calibration": "truth", "calibration_years": CALIBRATED, "calibrate": True},
    ),
}


def runs() -> list[xr.DataArray]:
    """Each about its own mean."""
    paths = [f"{data_folder()}/fields/TREFHT*.nc", f"{data_folder()}/fields/pcm/*.nc"]
    with tempfile.TemporaryDirectory() as store:
        fields = stage(
            "tas", FieldSpec(path=paths, members="files", grid=10), store, Runner()
        ).open("tas")
        arrays = [
            f.data["value"].load().drop_vars(["year", "month"]).assign_coords(time=f.years)
            for f in fields
        ]
    return [(a - a.mean("time")).assign_attrs(units="degC") for a in arrays]


def records(truth: xr.DataArray, count: int, units: str, rng: np.random.Generator) -> pd.DataFrame:
    cells = truth.stack(cell=["lat", "lon"])
    area = np.cos(np.radians(cells["lat"].values))
    chosen = cells.isel(cell=rng.choice(len(area), count, replace=False, p=area / area.sum()))
    sd = chosen.std("time").values / SNR
    shocks = rng.normal(size=(len(truth) + 50, count)) * np.sqrt(1 - PERSISTENCE**2)
    values = chosen.values + sd * lfilter([1], [1, -PERSISTENCE], shocks, axis=0)[50:]
    columns = {
        "name": np.arange(count),
        "lat": chosen["lat"].values,
        "lon": chosen["lon"].values,
        "sd": sd,
    }
    table = {key: np.tile(column, len(truth)) for key, column in columns.items()}
    return pd.DataFrame(
        table
        | {"year": truth["time"].values.repeat(count), "value": values.ravel(), "units": units}
    )


def coverage(
    function, every: list[xr.DataArray], number: int, count: int, case: str
) -> list[float]:
    """Of the field and of its mean, with the mean's RMSE."""
    truth, (units, settings) = every[number], CASES[case]
    rows = records(truth, count, units, np.random.default_rng([number, count]))
    fields = {"tas": [run for run in every if run is not truth], "truth": truth}
    result = function(fields, rows, **settings).rename(year="time")
    error, weights = result["tas_mean"] - truth, np.cos(np.radians(truth["lat"]))
    if units != "degC":  # raw records know only anomalies from the calibration years
        error = (error - error.sel(time=slice(*CALIBRATED)).mean("time")).sel(time=slice(*SCORED))
    of_mean = error.weighted(weights).mean(["lat", "lon"])
    return [
        float(
            (abs(error) <= NINETY * result["tas_sd"].sel(time=error["time"]))
            .weighted(weights)
            .mean()
        ),
        float((abs(of_mean) <= NINETY * result["tas_area_mean_sd"].sel(time=error["time"])).mean()),
        float(np.sqrt((of_mean**2).mean())),
    ]


if __name__ == "__main__":
    logging.getLogger("paleocloud").setLevel(logging.ERROR)
    every = runs()
    methods = {
        "kalman": paleocloud.reconstruct_kalman,
        "reduced-space": paleocloud.reconstruct_reduced_space,
    }
    print(
        "Share in the 90% interval: the field, its mean; and the mean's RMSE. Means over six truths."
    )
    for method, case in itertools.product(sys.argv[1:2] or methods, sys.argv[2:] or CASES):
        if (method, case) == ("reduced-space", "raw"):
            continue
        found = [
            np.mean([coverage(methods[method], every, i, count, case) for i in range(6)], axis=0)
            for count in (30, 100, 300)
        ]
        print(
            f"{method}, {case}:",
            *(
                f"{n}: {a:.1%}, {b:.1%}; {c:.3f} K."
                for n, (a, b, c) in zip((30, 100, 300), found, strict=True)
            ),
            flush=True,
        )
