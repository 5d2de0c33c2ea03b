"""Do designs on a reconstruction beat other networks? A withheld model run is the truth."""

import logging
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import paleocloud
from benchmarks import pseudo_proxies
from benchmarks.next_core import CORE_ERROR, CORES, COUNT, GLOBAL_AIR
from paleocloud.methods.time_slice import covariance
from paleocloud.posterior.covariance import Question, loaded

RANDOM = 100
SHORT_CHAIN = {"field": ["sst", "tas"], "chains": 1, "draws": 100, "warmup": 100}


def cells_of(field: xr.DataArray) -> xr.DataArray:
    return field.stack(cell=["lat", "lon"]).dropna("cell")


def area_of(cells: xr.DataArray) -> np.ndarray:
    area = np.cos(np.radians(cells["lat"].values))
    return area / area.sum()


def networks(designs: list[xr.Dataset], sd: xr.DataArray, rng: np.random.Generator) -> np.ndarray:
    """Each design's cells, those of largest sd, and 100 networks drawn evenly over the area."""
    picks = [
        [
            np.argmin(abs(sd["lat"].values - lat) + abs((sd["lon"].values - lon + 180) % 360 - 180))
            for lat, lon in zip(design["site_lat"].values, design["site_lon"].values, strict=True)
        ]
        for design in designs
    ]
    drawn = [rng.choice(len(sd), COUNT, replace=False, p=area_of(sd)) for _ in range(RANDOM)]
    return np.array([*picks, np.argsort(-sd.values)[:COUNT], *drawn])


