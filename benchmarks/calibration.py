"""Simulation-based calibration of both samplers, model by model. A p-value under 0.001 is a fault.

Give words, such as "space-time", to run only the cases whose names hold one of them.
"""

import sys
from functools import partial
from multiprocessing import get_context

import numpy as np
from dask.system import CPU_COUNT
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


THESIS, SIMULATIONS = "space-time against the thesis's sampler", 80


def passes(label: str) -> bool:
    with threadpool_limits(1):
        if label == THESIS:
            apart = differences_from_the_thesis(3000, 60_000)
            print(f"{label}, in standard errors:", {k: round(z, 1) for k, z in apart.items()})
            return max(apart.values()) < 4.5
        rng, (simulate, *case) = np.random.default_rng([9, list(CASES).index(label)]), CASES[label]
        p = calibration.least_p_value([simulate(*case, rng) for _ in range(SIMULATIONS)])
    print(f"{label}: {SIMULATIONS} simulations, least p after Bonferroni {p:.3f}", flush=True)
    return p >= 0.001


def main(words: list[str]) -> bool:
    labels = [label for label in (*CASES, THESIS) if any(word in label for word in words or [""])]
    if not labels:
        sys.exit("No case has such a name. They are:\n" + "\n".join([*CASES, THESIS]))
    with get_context("spawn").Pool(min(len(labels), CPU_COUNT)) as pool:
        return all(pool.map(passes, labels, 1))


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
