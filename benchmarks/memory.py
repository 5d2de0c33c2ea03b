"""Each method's estimate of a worker's memory against its measured peak, at two sizes. Every case has
a fresh worker and synthetic inputs. Name some methods to run only those."""

import sys
import tempfile

import numpy as np
import pandas as pd

import paleocloud
from benchmarks.timing import timed, worker_peaks_gb
from paleocloud.cluster.connect import connect
from paleocloud.methods.studies import load_study
from paleocloud.pipeline.preflight import inspect
from paleocloud.pipeline.tables import read_table
from tests import synthetic

_CHAINS = {"chains": 2, "draws": 100, "warmup": 20}
_SLICE = {"method": "time-slice", "shrinkage": {"alpha": 0.3, "range_deg": 30}} | _CHAINS
_EVOLUTION = {"method": "space-time", "start": "sst", "end": "sst", "step": 1} | _CHAINS
_SITES = {"snr": 1, "count": 3}
# For each size: the grid in degrees, its years or members, the sites, their years, and further keys.
CASES = {
    "ensemble": ("design", _SITES, [(4, 100, 95, 0, {}), (2, 300, 300, 0, {"realisations": 600})]),
    "ensemble-validated": ("design", _SITES, [(2, 150, 95, 0, {}), (1, 300, 95, 0, {})]),
    "ensemble-localised": (
        "design",
        _SITES | {"localisation_km": 5000},
        [(4, 100, 95, 0, {"realisations": 100}), (2, 150, 95, 0, {"realisations": 300})],
    ),
    "reduced-space-design": (
        "design",
        _SITES | {"method": "reduced-space"},
        [(2, 150, 95, 0, {}), (3, 7000, 95, 0, {})],
    ),
    "stations": (
        "design",
        {"method": "stations", "error": 0.3, "count": 3, "realisations": 200},
        [(2, 64, 0, 0, {}), (0.5, 100, 0, 0, {})],
    ),
    "reduced-space": (
        "reconstruct",
        {"modes": 20},
        [(2, 150, 100, 100, {}), (1, 1000, 100, 300, {})],
    ),
    "kalman": (
        "reconstruct",
        {"method": "kalman"},
        [(2, 150, 100, 100, {}), (1, 300, 1000, 4, {"localisation_km": 5000})],
    ),
    "time-slice": ("reconstruct", _SLICE, [(5, 8, 100, 1, {}), (2, 8, 1000, 1, {})]),
    "space-time": ("reconstruct", _EVOLUTION, [(15, 8, 30, 10, {}), (4, 8, 60, 40, {})]),
}


def study_of(name: str, size: int, folder: str) -> dict:
    section, settings, sizes = CASES[name]
    degrees, steps, sites, years, more = sizes[size]
    lat, lon = np.arange(degrees / 2 - 80, 80, degrees), np.arange(degrees / 2, 360, degrees)
    field, rng = (
        synthetic.yearly_field(0, steps, lat, lon, land=False).astype("f4"),
        np.random.default_rng(0),
    )
    study = {
        "name": name,
        "fields": {"sst": {"path": f"{folder}/sst.nc"}},
        section: settings | more,
    }
    rows = synthetic.sites_on(field[:1], rng.choice(field[0].size, sites, replace=False))
    if "chains" in settings:
        field, study["fields"]["sst"]["members"] = field.rename(time="run").drop_vars("run"), "run"
    if years:
        rows = rows.merge(pd.DataFrame({"year": 1001 + np.arange(years)}), how="cross")
        rows = rows.assign(value=25 + rng.normal(size=len(rows)), sd=0.5, units="degC")
    if sites:
        study["proxies" if years else "sites"] = {"path": f"{folder}/table.csv"}
    if name.endswith("validated"):
        study["validate"] = {"random_networks": 2}
    field.to_netcdf(f"{folder}/sst.nc")
    rows.to_csv(f"{folder}/table.csv", index=False)
    return study


def measure(name: str, size: int) -> float:
    with tempfile.TemporaryDirectory() as folder, connect(workers=1) as runner:
        study = study_of(name, size, folder)
        job, _ = inspect(loaded := load_study(study), read_table(loaded), whole=False)
        options = {"scheduler": runner.client.scheduler.address, "prefect": False, "report": False}
        seconds, _ = timed(lambda: paleocloud.run(study, folder, **options))
        estimate, (peak,) = job.peak(1, 1) / 1e9, worker_peaks_gb(runner)
    print(
        f"{name} {CASES[name][2][size]}: estimate {estimate:.2f} GB, peak {peak:.2f} GB, "
        f"ratio {estimate / peak:.2f}; {seconds:.0f} s, where {job.seconds:.0f} were guessed",
        flush=True,
    )
    return estimate / peak


if __name__ == "__main__":
    ratios = [measure(name, size) for name in sys.argv[1:] or CASES for size in (0, 1)]
    sys.exit(not all(1 / 1.5 <= ratio <= 1.5 for ratio in ratios))
