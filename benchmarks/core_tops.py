"""Fit the built-in marine proxy models, and test them on core tops withheld by 10° blocks."""

import numpy as np
import pandas as pd

from benchmarks.timing import data_folder
from paleocloud.kernels.scores import NINETY
from paleocloud.messages import Notes
from paleocloud.prepare.proxy_models import marine, seawater
from paleocloud.readers.core_tops import read_core_tops

COLDEST_TEX86 = 5  # °C: below this TEX86 hardly responds
FOLDS = 5


def core_tops(data) -> dict[tuple[str, str], pd.DataFrame]:
    """By proxy and species."""
    tex = read_core_tops(f"{data}/core-tops/tex86-tierney-2015.csv", "tex86", "WOA09_SST", Notes())
    forams = read_core_tops(
        f"{data}/core-tops/d18o-malevich-2019.csv", "d18oc", "t_annual", Notes()
    )
    species = forams.groupby(forams["species"].map(marine.species_named))
    return {
        (marine.TEX86, ""): tex[tex["temperature"] > COLDEST_TEX86],
        (marine.D18O, ""): forams,
        **{(marine.D18O, name): own for name, own in species},
    }


def fit(tops: pd.DataFrame) -> marine.Response:
    values = tops["value"] - (tops["seawater"] + seawater.VSMOW_TO_VPDB).fillna(0)
    return marine.fitted(values.to_numpy(), *tops[["temperature", "lat", "lon"]].to_numpy().T, "")


def fit_water(tops: pd.DataFrame) -> seawater.ByLatitude:
    return seawater.ByLatitude.fitted(*tops[["lat", "lon", "seawater"]].to_numpy().T)


def withheld(tops: pd.DataFrame, forams: pd.DataFrame) -> tuple[float, float]:
    """The RMSE in °C and the share in the 90% interval, with the seawater unknown as for a fossil."""

    def folds(rows: pd.DataFrame) -> np.ndarray:
        return (rows["lat"] // 10 + 2 * (rows["lon"] // 10)).to_numpy() % FOLDS

    errors, spreads = [], []
    for fold in np.unique(folds(tops)):
        response, hidden = fit(tops[folds(tops) != fold]), tops[folds(tops) == fold]
        values, extra = hidden["value"].to_numpy(), response.shared_error
        if hidden["seawater"].notna().any():
            water = fit_water(forams[folds(forams) != fold])
            values = (
                values - water.at(*hidden[["lat", "lon"]].to_numpy().T) - seawater.VSMOW_TO_VPDB
            )
            extra = np.hypot(extra, water.error)
        degrees, sd = response.temperature(values)
        errors.append(degrees - hidden["temperature"].to_numpy())
        spreads.append(np.hypot(sd, extra / response.slope))
    error, sd = np.concatenate(errors), np.concatenate(spreads)
    return float(np.sqrt(np.mean(error**2))), float(np.mean(abs(error) <= NINETY * sd))


if __name__ == "__main__":
    every = core_tops(data_folder())
    print(fit_water(every[marine.D18O, ""]))
    for key, tops in every.items():
        numbers = ", ".join(f"{value:.4g}" for value in list(vars(fit(tops)).values())[:4])
        print(
            key,
            len(tops),
            f"({numbers})",
            "RMSE {:.1f} °C, {:.1%} in 90%".format(*withheld(tops, every[marine.D18O, ""])),
        )
