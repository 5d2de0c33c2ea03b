"""Fit the built-in marine proxy models, and test them on withheld core tops and on sea level."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.timing import data_folder
from paleocloud.kernels.scores import NINETY
from paleocloud.messages import Notes
from paleocloud.prepare.proxy_models import marine, seawater
from paleocloud.prepare.proxy_models.declustering import place_weights
from paleocloud.prepare.proxy_models.measurements import species_named
from paleocloud.readers.core_tops import read_core_tops

COLDEST_TEX86 = 5  # °C: below this TEX86 hardly responds
FOLDS = 5
GLACIAL_SEA_LEVEL = -130  # m: the stack is scaled to this at its lowest


class Skill(NamedTuple):
    """The bias and RMSE in °C, by place; the share in the 90% interval, of core tops and by place."""

    bias: float
    rmse: float
    held: float
    held_by_place: float

    @classmethod
    def of(cls, error: np.ndarray, sd: np.ndarray, tops: pd.DataFrame) -> "Skill":
        weights = place_weights(*tops[["lat", "lon"]].to_numpy().T)
        inside = abs(error) <= NINETY * sd
        bias, mean_square, held = np.average([error, error**2, inside], axis=1, weights=weights)
        return cls(bias, np.sqrt(mean_square), inside.mean(), held)

    def __str__(self) -> str:
        return "bias {:+.1f} °C, RMSE {:.1f} °C, {:.1%} in 90% ({:.1%} by place)".format(*self)


def core_tops(data) -> dict[tuple[str, str], pd.DataFrame]:
    """By proxy and species."""
    tex = read_core_tops(f"{data}/core-tops/tex86-tierney-2015.csv", "tex86", "WOA09_SST", Notes())
    forams = read_core_tops(
        f"{data}/core-tops/d18o-malevich-2019.csv", "d18oc", "t_annual", Notes()
    )
    species = forams.groupby(forams["species"].map(species_named))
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


def withheld(tops: pd.DataFrame, forams: pd.DataFrame) -> Skill:
    """On 10° blocks withheld from the fit, with the seawater unknown as for a fossil."""

    def folds(rows: pd.DataFrame) -> np.ndarray:
        return (rows["lat"] // 10 + 2 * (rows["lon"] // 10)).to_numpy() % FOLDS

    error, sd = np.empty((2, len(tops)))
    for fold in np.unique(folds(tops)):
        rows = folds(tops) == fold
        response, hidden = fit(tops[~rows]), tops[rows]
        values, extra = hidden["value"].to_numpy(), response.shared_error
        if hidden["seawater"].notna().any():
            water = fit_water(forams[folds(forams) != fold])
            values = (
                values - water.at(*hidden[["lat", "lon"]].to_numpy().T) - seawater.VSMOW_TO_VPDB
            )
            extra = np.hypot(extra, water.error)
        degrees, own_sd = response.temperature(values)
        error[rows] = degrees - hidden["temperature"].to_numpy()
        sd[rows] = np.hypot(own_sd, extra / response.slope)
    return Skill.of(error, sd, tops)


def alkenone_tops(data) -> pd.DataFrame:
    return read_core_tops(f"{data}/core-tops/uk37-bayspline.csv", "uk37", "sst", Notes())


def alkenone_skill(tops: pd.DataFrame) -> Skill:
    """That of the published line, which is not fitted here."""
    response = marine.BUILT_IN[marine.UK37, ""]
    degrees, sd = response.temperature(tops["value"].to_numpy())
    sd = np.hypot(sd, response.shared_error / response.slope)
    return Skill.of(degrees - tops["temperature"].to_numpy(), sd, tops)


def ice_shares(data) -> pd.Series:
    """The share of the glacial ice by ka, from the stack of seven records or else that of five."""
    path = f"{data}/forcing/spratt2016.txt"
    stack = pd.read_csv(path, sep="\t", comment="#", index_col=0, encoding_errors="replace")
    return stack["SeaLev_shortPC1"].fillna(stack["SeaLev_longPC1"]) / GLACIAL_SEA_LEVEL


def fit_earlier_ice(shares: pd.Series) -> tuple[float, ...]:
    """The broken line through the built-in ages that is closest to the stack."""
    knots = seawater.EARLIER_KA
    shares = shares.loc[knots[0] : knots[-1]]
    terms = np.transpose([np.interp(shares.index, knots, knot) for knot in np.eye(len(knots))])
    return tuple(np.linalg.lstsq(terms, shares)[0].round(2).tolist())


def ice_skill(shares: pd.Series) -> tuple[float, float]:
    """The largest gap from the stack in ‰, and the share of its ages in the 90% interval."""
    ice, sd, _ = seawater.ice_effect(1000 * shares.index.to_numpy(float))
    gap = abs(ice - seawater.GLACIAL * shares.to_numpy())
    return float(gap.max()), float(np.mean(gap <= NINETY * sd))


if __name__ == "__main__":
    folder = data_folder()
    every, alkenones, shares = core_tops(folder), alkenone_tops(folder), ice_shares(folder)
    print(fit_water(every[marine.D18O, ""]))
    for key, tops in every.items():
        numbers = ", ".join(f"{value:.4g}" for value in list(vars(fit(tops)).values())[:4])
        print(key, len(tops), f"({numbers})", withheld(tops, every[marine.D18O, ""]))
    warm = alkenones["temperature"] > 24
    for label, tops in {
        "all": alkenones,
        "to 24 °C": alkenones[~warm],
        "warmer": alkenones[warm],
    }.items():
        print(marine.UK37, label, len(tops), alkenone_skill(tops))
    print("Earlier ice:", fit_earlier_ice(shares))
    for first, last in ((0, 6), (7, 26), (27, 150), (151, 798)):
        gap, held = ice_skill(shares.loc[first:last])
        print(f"Ice, {first} to {last} ka: within {gap:.2f}‰, {held:.0%} in 90%")
