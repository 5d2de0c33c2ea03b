"""Scores of records that are withheld a cell or a block at a time (§3.3.2)."""

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.analysis.output import Arrays
from paleocloud.cluster.runner import Runner
from paleocloud.kernels import scores, sphere
from paleocloud.kernels.arrays import Ints
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.time_slice import leave_out, withholding
from paleocloud.kernels.time_slice.data_stages import LocalEstimates
from paleocloud.kernels.time_slice.model import Model
from paleocloud.kernels.time_slice.values import ValueModel
from paleocloud.messages import Notes, counted
from paleocloud.methods.time_slice import models, running, taxa
from paleocloud.methods.time_slice.settings import Checks
from paleocloud.methods.time_slice.setup import Slice

STREAM = 2**31 + 2
_LEAVE_OUT_DRAWS = 400
_ABOUT = {
    "crps": "CRPS, without its cell",
    "crps_prior": "CRPS of the ensemble's mean, with the spread and extra error that score best",
    "crps_ensemble": "CRPS of the ensemble as it is, with the stated errors",
    "coverage": "share of its values in the 90% interval, without its cell",
    "block_crps": "CRPS, without its block",
    "block_coverage": "share of its values in the 90% interval, without its block",
    "brier": "Brier score of its taxa, without its cell",
    "brier_prior": "Brier score of its taxa, from the prior",
}


def validate(
    setup: Slice,
    checks: Checks,
    held: models.Held,
    model: Model | ValueModel,
    draws: Arrays,
    runner: Runner,
    notes: Notes,
) -> xr.Dataset:
    chosen, groups = running.thinned(draws, _LEAVE_OUT_DRAWS), groupings(setup, checks.block_deg)
    result = _labelled(
        setup, runner.call("Withhold records", record_scores, held, model, chosen, groups)
    )
    if not setup.pollen:
        count = counted(len(set(groups[1])), "block")
        notes.tell(f"Records were withheld by cell, and in {count} of {checks.block_deg:g}°.")
        result["withheld_block_crps"].attrs["block_deg"] = checks.block_deg
    return result


def groupings(setup: Slice, block_deg: float) -> Ints:
    """Each record's cell and block, (2, record). A cell lies in the block that has its centre."""
    records = setup.records.kept()
    return np.array([setup.cell, sphere.boxes(records["cell_lat"], records["cell_lon"], block_deg)])


def record_scores(
    held: models.Held, model: Model | ValueModel, draws: Arrays, groups: Ints
) -> Arrays:
    """Each record's scores, the first of which is the one that models are compared by."""
    rng, data = generator(held[0].seed, STREAM), model.data
    if isinstance(model, Model):
        own = leave_out.predictions(model, leave_out.cavities(model, draws), rng)
    ensemble = leave_out.prior_predictions(model.prior, model.cell, rng)
    if not isinstance(data, LocalEstimates):
        return {"brier": leave_out.brier(data, own), "brier_prior": leave_out.brier(data, ensemble)}
    values = models.as_values(held[0], model)
    parts = withholding.cavities(values, draws, groups)
    by_cell = (
        leave_out.sample_predictions(data, own, rng)
        if isinstance(model, Model)
        else withholding.sample_predictions(values, parts, 0, rng)
    )
    unfitted, by_sample = leave_out.sample_predictions(data, ensemble, rng), {}
    by_block = withholding.sample_predictions(values, parts, 1, rng)
    for prefix, predicted in (("", by_cell), ("block_", by_block)):
        low, high = np.quantile(predicted, [0.05, 0.95], axis=0)
        by_sample[f"{prefix}crps"] = scores.sample_crps(data.values, predicted)
        by_sample[f"{prefix}coverage"] = (low <= data.values) & (data.values <= high)
    by_sample["crps_ensemble"] = scores.sample_crps(data.values, unfitted)
    by_sample["crps_prior"] = withholding.baseline_crps(values)
    found: Arrays = {
        key: np.bincount(data.of_record, each) / np.bincount(data.of_record)
        for key, each in by_sample.items()
    }
    if "present" in held[0].records.data:
        climates = withholding.climate_predictions(values, parts, 0, rng)
        found |= taxa.withheld_brier(held[0].records, climates, ensemble)
    return found


def _labelled(setup: Slice, found: Arrays) -> xr.Dataset:
    variables = {
        f"withheld_{key}": labelled("record", setup.records.spread(values), _ABOUT[key])
        for key, values in found.items()
    }
    for key in sorted(found.keys() & {"crps", "block_crps", "brier"}):
        own, prior = found[key], found[f"{key.removeprefix('block_')}_prior"]
        variable = np.zeros(len(own)) if key == "brier" else setup.records.kept()["variable"]
        ratios = [own[variable == v].mean() / prior[variable == v].mean() for v in set(variable)]
        variables[f"withheld_{key}_skill"] = labelled(
            (), 1 - np.mean(ratios), "skill over the prior", "1"
        )
    if not setup.pollen:
        variables["withheld_block_crps_prior"] = variables["withheld_crps_prior"]
        for key in ("coverage", "block_coverage"):
            variables[f"withheld_{key}_all"] = labelled(
                (), found[key].mean(), "share of all records in their 90% intervals", "1"
            )
    return xr.Dataset(variables)
