"""Ensemble design against its textbook version, on a synthetic field, through the real analysis."""

import tempfile
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.timing import cpu_timed, gemm_rate, peak_gb, staged_job, worker_peaks_gb
from paleocloud.cluster import machine
from paleocloud.cluster.connect import connect
from paleocloud.kernels.bootstrap import Bootstrap
from paleocloud.kernels.design import algorithms
from paleocloud.kernels.design.problem import Localisation, Problem
from paleocloud.kernels.design.streamed import Streamed
from tests import synthetic
from tests.textbook import ensemble as textbook

ROWS, COLUMNS, YEARS, SITES = 100, 200, 155, 95
REALISATIONS, SAMPLE, PICKS, HALF_WIDTH_KM = 1000, 100, 100, 6000
SHARE = 5  # realisations on which the textbook version is timed
WORKERS_BYTES = 2 * 10**9  # between them, which leaves the client the rest of 3 GB


def main() -> None:
    rng = np.random.default_rng(0)
    field = synthetic.yearly_field(
        0, YEARS, np.linspace(-60, 60, ROWS), np.arange(COLUMNS) * 1.8, land=False
    )
    field.values = synthetic.smooth_noise(rng, YEARS, ROWS, COLUMNS, scale=8)
    lat, lon = (x.ravel() for x in np.meshgrid(field.lat, field.lon, indexing="ij"))
    cells = rng.choice(lat.size, SITES, replace=False)
    target = np.ascontiguousarray(field.values.reshape(YEARS, -1).T)
    rho = textbook.gaspari_cohn(
        textbook.haversine_km(lat[:, None], lon[:, None], lat[cells], lon[cells]), HALF_WIDTH_KM
    )

    def by_the_book(tapers: tuple | None) -> tuple[list[int], np.ndarray]:
        noise, area = target[cells].var(axis=1, ddof=1) / 0.5**2, np.cos(np.radians(lat))
        samples = textbook.draw_samples(0, SHARE, YEARS, SAMPLE)
        return textbook.design(
            [textbook.Realisation(target, area, target[cells], noise, s, tapers) for s in samples],
            PICKS,
        )

    print(
        f"{lat.size:,} cells × {YEARS} years × {SITES} sites, {REALISATIONS:,} realisations of {SAMPLE}, {PICKS} picks."
    )
    print(
        f"The textbook version is timed on {SHARE} realisations and scaled. CPU seconds of all processes."
    )
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        field.to_netcdf(f"{folder}/sst.nc")
        pd.DataFrame({"name": range(SITES), "lat": lat[cells], "lon": lon[cells]}).to_csv(
            f"{folder}/sites.csv"
        )
        inputs = {
            "fields": {"sst": {"path": f"{folder}/sst.nc"}},
            "sites": {"path": f"{folder}/sites.csv"},
        }
        design = {"snr": 0.5, "count": PICKS, "sample_size": SAMPLE}

        def job(half_width: float | None, realisations: int):
            settings = design | {"localisation_km": half_width, "realisations": realisations}
            return staged_job(inputs | {"design": settings}, folder)

        for label, half_width, tapers in (
            ("Unlocalised", None, None),
            ("Localised", HALF_WIDTH_KM, (rho, rho[cells])),
        ):
            seconds, (picks, explained) = cpu_timed(partial(by_the_book, tapers))
            slow, results = seconds * REALISATIONS / SHARE, []
            print(f"\n{label}: textbook {slow:,.0f} s")
            for workers in (1, 2) if half_width else (1,):
                limit = mock.patch.object(machine, "memory", return_value=WORKERS_BYTES)
                with limit, connect(workers=workers) as runner:
                    # So few realisations would be kept whole, unless the room shrinks with them.
                    room = algorithms.KEPT_BYTES * SHARE // REALISATIONS
                    with mock.patch.object(algorithms, "KEPT_BYTES", room):
                        same = job(half_width, SHARE).run(runner)
                    whole = job(half_width, REALISATIONS)
                    whole.require(runner.workers())
                    fast, result = cpu_timed(partial(whole.run, runner), runner)
                    memory = sum(worker_peaks_gb(runner)) + peak_gb()
                results.append(result)
                print(
                    f"  {workers} worker(s): {fast:.1f} s, {slow / fast:,.0f}× the textbook, {memory:.1f} GB in all",
                    flush=True,
                )
            equal = same.site.values.tolist() == [str(pick) for pick in picks]
            apart = abs(same.variance_explained.values - explained[1:]).max()
            print(
                f"  on those {SHARE} realisations: same picks {equal}, variance explained within {apart:.0e}"
            )
        print(f"  identical on one worker and two: {results[0].equals(results[1])}")
        local = Localisation(rho.T, rho[cells], np.indices((ROWS, COLUMNS)).reshape(2, -1))
        problem = Problem(target, target[cells], 4 * target[cells].var(axis=1), local)
        kernel(problem, [int(site) for site in result.site.values])


def kernel(problem: Problem, picks: list[int]) -> None:
    """A pair of a cell and a site that reaches it takes a product over the sample, then 7 operations a pick."""
    streamed, drawn = Streamed.of(problem), Bootstrap(50, SAMPLE, 0).samples(range(50), YEARS)
    streamed.along(drawn[:1], picks, 0)
    seconds, _ = cpu_timed(lambda: streamed.along(drawn, picks, 0))
    pairs = np.count_nonzero(streamed.taper)
    rate, limit = len(drawn) * pairs * (2 * SAMPLE + 7 * PICKS) / seconds, gemm_rate()
    print(
        f"  a pass takes {seconds * REALISATIONS / len(drawn):.1f} s, at {rate / 1e9:.0f} GFLOP/s: "
        f"{rate / limit:.0%} of the single-precision GEMM rate, {limit / 1e9:.0f} GFLOP/s"
    )


if __name__ == "__main__":
    main()
