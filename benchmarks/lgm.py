"""How well the gallery's LGM study does: on `land` that it has not seen, with lgmDA as the `truth`, and
in picking the `next` ten cores. Name some to run only those."""

import logging
import sys
import tempfile
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import paleocloud
from benchmarks import next_core_trials
from benchmarks.timing import data_folder, staged_job, timed
from paleocloud.kernels import scores
from paleocloud.methods.time_slice import covariance, job
from tests import real_studies

NOISE_DRAWS = 10
SHORT_CHAIN = {"field": ["sst", "tas"], "chains": 1, "draws": 300, "warmup": 100}


def global_mean(field: xr.DataArray) -> float:
    return float(field.weighted(np.cos(np.radians(field["lat"]))).mean())


def at(field: xr.DataArray, places: pd.DataFrame) -> np.ndarray:
    field = field.assign_coords(lon=field["lon"] % 360).sortby("lon")
    lat, lon = (
        xr.DataArray(degrees.to_numpy()) for degrees in (places["lat"], places["lon"] % 360)
    )
    return field.sel(lat=lat, lon=lon, method="nearest").values


def lgm_da_air() -> xr.DataArray:
    lgm, holocene = (
        xr.load_dataset(data_folder() / f"lgm/lgmDA-v2.1/lgmDA_{age}_ATM_annual.nc")
        for age in ("lgm", "hol")
    )
    coords = {axis: lgm[axis].values for axis in ("lat", "lon")}
    return xr.DataArray((lgm["tas"] - holocene["tas"]).values, coords, ("lat", "lon"))


def annan_air() -> xr.DataArray:
    mean = xr.load_dataset(data_folder() / "lgm/annan-2022/SAT.mean.lgm.nc")["SAT.mean"]
    return mean.rename(latitude="lat", longitude="lon")


def land() -> None:
    """Bartlein et al.'s (2011) pollen-based changes, less the cell that states no error."""
    with tempfile.TemporaryDirectory() as store:
        seconds, done = timed(paleocloud.run, real_studies.lgm(data_folder()), store)
        result = done.open().load()
    print(f"{seconds:.0f} s from files to report. {result.attrs['convergence']}")
    cells = pd.read_csv(data_folder() / "lgm/bartlein-2011-mat-21ka.csv").query("mat_se_mean > 0")
    truth, error = cells["mat_anm_mean"].to_numpy(), cells["mat_se_mean"].to_numpy()
    for name, field in {
        "paleocloud": result["tas_mean"],
        "The models' mean": result["tas_prior_mean"],
        "lgmDA v2.1": lgm_da_air(),
        "Annan et al. (2022)": annan_air(),
    }.items():
        misfit = at(field, cells) - truth
        print(
            f"  {name}: global mean {global_mean(field):.2f} K; on {len(cells)} cells, bias "
            f"{misfit.mean():+.2f} K, RMSE {np.sqrt(np.mean(misfit**2)):.2f} K, "
            f"r {np.corrcoef(misfit + truth, truth)[0, 1]:.2f}"
        )
    sd = np.hypot(at(result["tas_sd"], cells), error)
    held = abs(at(result["tas_mean"], cells) - truth) <= scores.NINETY * sd
    print(f"  Our 90% intervals, with the cells' own errors, hold {held.mean():.0%}", flush=True)


@cache
def inputs() -> tuple[xr.Dataset, pd.DataFrame]:
    """The runs less their controls, with the gaps of some filled; and the real cores."""
    with tempfile.TemporaryDirectory() as store:
        with mock.patch.object(job, "set_up", wraps=job.set_up) as spy:
            staged_job(real_studies.lgm(data_folder()), store)
        setup, members = job.set_up(*spy.call_args.args), xr.Dataset()
        for number, field in enumerate(setup.fields):
            values = np.full((len(setup.members), field.valid.size), np.nan)
            values[:, field.valid] = setup.members[:, setup.valid[:, number], number]
            coords = {axis: field.data[axis].values for axis in ("lat", "lon")}
            attrs = {"units": "degC", "long_name": "temperature anomaly"}
            members[field.name] = xr.DataArray(
                values.reshape(-1, *field.shape), coords, ("member", *coords), attrs=attrs
            )
    records = setup.records.kept()
    columns = {key: records[key] for key in ("lat", "lon", "value", "sd", "proxy_type", "species")}
    return members, pd.DataFrame(columns).assign(name=records["record"], units="degC")


def truth() -> None:
    """The cores measure lgmDA's change in SST, with noise of their stated errors."""
    members, cores = inputs()
    lgm, holocene = (
        xr.load_dataset(data_folder() / f"lgm/cooper-sst/{name}_sstice_clim.nc", decode_times=False)
        for name in ("lgmDA", "baseline_LGMRholo")
    )
    sea = at((lgm["SST_cpl_prediddle"] - holocene["SST_cpl_prediddle"]).mean("time"), cores)
    true, held = global_mean(lgm_da_air()), 0
    for seed in range(NOISE_DRAWS):
        rows = cores.assign(value=np.random.default_rng(seed).normal(sea, cores["sd"]))
        result = paleocloud.reconstruct_time_slice(dict(members), rows, seed=seed, **SHORT_CHAIN)
        answer = paleocloud.ask(result, "tas", mean_over="global")
        held += bool(answer["lower"] <= true <= answer["upper"])
        print(" ", answer.attrs["summary"].partition(" relative")[0], flush=True)
    print(f"The 90% interval holds lgmDA's {true:.2f} K in {held} of {NOISE_DRAWS} draws")


def leaving_one_out(result: xr.Dataset, question, parts=covariance.parts) -> list:
    """The design's priors, each without one of the models in turn."""
    count, by_model = result.sizes["covariance_member"], []
    centring = np.eye(count - 1) - 1 / (count - 1)
    for model in range(count):
        others = result.drop_isel(covariance_member=model, covariance_other_member=model)
        weights = others["covariance_weights"]
        others["covariance_weights"] = weights.copy(data=centring @ weights.values @ centring)
        by_model.append(parts(others, question))
    return [by_model[draw % count][draw] for draw in range(len(by_model[0]))]


def next_cores() -> None:
    members, cores = inputs()
    cores = next_core_trials.with_fitted_errors(members, cores)
    designs = {
        "design": covariance.parts,
        "design on priors that leave a model out": leaving_one_out,
    }
    trials = [
        next_core_trials.lgm(members, cores, number, designs.values())
        for number in range(members.sizes["member"])
    ]
    next_core_trials.print_trial("LGM", trials, list(designs))


if __name__ == "__main__":
    logging.getLogger("paleocloud").setLevel(logging.ERROR)
    parts = {"land": land, "truth": truth, "next": next_cores}
    for part in sys.argv[1:] or parts:
        parts[part]()
