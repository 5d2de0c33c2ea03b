"""What the Common Era's reconstruction gets right: `splits` of the instruments, `nested` networks, and
`independent` evidence. Name some to run only those."""

import json
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import paleocloud
from benchmarks.timing import data_folder
from paleocloud.cluster.connect import connect
from paleocloud.kernels.scores import NINETY
from paleocloud.validation.verification import series_scores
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
NETWORKS, LITTLE_ICE_AGE = [300, 700, 1000, 1500], [1451, 1850]
PERIODS = [(1, 1000), (1001, 1300), LITTLE_ICE_AGE, (1901, 2000)]
INDICES = {"nino34": "nino34", "england": {"lat": [50, 55], "lon": [-5, 0]}}
LARGE_ERUPTION_TG = 6  # of sulphur: about Pinatubo's


def study(*split, years=None, networks=()):
    """Cross-validation is cut to the least, as nothing here needs it."""
    whole = common_era(data_folder(), *split, years)
    whole["reconstruct"]["step"] = 1
    whole["validate"] |= {"folds": 2, "block_deg": 360, "networks": list(networks)}
    return whole


def instrumental(result) -> str:
    return " ".join(f"{key} {float(result[f'instrumental_{key}']):.3f}" for key in SCORES)


def published(result) -> pd.DataFrame:
    folder = data_folder() / "published"
    series = {
        "paleocloud": result["tas_area_mean"].to_series(),
        "PAGES 2k": pd.read_csv(folder / "pages2k-2019.csv", index_col="year")["median"],
        "LMR": pd.read_csv(folder / "lmr-zhu-2019.csv", index_col="year")["value"],
    }
    return pd.DataFrame(series).loc[result["year"].values]


def splits(run) -> None:
    for split in SPLITS:
        result = run(study(*split, years=(1850, 2000)))
        series = published(result).assign(truth=result["instrumental_area_mean"].values).dropna()
        yearly = (series - series.rolling(11, center=True, min_periods=1).mean()).corr()["truth"]
        print(
            *split, instrumental(result), "year to year", yearly[:-1].round(2).to_dict(), flush=True
        )


def little_ice_age(result) -> str:
    calibrated = json.loads(result.attrs["study"])["reconstruct"]["calibration_years"]
    change = paleocloud.ask(result, mean_over="global", years=LITTLE_ICE_AGE, less_years=calibrated)
    return (
        f"Little Ice Age {float(change['mean']):.2f} ± {NINETY * float(change['sd']):.2f} K (90%)"
    )


def eruption_years() -> np.ndarray:
    """The large ones since 1000 CE."""
    listed = xr.load_dataset(data_folder() / "forcing/eVolv2k_v3_ds_1.nc", decode_times=False)
    years = listed["yearCE"].values[listed["vssi"].values >= LARGE_ERUPTION_TG].astype(int)
    return np.unique(years[years >= 1000])


def nested(run) -> None:
    """Each network with the parameters that all records give, and then as a study of its own."""
    for split in SPLITS[:2]:
        whole = run(study(*split, networks=NETWORKS))
        print(*split, instrumental(whole), little_ice_age(whole))
        keys = ["nested_records", *(f"nested_area_mean_{k}" for k in ("bias", "rmse", "coverage"))]
        print(whole[keys].to_dataframe().round(2).to_string())
        for year in NETWORKS:
            reaches = whole["record_value"].sel(year=slice(None, year)).notnull().any("year")
            alone = study(*split)
            alone["proxies"]["records"] = whole["record"].values[reaches.values].tolist()
            result = run(alone)
            print(f"  {year} CE alone:", instrumental(result), little_ice_age(result), flush=True)


def independent(run) -> None:
    whole = study(*SPLITS[0])
    whole["reconstruct"]["indices"] = INDICES
    result, folder = run(whole), data_folder()
    nino = pd.read_csv(folder / "instrumental/BC09_NINO34.csv")
    england = pd.read_csv(
        folder / "instrumental/cet-monthly.txt", sep=r"\s+", skiprows=4, index_col=0
    )
    for index, known, years in (
        ("nino34", nino["NINO3.4"].groupby(nino["time"].astype(int)).mean(), slice(1873, 1924)),
        ("england", england["Annual"], slice(1659, 1849)),
    ):
        ours, sd = (
            result[key].sel(index=index).to_series() for key in ("tas_index", "tas_index_sd")
        )
        known, ours = (series - series.loc[1925:2000].mean() for series in (known, ours))
        scores = series_scores(
            *(series.loc[years].to_numpy()[:, None] for series in (known, ours, sd))
        )
        print(index, {key: round(value.item(), 2) for key, value in scores.items()})
    series = published(result)
    series -= series.loc[1961:1990].mean()
    print(pd.DataFrame({f"{a}-{b}": series.loc[a:b].mean() for a, b in PERIODS}).round(2))
    smooth = series.rolling(31, center=True).mean().loc[:1850]
    print("Before 1850, over 31 years: sd", smooth.std().round(2).to_dict())
    print("and r", smooth.corr()["paleocloud"].round(2).to_dict())
    years = eruption_years()
    after = sum(series.loc[y + 1 : y + 2].mean() - series.loc[y - 5 : y - 1].mean() for y in years)
    print(f"The two years after {len(years)} eruptions:", (after / len(years)).round(3).to_dict())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as store, connect(workers=2) as runner:
        options = {"scheduler": runner.client.scheduler.address, "prefect": False, "report": False}
        published_run = partial(paleocloud.run, store=store, **options)
        parts = {"splits": splits, "nested": nested, "independent": independent}
        for name in sys.argv[1:] or parts:
            parts[name](lambda whole: published_run(whole).open())
