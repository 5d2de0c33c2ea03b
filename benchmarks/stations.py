"""Station design against its textbook version, on a synthetic field, through the real analysis."""

import tempfile

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import peak_gb, staged_job, timed, worker_peaks_gb
from paleocloud.cluster.connect import connect
from tests import synthetic
from tests.textbook.ensemble import draw_samples
from tests.textbook.stations import one_realisation

SIDE, YEARS, REALISATIONS, SAMPLE, PICKS, ERROR = 200, 64, 50_000, 30, 20, 0.22
SHARE = 100  # realisations on which the textbook version is timed


def main() -> None:
    field = synthetic.yearly_field(
        0, YEARS, np.linspace(42, 49, SIDE), np.linspace(-124, -111, SIDE), land=False
    )
    field.values = synthetic.smooth_noise(np.random.default_rng(0), YEARS, SIDE, SIDE, scale=25)
    x, _, _, area = synthetic.as_matrix(field)
    variable = [(np.ascontiguousarray(x), area @ x, np.full(len(x), ERROR**2))]
    print(
        f"{len(x):,} cells × {YEARS} years, realisations of {SAMPLE}, {PICKS} picks. One thread a process."
    )
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        seconds, own = timed(
            lambda: [
                one_realisation(variable, s, PICKS) for s in draw_samples(0, SHARE, YEARS, SAMPLE)
            ]
        )
        slow = seconds * REALISATIONS / SHARE
        print(
            f"Textbook, timed on {SHARE} realisations and scaled to {REALISATIONS:,}: {slow:,.0f} s"
        )
        field.to_netcdf(f"{folder}/t.nc")

        def job(realisations: int):
            design = {
                "method": "stations",
                "error": ERROR,
                "count": PICKS,
                "sample_size": SAMPLE,
                "realisations": realisations,
            }
            return staged_job(
                {"fields": {"t": {"path": f"{folder}/t.nc"}}, "design": design}, folder
            )

        times = {}
        for workers, realisations in (
            (2, REALISATIONS // 10),
            (2, REALISATIONS),
            (1, REALISATIONS),
        ):
            with connect(workers=workers) as runner:
                same = job(SHARE).run(runner)
                times[workers], _ = timed(job(realisations).run, runner)
                ratio, memory = (
                    slow * realisations / REALISATIONS / times[workers],
                    max(worker_peaks_gb(runner)),
                )
            print(
                f"  {realisations:,} on {workers} worker(s): {times[workers]:.1f} s, {ratio:.0f}× the textbook, "
                f"{memory:.2f} GB a worker, {peak_gb():.2f} GB in the client"
            )
        first = same.attrs["picks_counted"]
        votes = (
            np.bincount([s for picks, _ in own for s in set(picks[:first])], minlength=len(x))
            / SHARE
        )
        print(f"  two workers are {times[1] / times[2]:.2f}× one")
        print(
            f"  on those {SHARE} realisations: same frequencies {np.allclose(same.t_frequency.values.ravel(), votes)}"
        )


if __name__ == "__main__":
    main()
