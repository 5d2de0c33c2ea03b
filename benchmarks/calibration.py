"""Simulation-based calibration of both samplers, model by model. A p-value under 0.001 is a fault."""

import sys
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from tests import calibration
from tests.kernels.test_space_time import differences_from_the_thesis

CASES = [None, *((*kind, taxa) for taxa in (True, False) for kind in calibration.KINDS)]


def trial(number: int, simulations: int) -> float:
    rng, case = np.random.default_rng([9, number]), CASES[number]
    with threadpool_limits(1):
        ranks = [
            calibration.slice_ranks(*case, rng) if case else calibration.evolution_ranks(rng)
            for _ in range(simulations)
        ]
    label = (
        f"{case[0]}, {case[1]}, {'taxa' if case[2] else 'local estimates'}"
        if case
        else "space-time"
    )
    p = calibration.least_p_value(ranks)
    print(f"{label}: {simulations} simulations, least p after Bonferroni {p:.3f}", flush=True)
    return p


if __name__ == "__main__":
    with get_context("spawn").Pool() as pool:
        apart = pool.apply_async(differences_from_the_thesis, (3000, 60_000))
        least = min(pool.starmap(trial, [(i, 80) for i in range(len(CASES))], 1))
        print(
            "space-time less the thesis's sampler, in standard errors:",
            {k: round(z, 1) for k, z in apart.get().items()},
        )
    sys.exit(least < 0.001 or max(apart.get().values()) > 4.5)
