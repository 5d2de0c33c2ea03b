"""Do designs on a reconstruction beat other networks? A withheld model run is the truth."""

import logging
import tempfile
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

import paleocloud
from benchmarks import pseudo_proxies
from benchmarks.next_core import CORE_ERROR, CORES, COUNT, GLOBAL_AIR
from benchmarks.timing import data_folder
from paleocloud.analysis.uncertainty import Question
from paleocloud.cluster.runner import Runner
from paleocloud.methods.studies import load_study
from paleocloud.methods.time_slice.uncertainty import parts
from paleocloud.pipeline.staging import stage
from paleocloud.pipeline.tables import read_table
from tests import real_studies

Columns = Callable[[np.ndarray], np.ndarray]


def cells_of(field: xr.DataArray) -> xr.DataArray:
    return field.stack(cell=["lat", "lon"]).dropna("cell")


def area_of(cells: xr.DataArray) -> np.ndarray:
    area = np.cos(np.radians(cells["lat"].values))
    return area / area.sum()


def networks(design: xr.Dataset, sd: xr.DataArray, rng: np.random.Generator) -> np.ndarray:
    """The design's cells, those of largest sd, and 100 networks drawn evenly over the area."""
    places = zip(design["site_lat"].values, design["site_lon"].values, strict=True)
    picks = [
        np.argmin(abs(sd["lat"].values - lat) + abs((sd["lon"].values - lon + 180) % 360 - 180))
        for lat, lon in places
    ]
    drawn = [rng.choice(len(sd), COUNT, replace=False, p=area_of(sd)) for _ in range(100)]
    return np.array([picks, np.argsort(-sd.values)[:COUNT], *drawn])


def squared_errors(
    each: np.ndarray,
    among: Columns,
    cross: np.ndarray,
    noise: np.ndarray,
    errors: np.ndarray,
    of_target: np.ndarray,
) -> list[float]:
    """The target's, after each network's Gaussian update, and averaged exactly over its noise.

    `errors`, (case, cell), and `of_target` are the reconstruction's against the truth.
    """
    found = []
    for cells in each:
        gain = np.linalg.solve(among(cells) + np.diag(noise[cells]), cross[cells])
        found.append(np.mean((of_target - errors[:, cells] @ gain) ** 2) + gain**2 @ noise[cells])
    return [np.mean(of_target**2), *found]


def print_trial(name: str, squared: list[list[float]]) -> None:
    before, ours, largest, *drawn = np.sqrt(np.mean(squared, axis=0))
    print(
        f"{name}, RMSE over {len(squared)} truths: before {before:.4f}, design {ours:.4f}, "
        f"largest sd {largest:.4f}, median random {np.median(drawn):.4f}; "
        f"the design beats {np.sum(ours < np.array(drawn))} of {len(drawn)}"
    )


def common_era(runs: list[xr.DataArray], number: int) -> list[float]:
    """From 30 noisy records of the truth, for its yearly global mean."""
    truth, others, rng = (
        runs[number],
        runs[:number] + runs[number + 1 :],
        np.random.default_rng(number),
    )
    rows = pseudo_proxies.records(truth, 30, "degC", rng)
    result = paleocloud.reconstruct_kalman({"tas": others}, rows, check_footing=False)
    design = paleocloud.design_ensemble(
        result, target=GLOBAL_AIR, snr=pseudo_proxies.SNR, count=COUNT, replicates=False
    )
    sd, old = cells_of(result["tas_sd"][0]), rows.drop_duplicates("name")
    prior = np.cov(cells_of(xr.concat(others, "time")).values.T)
    seen = sd.indexes["cell"].get_indexer(list(zip(old["lat"], old["lon"], strict=True)))
    innovation = prior[np.ix_(seen, seen)] + np.diag(old["sd"] ** 2)
    posterior = prior - prior[:, seen] @ np.linalg.solve(innovation, prior[seen])
    errors = cells_of(truth).values - cells_of(result["tas_mean"]).values
    return squared_errors(
        networks(design, sd, np.random.default_rng(0)),
        lambda cells: posterior[np.ix_(cells, cells)],
        posterior @ area_of(sd),
        prior.diagonal() / pseudo_proxies.SNR**2,
        errors,
        errors @ area_of(sd),
    )


def lgm_inputs() -> tuple[xr.Dataset, pd.DataFrame]:
    """The members of both fields, and the real cores' places and errors."""
    study = load_study(real_studies.lgm_sea_and_air(data_folder()))
    members = {}
    with tempfile.TemporaryDirectory() as store:
        for name, spec in study.fields.items():
            fields = stage(name, spec, store, Runner()).open(name)
            each = [f.data["value"][0].reset_coords(drop=True).load() for f in fields]
            members[name] = xr.concat(each, "member").assign_attrs(units="degC")
    table = read_table(study).data
    cores = {"lat": table["lat"], "lon": table["lon"] % 360, "sd": table["sd"]}
    return xr.Dataset(members), pd.DataFrame(cores).rename_axis("name").reset_index()


def lgm(members: xr.Dataset, cores: pd.DataFrame, number: int) -> list[float]:
    """From the truth's SST at the real cores, for its global air temperature."""
    truth, others = members.isel(member=number), members.drop_isel(member=number)
    at = truth["tos"].sel(
        lat=cores["lat"].to_xarray(), lon=cores["lon"].to_xarray(), method="nearest"
    )
    values = at.values + np.random.default_rng(number).normal(0, cores["sd"])
    rows = cores.assign(value=values, units="degC").dropna()
    result = paleocloud.reconstruct_time_slice(
        dict(others), rows, field=["tos", "tas"], chains=1, draws=100, warmup=100
    ).to_dataset()
    design = paleocloud.design_ensemble(result, error=CORE_ERROR, **CORES)
    sd, air = cells_of(result["tos_sd"]), cells_of(truth["tas"])
    question = Question("tas", "tos", None, np.ones((1, 1), bool), np.zeros(len(rows), bool))
    every = parts(result, question)
    part = every[len(every) // 2]()
    sea, times = part.observed[0], part.posterior.times
    # Where the truth has land and the others have sea, a core shows no error.
    errors = (truth["tos"] - result["tos_mean"]).fillna(0).where(result["tos_sd"].notnull())
    return squared_errors(
        networks(design, sd, np.random.default_rng(0)),
        lambda cells: times(np.eye(len(cells)), sea[cells])[:, sea[cells]],
        times(area_of(air)[None], part.target[0])[0, sea],
        np.full(len(sea), CORE_ERROR**2 + part.extra),
        cells_of(errors).values[None],
        np.atleast_1d(area_of(air) @ (air - cells_of(result["tas_mean"])).values),
    )


if __name__ == "__main__":
    logging.getLogger("paleocloud").setLevel(logging.ERROR)
    runs = pseudo_proxies.runs()
    print_trial("Yearly global mean", [common_era(runs, i) for i in range(len(runs))])
    members, cores = lgm_inputs()
    print_trial("LGM", [lgm(members, cores, i) for i in range(members.sizes["member"])])