def squared_errors(
    each: np.ndarray, claimed: np.ndarray, true: np.ndarray, noises: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """The target's expected squared error before, and after each network's Gaussian update: (2,
    1 + network), as it is and as the reconstruction promises.

    `claimed` and `true` are the second moments of the reconstruction's errors in the cells and, last,
    in the target. `noises` are a new record's error variance in each cell, claimed and true.
    """
    found = [[true[-1, -1], claimed[-1, -1]]]
    for cells in each:
        among, after = np.ix_(cells, cells), []
        gain = np.linalg.solve(claimed[among] + np.diag(noises[0][cells]), claimed[cells, -1])
        for moments, noise in ((true, noises[1]), (claimed, noises[0])):
            innovation = moments[among] + np.diag(noise[cells])
            after.append(moments[-1, -1] - 2 * gain @ moments[cells, -1] + gain @ innovation @ gain)
        found.append(after)
    return np.transpose(found)


def print_trial(name: str, squared: list[np.ndarray], designs=("design",)) -> None:
    """A difference's standard error is that of the mean over truths of the paired squared errors."""
    true, promised = np.swapaxes(squared, 0, 1)
    rmse = np.sqrt(true.mean(axis=0))
    labels = ["before", *designs, "largest sd", "median random"]
    median = len(labels) - 1 + np.argsort(rmse[-RANDOM:])[RANDOM // 2]
    print(f"{name}, {len(true)} truths")
    for label, i in zip(labels, [*range(len(labels) - 1), median], strict=True):
        paired = (true[:, i] - true[:, 1]) / (rmse[i] + rmse[1])
        print(
            f"  {label}: RMSE {rmse[i]:.4f}, promised {np.sqrt(promised[:, i].mean()):.4f}; less the "
            f"design's {paired.mean():+.4f} ± {paired.std(ddof=1) / np.sqrt(len(paired)):.4f}, "
            f"larger for {np.sum(paired > 0)} truths; beats {np.sum(rmse[i] < rmse[-RANDOM:])} random",
            flush=True,
        )


def common_era(runs: list[xr.DataArray], number: int) -> np.ndarray:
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
    with_mean = np.vstack([np.eye(len(sd)), area_of(sd)])
    errors, noise = errors @ with_mean.T, prior.diagonal() / pseudo_proxies.SNR**2
    return squared_errors(
        networks([design], sd, np.random.default_rng(0)),
        with_mean @ posterior @ with_mean.T,
        errors.T @ errors / len(errors),
        (noise, noise),
    )


def with_fitted_errors(members: xr.Dataset, cores: pd.DataFrame) -> pd.DataFrame:
    """The cores' cells and stated errors, with the `extra` error and the sd of their type's `bias` that
    their reconstruction finds."""
    real = paleocloud.reconstruct_time_slice(dict(members), cores, **SHORT_CHAIN).to_dataset()
    stored = loaded(real)
    used, extra = real.isel(record=stored["record_index"]), stored["error"][:, :1] ** 2
    columns = {
        "lat": used["record_cell_lat"],
        "lon": used["record_cell_lon"],
        "proxy_type": used["record_type"],
        "sd": np.sqrt(np.mean(stored["noise"] - extra, axis=0)),
        "extra": np.sqrt(extra.mean()),
        "bias": np.sqrt(np.mean(stored["bias"] ** 2, axis=0))[stored["record_kind"]],
    }
    return pd.DataFrame(columns).rename_axis("name").reset_index()


def linearised(result: xr.Dataset, cells: np.ndarray, area: np.ndarray) -> list[np.ndarray]:
    """For some sea cells and the air's mean, averaged over the hyperparameters' draws: their posterior
    covariance P, and how their estimates move with each record, P Hᵀ R⁻¹. Last, the extra variance."""
    stored, records = loaded(result), np.zeros(result.sizes["record"], bool)
    totals = [0.0] * 3
    for make in covariance.parts(
        result, Question("tas", "sst", None, np.ones((1, 1), bool), records)
    ):
        part, noise = make(), stored["noise"][make.args[0]]
        sea, air, times = part.observed[0, cells], part.target[0], part.posterior.times
        rows = np.vstack([times(np.eye(len(sea)), sea), times(area[None], air)])
        biases = rows[:, -stored["bias"].shape[1] :][:, stored["record_kind"]]
        own = (
            np.column_stack([rows[:, sea], rows[:, air] @ area]),
            (rows[:, stored["record_entry"]] + biases) / noise,
            part.extra,
        )
        totals = [t + part.in_time[0, 0] ** 2 * each for t, each in zip(totals, own, strict=True)]
    return totals


def lgm(members: xr.Dataset, cores: pd.DataFrame, number: int, priors) -> np.ndarray:
    """From the truth's SST at the real cores, for its global air temperature. There is a design for
    each of `priors`, which are functions that give the covariances that it is scored on.

    One draw of the cores' errors and biases sets the hyperparameters. Its effect on the estimate is
    then taken out, and replaced by its expectation.
    """
    truth, others = members.isel(member=number), members.drop_isel(member=number)
    at = truth["sst"].sel(
        lat=cores["lat"].to_xarray(), lon=cores["lon"].to_xarray(), method="nearest"
    )
    types = pd.get_dummies(cores["proxy_type"]).mul(cores["bias"], axis=0)
    root = np.hstack([np.diag(np.hypot(cores["sd"], cores["extra"])), types])
    drawn = root @ np.random.default_rng(number).standard_normal(root.shape[1])
    rows = cores.drop(columns=["extra", "bias"]).assign(value=at.values + drawn, units="degC")
    result = paleocloud.reconstruct_time_slice(dict(others), rows, **SHORT_CHAIN).to_dataset()
    designs = []
    for prior in priors:
        with mock.patch.object(covariance, "parts", prior):
            designs.append(paleocloud.design_ensemble(result, error=CORE_ERROR, **CORES))
    each = networks(designs, cells_of(result["sst_sd"]), np.random.default_rng(0))
    cells, place = np.unique(each, return_inverse=True)
    sea, air = (cells_of(truth[name] - result[f"{name}_mean"]) for name in ("sst", "tas"))
    claimed, pull, extra = linearised(result, cells, area_of(air))
    order = result["record"].values[loaded(result)["record_index"]].astype(int)
    errors = np.append(sea.values[cells], area_of(air) @ air.values) + pull @ drawn[order]
    true = np.column_stack([errors, pull @ root[order]])
    noise = np.full(len(cells), CORE_ERROR**2)
    return squared_errors(
        place.reshape(each.shape),
        claimed,
        true @ true.T,
        (noise + extra, noise + cores["extra"][0] ** 2),
    )


if __name__ == "__main__":
    logging.getLogger("paleocloud").setLevel(logging.ERROR)
    runs = pseudo_proxies.runs()
    print_trial("Yearly global mean", [common_era(runs, i) for i in range(len(runs))])
