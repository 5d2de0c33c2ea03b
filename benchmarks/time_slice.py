"""The time-slice sampler against the thesis's Metropolis-within-Gibbs, on a synthetic problem of its size."""

import tempfile

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit
from threadpoolctl import threadpool_limits

from benchmarks.timing import staged_job, timed, worker_peaks_gb, worst_ess
from paleocloud.analysis.output import StoredOutput
from paleocloud.cluster.connect import connect
from paleocloud.kernels.time_slice import covariances
from paleocloud.kernels.time_slice.local_estimates import LocalEstimates
from paleocloud.kernels.time_slice.model import Prior
from paleocloud.kernels.time_slice.pitm import Presences
from tests import calibration, synthetic
from tests.textbook import time_slice as textbook

SHAPE, MEMBERS, PROXY_CELLS, TAXA, TAXA_A_CELL = (19, 21), 7, 45, 40, 10
SCALE = 6.0  # of the modern climate, by which responses are standardised


def ensemble(rng, count, shape, variables):
    noise = synthetic.smooth_noise(rng, count * variables, *shape, 3)
    return noise.reshape(count, variables, -1).mT / noise.std()


def compare(label, prior, cells, ours, theirs, lengths, rng) -> None:
    """Each time includes the sampler's set-up, its warm-up and whole fields."""

    def by_the_book():
        everywhere = np.arange(prior.members.shape[1])
        full = [covariance.block(everywhere) for covariance in prior.covariances]
        chain = textbook.metropolis_within_gibbs(
            prior.members, full, cells, theirs, lengths[1] // 20, lengths[1], rng
        )
        return dict(
            zip(("weights", "tau", "field"), map(np.array, zip(*chain, strict=True)), strict=True)
        )

    calibration.slice_draws(ours, 2, np.random.default_rng(0), 2)  # compiles, once for all runs
    runs = {
        "paleocloud": timed(lambda: calibration.slice_draws(ours, lengths[0], rng, 200)),
        "thesis": timed(by_the_book),
    }
    print(f"{label}:")
    rates = []
    for name, (seconds, draws) in runs.items():
        ess, key = worst_ess({k: draws[k][None] for k in ("weights", "tau", "field")})
        rates.append(ess / seconds)
        print(f"  {name}: {seconds:.1f} s, worst ESS {ess:.0f} ({key}), {rates[-1]:.1f} a second")
    means = [draws["field"].mean(axis=0).ravel() for _, draws in runs.values()]
    print(
        f"  {rates[0] / rates[1]:.1f}× the thesis; means differ by {np.std(means[0] - means[1]):.3f} rms"
    )


def samplers() -> None:
    rng = np.random.default_rng(0)
    *members, truth = ensemble(rng, MEMBERS + 1, SHAPE, 2)
    members, cells = np.array(members), np.sort(rng.choice(len(truth), PROXY_CELLS, replace=False))
    root, sd = covariances.ensemble_root(members), covariances.spread(members)
    sets = [
        covariances.ShrinkageSet(
            rng.uniform(0.2, 0.4), rng.uniform(18, 26, 2), rng.uniform(35, 55, 2)
        )
        for _ in members
    ]
    each = [covariances.Shrinkage(root, sd, calibration.lattice(SHAPE), s) for s in sets]
    prior, records = Prior("regression", members, each, None), np.arange(2 * PROXY_CELLS)
    print(
        f"{truth.size} dimensions, {PROXY_CELLS} proxy cells, {MEMBERS} members; one thread, one chain."
    )

    error = rng.uniform(0.8, 2.5, len(records))
    values = truth[cells].ravel() + error * rng.standard_normal(len(error))
    estimates = LocalEstimates(records, values, error, records % 2)
    model = calibration.thesis_model(prior, cells.repeat(2), estimates)
    compare("Gaussian data", prior, cells, model, (values, error), (20_000, 100_000), rng)

    best = rng.normal(0, 0.8, (TAXA, 2))  # each taxon's log odds is 2 − 2|c − best|²
    beta = np.column_stack(
        [2 - 2 * (best**2).sum(axis=1), 4 * best, np.outer(np.ones(TAXA), [0, -2, -2])]
    )
    odds = expit(textbook.terms(truth[cells] / SCALE) @ beta.T)
    taxa = [rng.choice(TAXA, TAXA_A_CELL, replace=False, p=p / p.sum()) for p in odds]
    beta = beta + 0.05 * rng.standard_normal((500, *beta.shape))
    data = Presences(
        np.arange(PROXY_CELLS).repeat(TAXA_A_CELL),
        np.ravel(taxa),
        beta,
        np.zeros(2),
        np.full(2, SCALE),
    )
    unscaled = beta / SCALE ** np.array([0, 1, 1, 2, 2, 2])
    model = calibration.thesis_model(prior, cells, data)
    compare("Taxa", prior, cells, model, (taxa, unscaled), (3000, 15_000), rng)


def global_memory() -> None:
    rng, lat, lon = np.random.default_rng(1), np.arange(-89.0, 90, 2), np.arange(1.0, 360, 2)
    values = ensemble(rng, MEMBERS + 1, (len(lat), len(lon)), 1).reshape(-1, len(lat), len(lon))
    runs = xr.DataArray(values, {"member": np.arange(MEMBERS + 1), "lat": lat, "lon": lon})
    rows = (
        runs[-1]
        .drop_vars("member")
        .to_dataframe("value")
        .reset_index()
        .sample(1000, random_state=0)
    )
    rows = pd.DataFrame(rows).assign(value=rows["value"] + rng.standard_normal(len(rows)), sd=1)
    with tempfile.TemporaryDirectory() as folder, connect(workers=2) as runner:
        runs[:-1].rename("t").to_netcdf(f"{folder}/runs.nc")
        rows.to_csv(f"{folder}/proxies.csv", index=False)
        study = {
            "fields": {"t": {"path": f"{folder}/runs.nc", "members": "member"}},
            "proxies": {"path": f"{folder}/proxies.csv"},
            "reconstruct": {"method": "time-slice", "chains": 2, "draws": 250, "warmup": 50},
        }
        seconds, _ = timed(
            staged_job(study, folder).work, runner, StoredOutput(folder, f"{folder}/scratch")
        )
        print(
            f"Global 2°, 1,000 proxies, 2 chains of 250: {seconds:.0f} s, {max(worker_peaks_gb(runner)):.2f} GB a worker"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        samplers()
    global_memory()
