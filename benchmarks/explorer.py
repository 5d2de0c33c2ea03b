"""The explorer on a synthetic reconstruction of 1° × 2,000 steps, in headless Chromium."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import paleocloud
from benchmarks.timing import peak_gb, timed
from tests import synthetic
from tests.explore.browser import CHROMIUM, DRIVER, Browser, explorer

STEPS, RECORDS, MOVES, PRIOR_YEARS = 2000, 200, 30, 44


def publish(folder: Path, calibrate: bool = False) -> Path:
    lat, lon = np.arange(-89.5, 90), np.arange(0.5, 360)
    field, rng = (
        synthetic.yearly_field(0, PRIOR_YEARS, lat, lon, "tas", land=False),
        np.random.default_rng(0),
    )
    field.astype(np.float32).to_netcdf(folder / "tas.nc")
    rows = synthetic.sites_on(field, rng.choice(len(lat) * len(lon), RECORDS, replace=False))
    rows = rows.merge(pd.DataFrame({"year": np.arange(STEPS) + 1}), how="cross")
    rows = rows.assign(value=25 + rng.normal(size=len(rows)), sd=1, units="degC")
    rows.to_csv(folder / "proxies.csv", index=False)
    study = {
        "name": "synthetic",
        "fields": {"tas": {"path": folder / "tas.nc"}},
        "proxies": {"path": folder / "proxies.csv"},
        "reconstruct": {"method": "kalman", "calibrate": calibrate},
    }
    paleocloud.run(study, folder / "store", workers=1, prefect=False, report=False)
    return folder / "store"


def measure(store: Path, folder: Path) -> None:
    with explorer("--store", store) as (address, process), Browser(folder) as browser:
        server = psutil.Process(process.pid)
        print(f"The page opens in {timed(browser.open, address)[0]:.1f} s")
        before = sum(server.cpu_times()[:2])
        steps = np.random.default_rng(0).choice(np.arange(1, STEPS), MOVES, replace=False)
        seconds = [browser.seconds_to_step(step) for step in steps]
        print(
            f"{MOVES} moves to random steps: median {np.median(seconds):.2f} s, slowest "
            f"{max(seconds):.2f} s; {(sum(server.cpu_times()[:2]) - before) / MOVES:.2f} CPU-s each"
        )
        shown = timed(browser.click_map, "map 0", 10.5, 45.5)[0]
        shown += timed(browser.until, lambda: "The cell" in browser.text("cell readout"))[0]
        print(f"A cell's series: {shown:.2f} s. The server's peak: {peak_gb(process.pid):.2f} GB")


if __name__ == "__main__":
    if not (CHROMIUM and DRIVER):
        sys.exit("This needs chromium and chromedriver on the PATH.")
    with tempfile.TemporaryDirectory() as scratch:
        measure(publish(Path(scratch)), Path(scratch))
