"""Run on either version by `benchmarks.time_slice_speed`: the calibrated sampler on a synthetic problem.

It prints the CPU seconds from the model to whole fields, tuning and warm-up included, and the worst ESS.
"""

import json
import sys
import time
from dataclasses import replace

import numpy as np

from benchmarks.time_slice import ensemble
from paleocloud.kernels.convergence import rhat_and_ess
from paleocloud.kernels.time_slice import covariances
from paleocloud.kernels.time_slice.model import Prior
from tests import calibration

MEMBERS, WARM_UP, PROBES = 7, 200, 800
TODAY = hasattr(calibration, "value_draws")


def problem(shape, variables, count):
    rng, lattice = np.random.default_rng(0), calibration.lattice(shape)
    *members, truth = ensemble(rng, MEMBERS + 1, shape, variables)
    members, cells = np.array(members), np.sort(rng.choice(len(truth), count, replace=False))
    root, sd = covariances.ensemble_root(members), covariances.spread(members)
    sets = [
        covariances.ShrinkageSet(
            rng.uniform(0.2, 0.4), rng.uniform(18, 26, variables), rng.uniform(35, 55, variables)
        )
        for _ in members
    ]
    each = [covariances.Shrinkage(root, sd, lattice, s) for s in sets]
    records = np.arange(variables * count)
    error = rng.uniform(0.8, 2.5, len(records))
    values = truth[cells].ravel() + error * rng.standard_normal(len(error))
    prior = Prior("regression", members, each, np.full(variables, 2 * np.median(error)))
    if not TODAY:
        from paleocloud.kernels.time_slice import data_stages, model

        data = data_stages.LocalEstimates(records, values, error, records % variables, variables)
        return model.Model(prior, cells.repeat(variables), data)
    from paleocloud.kernels.time_slice import small_scale
    from paleocloud.kernels.time_slice.local_estimates import LocalEstimates
    from paleocloud.kernels.time_slice.values import ValueModel

    prior = replace(
        prior,
        small_scale=small_scale.on_lattice(lattice, np.median(sd, axis=0)),
        global_offset=covariances.GlobalOffset.of_members(members, np.full(sd.shape, 1 / len(sd))),
    )
    data = LocalEstimates(records, values, error, records % variables)
    untyped = np.zeros(len(records), bool)
    return ValueModel(prior, cells.repeat(variables), data, data.variable, untyped, 0.0 * untyped)


def drawn(model, count, seed=0):
    rng = np.random.default_rng(seed)
    if TODAY:
        return calibration.value_draws(model, count, rng, WARM_UP)
    return calibration.slice_draws(model, count, rng, WARM_UP)[1]


def main(rows, columns, variables, cells, count, seed):
    drawn(problem((4, 4), variables, 5), 2)  # compiles
    model = problem((rows, columns), variables, cells)
    start = time.process_time()
    draws = drawn(model, count, seed)
    seconds, fields = time.process_time() - start, draws["field"].reshape(count, -1)
    draws["field"] = fields[:, :: -(-fields.shape[1] // PROBES)]
    ess = {
        key: float(np.nanmin(np.append(rhat_and_ess(1.0 * draws[key][None])[1], np.inf)))
        for key in ("theta", "tau", "weights", "field")
    }
    print(json.dumps({"seconds": seconds, "ess": ess}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
