"""The Kalman update against cfr, EOFs against xeofs, and the memory of long reconstructions."""

import tempfile

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.timing import peer, staged_job, timed, worker_peaks_gb
from paleocloud.analysis.output import StoredOutput
from paleocloud.cluster.connect import connect
from paleocloud.kernels.anomalies import anomalies
from paleocloud.kernels.eofs import find_modes
from paleocloud.kernels.kalman import Update
from tests import synthetic

LAT, LON = np.arange(-89.5, 90), np.arange(0.5, 360)


def update_ensemble(prior: np.ndarray, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The whole posterior ensemble, as cfr gives it."""
    size, observed = prior.shape[1], prior[cells]
    update = Update(anomalies(observed) / np.sqrt(size - 1), np.full(len(cells), 0.25))
    shift = update.weights((values - observed.mean(axis=1))[:, None]) / np.sqrt(size - 1)
    return prior @ (update.transform(np.eye(size)) + shift)


def eofs(field: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    departures, roots = anomalies(field.reshape(len(field), -1).T), np.sqrt(weights)[:, None]
    departures *= roots
    modes = find_modes(departures, 20)
    return modes.loadings(departures) / roots, modes.variances / modes.total


def against_peers(folder: str) -> None:
    rng, lat, lon = np.random.default_rng(0), np.linspace(-70, 70, 172), np.arange(250) * 1.44
    prior = np.ascontiguousarray(synthetic.smooth_noise(rng, 100, 180, 360, 10).reshape(100, -1).T)
    cells, values, field = (
        rng.choice(len(prior), 100),
        rng.normal(size=100),
        synthetic.smooth_noise(rng, 151, 172, 250, 20),
    )
    np.savez(
        f"{folder}/x.npz", prior=prior, cells=cells, values=values, field=field, lat=lat, lon=lon
    )
    theirs = peer("reconstruction", f"{folder}/x.npz")
    for label, (slow, answer), work, compared in (
        (
            "64,800 cells × 100 members × 100 proxies; cfr",
            theirs["serial"],
            lambda: update_ensemble(prior, cells, values),
            lambda x: x[::997].mean(axis=1),
        ),
        (
            "20 EOFs of 43,000 cells × 151 years; xeofs",
            theirs["eofs"],
            lambda: eofs(field, np.repeat(np.cos(np.radians(lat)), 250)),
            lambda x: x[1],
        ),
    ):
        with threadpool_limits(1):
            fast, ours = min((timed(work) for _ in range(3)), key=lambda pair: pair[0])
        print(
            f"{label} {slow:.2f} s, ours {fast:.3f} s: {slow / fast:.1f}×; answers within {abs(compared(ours) - answer).max():.0e}"
        )


def memory(folder: str) -> None:
    field, rng = synthetic.yearly_field(0, 150, LAT, LON, land=False), np.random.default_rng(0)
    field.to_netcdf(f"{folder}/sst.nc")
    for years in (200, 2000):
        rows = synthetic.sites_on(field[:1], rng.choice(field[0].size, 100)).merge(
            pd.DataFrame({"year": range(years)}), how="cross"
        )
        rows = rows.assign(value=25 + rng.normal(size=len(rows)), sd=0.5)
        rows[rows["year"] >= rows["lon"] / 400 * years].to_csv(f"{folder}/p.csv", index=False)
        for method in ("reduced-space", "kalman"):
            study = {
                "fields": {"sst": {"path": f"{folder}/sst.nc"}},
                "proxies": {"path": f"{folder}/p.csv"},
            }
            job = staged_job(
                study | {"reconstruct": {"method": method, "years": [0, years - 1]}}, folder
            )
            with connect(workers=2) as runner, tempfile.TemporaryDirectory() as scratch:
                seconds, _ = timed(job.work, runner, StoredOutput(scratch, scratch))
                print(
                    f"{method}, {years:,} years on a 1° grid: {seconds:.0f} s, {max(worker_peaks_gb(runner)):.2f} GB a worker"
                )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("Synthetic fields; one thread each; the best of three.")
        against_peers(scratch)
        memory(scratch)
