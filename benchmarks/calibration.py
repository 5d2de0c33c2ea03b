"""Simulation-based calibration of both samplers, model by model. A p-value under 0.001 is a fault."""

import sys
from functools import partial
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from tests import calibration
from tests.kernels.test_space_time import differences_from_the_thesis

CASES = {"space-time": (calibration.evolution_ranks,)}
for taxa, stage in ((True, "taxa"), (False, "local estimates")):
    for kind in calibration.KINDS:
        CASES[", ".join([*kind, stage])] = (calibration.slice_ranks, *kind, taxa)
for path, options in calibration.VALUE_PATHS.items():
    for kind in calibration.KINDS:
        CASES[", ".join([*kind, "values", path])] = (calibration.value_ranks, *kind, *options)
for path, options in calibration.VALUE_PATHS.items():
    CASES[f"space-time, {path}"] = (partial(calibration.evolution_ranks, errors=options),)


def trial(label: str, simulations: int) -> float:
    rng, (simulate, *case) = np.random.default_rng([9, list(CASES).index(label)]), CASES[label]
    with threadpool_limits(1):
        ranks = [simulate(*case, rng) for _ in range(simulations)]
    p = calibration.least_p_value(ranks)
    print(f"{label}: {simulations} simulations, least p after Bonferroni {p:.3f}", flush=True)
    return p


if __name__ == "__main__":
    with get_context("spawn").Pool() as pool:
        apart = pool.apply_async(differences_from_the_thesis, (3000, 60_000))
        least = min(pool.starmap(trial, [(label, 80) for label in CASES], 1))
        print(
            "space-time less the thesis's sampler, in standard errors:",
            {k: round(z, 1) for k, z in apart.get().items()},
        )
    sys.exit(least < 0.001 or max(apart.get().values()) > 4.5)
