"""Cross-validation: each record is predicted without its cell, and without its block.

Every method is scored alike. A record's score is the mean over its values, and a record with an
offset is scored about its own mean. The skill of a score S against the baseline's B is

    skill = 1 − Σ S[i] / s[i] ÷ Σ B[i] / s[i]

over the records i, where s[i] is the standard deviation of a record's values under the prior. That
lets records in different units count alike.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.kernels import scores, sphere
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import generator
from paleocloud.messages import Notes, counted
from paleocloud.observations.table import Observations
from paleocloud.posterior.interface import Folds, Posterior
from paleocloud.posterior.predictions import Predictions, TaxaScores, about_record_means
from paleocloud.study.validate import RecordChecks
from paleocloud.validation.baseline import BASELINE, baseline_crps

BY_CELL, BY_BLOCK, OF_CHANGE = "withheld", "withheld_block", "withheld_change"
_FOLD_STREAM = 5
_WAYS = {
    BY_CELL: "without its cell",
    BY_BLOCK: "without its block",
    OF_CHANGE: "without its cell, and about its own mean",
}
_SCORES = {
    "crps": "mean CRPS, in its own units",
    "crps_prior": f"mean CRPS of {BASELINE}",
    "crps_ensemble": "mean CRPS of the prior's mean and spread, with nothing fitted",
    "coverage": "share of its values in their 90% intervals",
    "correlation": "correlation with its prediction",
    "ce": "coefficient of efficiency of its prediction",
    "brier": "Brier score of its taxa",
    "brier_prior": "Brier score of its taxa, from the prior",
}


def folds_of(observations: Observations, checks: RecordChecks, seed: int) -> Folds:
    """A cell's records go together, whichever field they observe. It lies in the block of its centre."""
    records, fields = observations.records.kept(), observations.fields
    grid = np.array(
        [[field.shares_grid(other) for other in fields].index(True) for field in fields]
    )
    groups: dict[str, Ints] = {
        BY_CELL: np.unique([grid[records["field"]], records["cell"]], axis=1, return_inverse=True)[
            1
        ].ravel()
    }
    if checks.block_deg:
        groups[BY_BLOCK] = sphere.boxes(records["cell_lat"], records["cell_lon"], checks.block_deg)
    if not checks.fold_count:
        return groups
    rng = generator(seed, _FOLD_STREAM)
    return {
        way: (rng.permutation(group.max() + 1) % checks.fold_count)[group]
        for way, group in groups.items()
    }


def cross_validated(
    posterior: Posterior, checks: RecordChecks, seed: int, notes: Notes
) -> xr.Dataset:
    observations = posterior.observations
    folds, fits = folds_of(observations, checks, seed), posterior.record_fits()
    result = xr.Dataset(attrs={"folds": int(folds[BY_CELL].max()) + 1})
    for way, parts in posterior.predictions(folds).items():
        for part in parts:
            if isinstance(part, TaxaScores):
                result.update(_of_taxa(observations, way, part))
            elif fits:
                result.update(dict(_of_values(observations, way, part, fits.slope)))
    said = f"Cross-validation withheld {counted(result.attrs['folds'], 'group')} of cells in turn"
    if BY_BLOCK in folds:
        said += f", and {folds[BY_BLOCK].max() + 1:,} of blocks of {checks.block_deg:g}°"
        result.attrs["block_deg"] = checks.block_deg
    notes.tell(f"{said}.")
    return result


def skill(score: Floats, baseline: Floats, scale: Floats | float = 1) -> float:
    return float(1 - np.nansum(score / scale) / np.nansum(baseline / scale))


def mean_by_record(values: Floats, record: Ints, count: int) -> Floats:
    """NaN for a record without values."""
    sizes = np.bincount(record, minlength=count)
    return np.bincount(record, values, count) / np.where(sizes > 0, sizes, np.nan)


def _of_taxa(observations: Observations, way: str, brier: TaxaScores) -> dict[str, xr.Variable]:
    total = labelled((), skill(*brier), f"Brier skill, {_WAYS[way]}", "1")
    total.attrs["baseline"] = "the prior"
    return _by_record(observations, way, brier._asdict()) | {f"{way}_brier_skill": total}


def _of_values(
    observations: Observations, way: str, predictions: Predictions, slope: Floats | float
) -> Iterator[tuple[str, xr.Variable]]:
    records, record = observations.records.kept(), predictions.record
    several = np.bincount(record, minlength=len(records.used))[record] > 1
    values = pd.DataFrame(predictions._asdict()).assign(
        innovation=predictions.value - predictions.prior_mean,
        slope=np.broadcast_to(slope, len(records.used))[record],
        centred=False,
    )
    changes = values.assign(
        innovation=about_record_means(values["innovation"].to_numpy(), record),
        crps=predictions.change_crps,
        inside=predictions.change_inside,
        centred=True,
    )[several]
    has_offset = pd.Series(records["offset"][record])
    tables = {way: pd.concat([values[~has_offset], changes[has_offset[several]]])}
    if way == BY_CELL and len(observations.steps) > 1 and predictions.joint.all():
        tables[OF_CHANGE] = changes
    for prefix, table in tables.items():
        if len(table):
            yield from _scores(observations, prefix, table).items()


def _scores(observations: Observations, way: str, table: pd.DataFrame) -> dict[str, xr.Variable]:
    records, record = observations.records.kept(), table["record"].to_numpy()

    def mean(values: pd.Series | Floats) -> Floats:
        return mean_by_record(np.asarray(values), record, len(records.used))

    innovation = table["innovation"].to_numpy()
    prior_sd = np.sqrt(table["prior_variance"] + table["error_variance"]).to_numpy()
    scale = np.sqrt(mean(prior_sd**2))
    truth, estimate = (
        about_record_means(table[key].to_numpy(), record) for key in ("value", "mean")
    )
    error = np.where(table["centred"], truth - estimate, table["value"] - table["mean"])
    variance, explained = (scores.positive(mean(series**2)) for series in (truth, estimate))
    by_record = {
        "crps": mean(table["crps"]),
        "crps_prior": mean(baseline_crps(table, records, scale)),
        "crps_ensemble": mean(scores.normal_crps(innovation, 0 * innovation, prior_sd)),
        "coverage": mean(table["inside"]),
        "correlation": mean(truth * estimate) / np.sqrt(variance * explained),
        "ce": 1 - mean(error**2) / variance,
    }
    total = skill(by_record["crps"], by_record["crps_prior"], scale)
    variables = _by_record(observations, way, by_record) | {
        f"{way}_coverage_all": labelled(
            (), table["inside"].mean(), "share of all withheld values in their 90% intervals", "1"
        ),
        f"{way}_crps_skill": labelled((), total, f"CRPS skill, {_WAYS[way]}", "1"),
    }
    variables[f"{way}_crps_skill"].attrs["baseline"] = BASELINE
    return variables


def _by_record(
    observations: Observations, way: str, columns: dict[str, Floats]
) -> dict[str, xr.Variable]:
    records, units = observations.records, {field.units for field in observations.fields}
    direct = "model" not in records.data or (records["model"][records.used] == "direct").all()
    crps_units = units.pop() if direct and len(units) == 1 else None
    return {
        f"{way}_{key}": labelled(
            "record",
            records.along_all(values),
            f"{_WAYS[way]}: {_SCORES[key]}",
            crps_units if key.startswith("crps") else "1",
        )
        for key, values in columns.items()
    }
