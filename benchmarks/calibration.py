"""Simulation-based calibration of both samplers, model by model. A p-value under 0.001 is a fault."""

import sys
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from tests import calibration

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
        sys.exit(min(pool.starmap(trial, [(i, 150) for i in range(len(CASES))], 1)) < 0.001)
