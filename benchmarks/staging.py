"""Peak memory of a worker while a synthetic 4 GB monthly field is staged."""

import os
import tempfile

import netCDF4
import numpy as np

from benchmarks.timing import timed, worker_peaks_gb
from paleocloud.cluster.connect import connect
from paleocloud.pipeline.staging import stage
from paleocloud.study.inputs import FieldSpec

MONTHS, ROWS, COLUMNS = 972, 720, 1440


def write_field(path: str) -> None:
    rng = np.random.default_rng(0)
    axes = {
        "time": 15 + 30 * np.arange(MONTHS),
        "lat": np.linspace(-89.875, 89.875, ROWS),
        "lon": np.arange(COLUMNS) / 4,
    }
    with netCDF4.Dataset(path, "w") as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        file["time"].setncatts({"units": "days since 1900-01-01", "calendar": "360_day"})
        sst = file.createVariable("sst", "f4", tuple(axes))
        sst.units = "K"
        for month in range(MONTHS):
            sst[month] = 290 + rng.random((ROWS, COLUMNS), np.float32)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_field(path := f"{folder}/sst.nc")
        print(
            f"{MONTHS} months on {ROWS} × {COLUMNS} cells, {os.path.getsize(path) / 1e9:.1f} GB; two workers."
        )
        for average in ("annual", "monthly"):
            spec = FieldSpec(path=[path], average=average)
            with connect(workers=2) as runner:
                seconds, _ = timed(stage, "sst", spec, folder, runner)
                print(
                    f"  {average}: {seconds:.0f} s, at most {max(worker_peaks_gb(runner)):.2f} GB a worker"
                )


if __name__ == "__main__":
    main()
