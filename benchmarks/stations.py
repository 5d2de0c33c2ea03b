"""Station design against its textbook version, on a synthetic field, through the real analysis."""

import tempfile
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import release
from benchmarks.timing import cpu_timed, gemm_rate, peak_gb, staged_job, worker_peaks_gb
from paleocloud.cluster.connect import connect
from tests import synthetic
from tests.textbook.ensemble import draw_samples
from tests.textbook.stations import one_realisation

SIDE, YEARS, REALISATIONS, SAMPLE, PICKS, ERROR = 200, 64, 50_000, 30, 20, 0.22
SHARE = 100  # realisations on which the textbook version is timed
TURNS = 5  # of this code and the release, alternately
IN_MEMORY = f"""
import json, sys, time, paleocloud, xarray
field = xarray.load_dataarray(sys.argv[1])
keys = dict(error={ERROR}, count={PICKS}, sample_size={SAMPLE}, seed=int(sys.argv[2]))
paleocloud.design_stations(field[:, :9], realisations=3, **keys)
start = time.process_time()
result = paleocloud.design_stations(field, realisations={REALISATIONS // TURNS}, **keys)
seconds = time.process_time() - start
print(json.dumps(dict(seconds=seconds, frequency=result.sst_frequency.values.tolist())))
"""


def main() -> None:
    field = synthetic.yearly_field(
        0, YEARS, np.linspace(42, 49, SIDE), np.linspace(-124, -111, SIDE), land=False
    )
    field.values = synthetic.smooth_noise(np.random.default_rng(0), YEARS, SIDE, SIDE, scale=25)
    x, _, _, area = synthetic.as_matrix(field)
    variable = [(np.ascontiguousarray(x), area @ x, np.full(len(x), ERROR**2))]
    print(
        f"{len(x):,} cells × {YEARS} years, realisations of {SAMPLE}, {PICKS} picks. CPU seconds of all processes."
    )
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        seconds, by_the_book = cpu_timed(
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

        for workers, realisations in ((1, REALISATIONS // 10), (2, REALISATIONS)):
            with connect(workers=workers) as runner:
                same = job(SHARE).run(runner)
                fast, _ = cpu_timed(partial(job(realisations).run, runner), runner)
                memory = max(worker_peaks_gb(runner))
            print(
                f"  {realisations:,} on {workers} worker(s): {fast:.1f} s, "
                f"{slow * realisations / REALISATIONS / fast:.0f}× the textbook, "
                f"{memory:.2f} GB a worker, {peak_gb():.2f} GB in the client",
                flush=True,
            )
        first = same.attrs["picks_counted"]
        votes = (
            np.bincount(
                [s for picks, _ in by_the_book for s in set(picks[:first])], minlength=len(x)
            )
            / SHARE
        )
        print(
            f"  on those {SHARE} realisations: same frequencies {np.allclose(same.t_frequency.values.ravel(), votes)}"
        )
        beside_the_release(f"{folder}/t.nc", len(x))


def beside_the_release(path: str, cells: int) -> None:
    """The two take turns, each with a seed, so that a change in the machine's load meets both."""
    with release.both() as codes:
        turns = [
            [code.python("-c", IN_MEMORY, path, seed).json() for code in codes]
            for seed in range(TURNS)
        ]
    before, today = (sum(turn[i]["seconds"] for turn in turns) for i in (0, 1))
    equal = all(then["frequency"] == now["frequency"] for then, now in turns)
    print(
        f"  {REALISATIONS:,} in one process, in {TURNS} turns: {today:.1f} s, {before / today:.2f}× as "
        f"fast as {release.RELEASE} ({before:.1f} s); same frequencies {equal}"
    )
    # Two sums start a realisation, and a pick takes one more, and 4 operations to apply it.
    work = REALISATIONS * cells * (2 * SAMPLE * (2 + PICKS) + 4 * PICKS)
    limit = gemm_rate()
    print(
        f"  that is {work / today / 1e9:.0f} GFLOP/s over the sampled years: {work / today / limit:.0%} "
        f"of the single-precision GEMM rate, {limit / 1e9:.0f} GFLOP/s"
    )


if __name__ == "__main__":
    main()
