"""Cross-validation of a time slice, which leaves out a cell or a block at a time (§3.3.2)."""

import numpy as np

from paleocloud.analysis.output import Arrays
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.time_slice import pitm, taxa_predictions, value_predictions
from paleocloud.kernels.time_slice.values import ValueModel
from paleocloud.methods.time_slice.models import Model, Problem
from paleocloud.observations.records import Records
from paleocloud.posterior.interface import Folds
from paleocloud.posterior.predictions import Predictions, Targets, TaxaScores

STREAM = 2**31 + 2
DRAWS = 400  # of the parameters, each of which costs a matrix inverse


def predictions(
    problem: Problem, model: Model, draws: Arrays, folds: Folds
) -> dict[str, list[Predictions | TaxaScores]]:
    """This runs on a worker. Estimates from indicator taxa are scored as values and as taxa."""
    rng, records = generator(problem[0].seed, STREAM), problem[0].in_use
    prior = model.prior.predictions(model.cell, rng)
    if not isinstance(model, ValueModel):
        return {
            way: [_brier(model.data, taxa_predictions.predictions(model, draws, group, rng), prior)]
            for way, group in folds.items()
        }
    data, record = model.data, model.data.of_record
    prior_variance = prior.var(axis=0)[record, data.variable[record]]
    stated = data.sd**2 + model.shared_sd[record] ** 2
    targets = Targets(
        record, data.values, stated, model.members.mean(axis=1)[record], prior_variance
    )
    cavities = value_predictions.cavities(model, draws, np.array(list(folds.values())))
    by_way: dict[str, list[Predictions | TaxaScores]] = {}
    for i, way in enumerate(folds):
        samples = value_predictions.sample_predictions(model, cavities, i, rng)
        by_way[way] = [Predictions.of_draws(targets, samples)]
        if "present" in records.data:
            climates = value_predictions.climate_predictions(model, cavities, i, rng)
            order = [records["field"][records["climate_column"] == column][0] for column in (0, 1)]
            by_way[way].append(_brier(_taxa_of(records), climates[..., order], prior[..., order]))
    return by_way


def _brier(taxa: pitm.Presences, predicted: Floats, prior: Floats) -> TaxaScores:
    return TaxaScores(taxa_predictions.brier(taxa, predicted), taxa_predictions.brier(taxa, prior))


def _taxa_of(records: Records) -> pitm.Presences:
    sample, taxon = records["present"].nonzero()
    responses = records["taxon_response"][None]
    standardising = (records["climate_centre"], records["climate_scale"])
    return pitm.Presences(records["of_record"][sample], taxon, responses, *standardising)
