"""Does a time slice's interval for an area mean hold a withheld model run? Name cases to run only those.

Withheld records cannot tell, since an offset of the whole field looks like their own biases.
"""

import logging
import sys
import tempfile
from dataclasses import replace
from unittest import mock

import numpy as np

from benchmarks.timing import data_folder, staged_job
from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.time_slice.values import ValueModel
from paleocloud.methods.time_slice import job, models, running
from tests import real_studies

CASES = {
    "lgm-sea-and-air": real_studies.lgm_sea_and_air,
    "lgm": real_studies.lgm,
    "lgm-as-air": real_studies.lgm_as_air,
    "europe": real_studies.europe,
    "siberia": real_studies.siberia,
}
REPEATS = 2


def inputs_of(study: dict, store: str) -> models.Problem:
    """What the study's chains are made from."""
    with mock.patch.object(job, "set_up", wraps=job.set_up) as spy:
        staged_job(study, store)
    setup = job.set_up(*spy.call_args.args)
    return setup, models.fit(setup, Runner(), Output())


def seen(truth: np.ndarray, real: ValueModel, theta: np.ndarray, rng) -> np.ndarray:
    """The real samples, had this been the climate, with the biases and extra errors that θ gives."""
    data, given = real.data, real.unpack(theta)
    loadings = real.loadings(given.bias_spread)
    records = truth[real.cell, data.variable] + loadings @ rng.standard_normal(loadings.shape[1])
    records += rng.normal(0, given.error[data.variable])
    shared = np.sqrt(given.correlation) * rng.standard_normal(len(records))[data.of_record]
    own = np.sqrt(1 - given.correlation) * rng.standard_normal(len(data.sd))
    return records[data.of_record] + data.sd * (shared + own)


def scored(truth: np.ndarray, fields: np.ndarray, area: np.ndarray) -> list[np.ndarray]:
    """By variable: the area mean's squared error, its variance, whether its 90% interval holds, and
    the share of the area in the cells' own intervals."""
    errors = ((fields - truth) * area).sum(axis=1)
    low, high = np.quantile(errors, [0.05, 0.95], axis=0)
    below, above = np.quantile(fields, [0.05, 0.95], axis=0)
    cells = (((below <= truth) & (truth <= above)) * area).sum(axis=0)
    return [errors.mean(axis=0) ** 2, errors.var(axis=0), (low <= 0) & (high >= 0), cells]


def trial(name: str, store: str) -> None:
    setup, fitted = inputs_of(CASES[name](data_folder()), store)
    kind, rng = (setup.settings.process, setup.settings.covariance), np.random.default_rng(0)
    real = models.model_of(setup, fitted, *kind)
    thetas, found = running.short_chain(real, rng)["theta"], {"without": [], "with": []}
    for member, truth in enumerate(setup.members):
        sets = [own for k, own in enumerate(fitted.sets) if k != member]
        prior = models.prior_of(setup, np.delete(setup.members, member, axis=0), *kind, sets)
        for theta in rng.choice(thetas, REPEATS):
            data = replace(real.data, values=seen(truth, real, theta, rng))
            for key, own in (("without", replace(prior, global_offset=None)), ("with", prior)):
                fields = running.short_chain(models.ready(setup, own, data), rng)["field"]
                found[key].append(scored(truth, fields, setup.weights()))
    print(f"{name}: {len(setup.members)} truths, {REPEATS} draws of the errors each")
    for v, field in enumerate(setup.fields):
        for key, each in found.items():
            squared, variance, held, cells = np.mean(each, axis=0)[:, v]
            print(
                f"  {field.name}, {key} the global offset: RMSE {squared**0.5:.2f}, stated {variance**0.5:.2f}; "
                f"90% intervals hold {held:.0%} of area means and {cells:.0%} of cells",
                flush=True,
            )


if __name__ == "__main__":
    logging.getLogger("paleocloud").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as store:
        for name in sys.argv[1:] or CASES:
            trial(name, store)
