"""How far four errors of 20 K among the LGM's records move its maps, under Student-t errors."""

import tempfile
from dataclasses import replace
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import data_folder, staged_job
from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.methods.time_slice import job, models
from tests import calibration, real_studies

DRAWS, COUNT, SIZE = 1500, 4, 20


def the_model():
    study = real_studies.lgm_sea_and_air(data_folder())
    study["reconstruct"]["errors"] = "student-t"
    with tempfile.TemporaryDirectory() as store:
        with mock.patch.object(job, "set_up", wraps=job.set_up) as spy:
            staged_job(study, store)
        setup = job.set_up(*spy.call_args.args)
        fitted = models.fit(setup, Runner(), Output())
        return setup.valid, models.model_of(setup, fitted, "regression", "shrinkage")


def main() -> None:
    (valid, model), rng = the_model(), np.random.default_rng(0)
    data, alone = model.data, np.bincount(model.site)[model.site] == 1

    def mean(**changes):
        changed = replace(model, data=replace(data, **changes))
        return calibration.value_draws(changed, DRAWS, rng, 200)["field"].mean(axis=0)

    def tell(what, one, other):
        sea, air = (abs(one - other) * valid).max(axis=0)
        print(f"{what}: no cell moves over {sea:.2f} K (SST) or {air:.2f} K (air)", flush=True)

    def chosen(among):
        return np.isin(data.of_record, rng.choice(np.flatnonzero(among), COUNT, replace=False))

    clean, any_four, lone_four = mean(), chosen(np.ones(len(alone))), chosen(alone)
    tell("The same records, another chain", mean(), clean)
    tell("Errors in random records", mean(values=data.values + SIZE * any_four), clean)
    spoilt = mean(values=data.values + SIZE * lone_four)
    without = mean(sd=np.where(lone_four, 1e4, data.sd))
    tell("Errors in records that are alone in their cells", spoilt, clean)
    tell("Those records left out", without, clean)
    tell("Their errors, against leaving them out", spoilt, without)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
