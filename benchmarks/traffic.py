"""The bytes that a large Kalman reconstruction moves, counted in front of an S3 server on loopback;
and what a map and a series of its result cost a reader. The inputs are synthetic."""

import os
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd

import paleocloud
from benchmarks.timing import timed, worker_peaks_gb
from infra import services
from paleocloud.cluster.connect import connect
from paleocloud.store import files
from tests import synthetic
from tests.service.relay import Relay
from tests.service.soak import endpoint

CASES = {"1x2000": (1, 2000, 20), "3x20000": (3, 20_000, 0)}
"""Degrees, steps and realisations. At 1°, ten times the steps would fill 50 GB of disk."""
PRIOR_YEARS, RECORDS = 150, 100
_READER = "import sys, xarray; sys.modules['paleocloud'] = None; xarray.open_zarr(sys.argv[1], {})"
READS = {
    "One map": _READER.format("") + ".sst_mean.sel(year=1234).values",
    "One series": _READER.format("group='series'")
    + ".sst_mean.sel(lat=9, lon=99, method='nearest').values",
}


def large_study(folder, degrees, steps, realisations, prior_years=PRIOR_YEARS):
    """Records that start one after another, so that the network keeps changing."""
    lat, lon = np.arange(degrees / 2 - 90, 90, degrees), np.arange(degrees / 2, 360, degrees)
    field = synthetic.yearly_field(0, prior_years, lat, lon, land=False).astype("f4")
    field.to_netcdf(f"{folder}/sst.nc")
    rng = np.random.default_rng(0)
    years = pd.DataFrame({"year": range(2001 - steps, 2001)})
    rows = synthetic.sites_on(field[:1], rng.choice(field[0].size, RECORDS)).merge(
        years, how="cross"
    )
    rows = rows.assign(value=(25 + rng.normal(size=len(rows))).round(2), sd=0.5, units="degC")
    rows[rows["year"] >= 2001 - steps * (1 - rows["lon"] / 400)].to_csv(
        f"{folder}/p.csv", index=False
    )
    drawn = {"realisations": realisations, "proxy_fraction": 0.75} if realisations else {}
    return {
        "name": "large",
        "fields": {"sst": {"path": f"{folder}/sst.nc"}},
        "proxies": {"path": f"{folder}/p.csv"},
        "reconstruct": {"method": "kalman", "years": [2001 - steps, 2000], "step": 1} | drawn,
    }


def measure(name: str, folder: str, relay: Relay) -> None:
    study, store = large_study(folder, *CASES[name]), f"s3://public/{name}"
    relay.reset()
    with connect(workers=2) as runner:
        options = {"scheduler": runner.client.scheduler.address, "prefect": False, "report": False}
        seconds, done = timed(lambda: paleocloud.run(study, store, **options))
        peak = max(worker_peaks_gb(runner))
    staged = {path: size for path, size in relay.written.items() if "/staged/" in path}
    prior = [path for path in staged if "/value/" in path]
    placed = relay.written + relay.copied
    result = sum(size for path, size in placed.items() if "/results/" in path)
    print(
        f"{name}: {seconds:.0f} s, {peak:.2f} GB a worker. Staged {sum(staged.values()) / 1e6:.0f} MB, "
        f"result {result / 1e6:,.0f} MB.\n"
        f"  Read: {relay.read.total() / sum(staged.values()):.2f} × the staged inputs; "
        f"the prior {sum(relay.read[p] for p in prior) / sum(staged[p] for p in prior):.2f} times\n"
        f"  Written or copied: {placed.total() / result:.2f} × the result",
        flush=True,
    )
    for what, code in READS.items():
        relay.reset()
        subprocess.run(
            [sys.executable, "-c", code, done.url.replace("s3:/", relay.url)], check=True
        )
        print(
            f"  {what}: {relay.read.total() / 1e6:.2f} MB in {relay.requests} requests", flush=True
        )
    files.remove(store)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, services.S3(f"{scratch}/s3") as s3:
        os.environ.update(s3.env)
        with Relay(s3.endpoint) as counter, endpoint(counter.url):
            for case in sys.argv[1:] or CASES:
                measure(case, scratch, counter)
