"""The Common Era from PAGES 2k: `skill` on several splits, `whole` for time, memory and the published
series, and `cfr` against that package. Name some to run only those."""

import sys
import tempfile

import numpy as np
import pandas as pd
import xarray as xr

import paleocloud
from benchmarks.timing import data_folder, peer, timed, worker_peaks_gb
from paleocloud.analysis.job import Inputs
from paleocloud.cluster.connect import connect
from paleocloud.cluster.runner import Runner
from paleocloud.kernels import scores
from paleocloud.messages import Notes
from paleocloud.methods.linear.innovations import observe
from paleocloud.methods.linear.setup import Scheme, set_up
from paleocloud.methods.studies import load_study
from paleocloud.pipeline.staging import stage
from paleocloud.pipeline.tables import read_table
from tests.real_studies import common_era

SPLITS = [
    ((1925, 2000), (1850, 1924)),
    ((1850, 1924), (1925, 2000)),
    ((1880, 2000), (1880, 2000)),
    ((1950, 2000), (1880, 1949)),
    ((1880, 1940), (1941, 2000)),
    ((1900, 1970), (1850, 1899)),
    ((1900, 1970), (1971, 2000)),
    ((1850, 1950), (1951, 2000)),
]
SCORES = ("area_mean_rmse", "bias", "area_mean_coverage", "area_mean_ce", "field_re", "coverage")
PERIODS = {
    "1-1000": (1, 1000),
    "1001-1300": (1001, 1300),
    "1451-1850": (1451, 1850),
    "1901-2000": (1901, 2000),
}


def skill(store: str) -> None:
    print("calibrated, scored:", *SCORES)
    with connect(workers=2) as runner:
        options = {"scheduler": runner.client.scheduler.address, "prefect": False, "report": False}
        for split in SPLITS:
            result = paleocloud.run(
                common_era(data_folder(), *split, (1850, 2000)), store, **options
            ).open()
            print(
                *split,
                *(f"{float(result[f'instrumental_{key}']):.3f}" for key in SCORES),
                flush=True,
            )


def whole(store: str) -> None:
    seconds, done = timed(paleocloud.run, common_era(data_folder()), f"{store}/fresh")
    print(f"From zip to report, with Prefect and a new cluster: {seconds:.0f} s")
    with connect(workers=2) as runner:
        address = runner.client.scheduler.address
        paleocloud.run(
            common_era(data_folder()), store, scheduler=address, prefect=False, report=False
        )
        print(f"{max(worker_peaks_gb(runner)):.2f} GB a worker")
    beside_published(done.open())


def beside_published(result: xr.Dataset) -> None:
    folder = data_folder() / "published"
    series = pd.DataFrame(
        {
            "paleocloud": result["tas_area_mean"].to_series(),
            "PAGES 2k": pd.read_csv(folder / "pages2k-2019.csv", index_col="year")["median"],
            "LMR": pd.read_csv(folder / "lmr-zhu-2019.csv", index_col="year")["value"],
        }
    ).loc[1:2000]
    series -= series.loc[1961:1990].mean()
    print(pd.DataFrame({name: series.loc[a:b].mean() for name, (a, b) in PERIODS.items()}).round(2))
    smooth = series.rolling(31, center=True).mean().loc[:1850]
    print(
        "Before 1850, over 31 years: sd",
        smooth.std().round(3).to_dict(),
        "r",
        smooth.corr()["paleocloud"].round(2).to_dict(),
    )
    known = xr.load_dataarray(data_folder() / "fields/hadcrut4-infilled-annual.nc")
    mean = (
        known.weighted(np.cos(np.radians(known["lat"])))
        .mean(["lat", "lon"])
        .sel(time=slice("1880", "2000"))
        .values
    )
    lmr = series["LMR"].loc[1880:].to_numpy()
    print(f"LMR's CE on 1880-2000: {scores.efficiency(mean - mean.mean(), lmr - lmr.mean()):.2f}")


def against_cfr(store: str) -> None:
    study = common_era(data_folder())
    study["reconstruct"] |= {"realisations": 20, "proxy_fraction": 0.75}
    del study["validate"]
    loaded, years = load_study(study), np.arange(50, 2000, 100)
    fields = {
        name: stage(name, spec, store, Runner()).open(name) for name, spec in loaded.fields.items()
    }
    seen = observe(
        set_up(loaded.settings, Scheme(), Inputs(fields, proxies=read_table(loaded).data), Notes())
    )
    prior, records = seen.setup.first_field, seen.records
    np.savez(
        f"{store}/x.npz",
        prior=prior.stored(slice(None)).reshape(-1, *prior.shape),
        lat=prior.data["lat"], lon=prior.data["lon"], record_lat=records["lat"], record_lon=records["lon"],
        uses=seen.uses[1], of_record=records["of_record"], year=records["year"], value=seen.values,
        variance=records["sd"] ** 2, signal=seen.signal, years=years,
    )  # fmt: skip
    theirs = peer("common_era", f"{store}/x.npz")
    options = {"workers": 1, "prefect": False, "report": False}
    ours, _ = timed(lambda: paleocloud.run(study, f"{store}/alone", **options))
    for members, seconds in theirs.items():
        total = seconds * 2000 * 20
        print(
            f"cfr with {members} members, scaled from {len(years)} years of one realisation: {total:,.0f} s; ours on one worker {ours:.0f} s: {total / ours:.0f}×"
        )


if __name__ == "__main__":
    parts = {"skill": skill, "whole": whole, "cfr": against_cfr}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](scratch)
