"""The skill of a linear reconstruction on records that it has not seen."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.analysis.linear.error_model import ErrorModel
from paleocloud.analysis.linear.fit_on_records import fit_on_records
from paleocloud.analysis.linear.observations import Observations
from paleocloud.analysis.linear.setup import Setup
from paleocloud.analysis.linear.updates import around
from paleocloud.cluster.runner import Runner
from paleocloud.kernels import scores, sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.kernels.bootstrap import blocks, generator, spread_over
from paleocloud.kernels.linear.posteriors import Realisation, withheld_predictions
from paleocloud.study.validate import LinearChecks

_FOLD_STREAM = 5
_MOST_VALUES = 70_000  # steps × records scored with `calibrate`, where few steps share a solve
_EACH = {
    "correlation": "correlation with its prediction",
    "ce": "coefficient of efficiency of its prediction",
    "crps": "mean CRPS of its prediction, in its own units",
    "crps_prior": "the same for the prior",
    "coverage": "share of its values in the 90% interval",
}


def withheld(
    setup: Setup,
    checks: LinearChecks,
    observations: Observations,
    model: ErrorModel | None,
    runner: Runner,
) -> xr.Dataset:
    """Every record predicted at its given ages from the other folds: once by cells, once by regions."""
    records = setup.records.kept()
    groups = {
        "withheld": np.unique(records["cell"], return_inverse=True)[1],
        "withheld_block": sphere.boxes(records["cell_lat"], records["cell_lon"], checks.block_deg),
    }
    rng = generator(setup.seed, _FOLD_STREAM)
    folds = np.array(
        [(rng.permutation(own.max() + 1) % checks.folds)[own] for own in groups.values()]
    )
    if setup.settings.calibrate and not setup.instrumental:
        hidden = [own == fold for own in folds for fold in range(checks.folds)]
        each = np.array(
            list(runner.map("Withhold records", _refitted, hidden, observations, model))
        )
        each = each.reshape(len(folds), checks.folds, *each.shape[1:])
        found = np.where(np.isnan(each).all(axis=1), np.nan, np.nansum(each, axis=1))
    else:
        shares = blocks(len(setup.steps), 100)
        found = np.concatenate(
            list(runner.map("Withhold records", _predict, shares, observations, model, folds)),
            axis=2,
        )
    variables: dict[str, xr.Variable] = {}
    for prefix, own in zip(groups, found, strict=True):
        variables |= _scores(setup, prefix, *own)
    attrs = {
        "folds": min(checks.folds, int(groups["withheld"].max()) + 1),
        "block_deg": checks.block_deg,
    }
    return xr.Dataset(variables, attrs=attrs)


def _scores(
    setup: Setup, prefix: str, value: Floats, mean: Floats, sd: Floats, prior_sd: Floats
) -> dict[str, xr.Variable]:
    crps, prior_crps = (
        scores.normal_crps(value, mean, sd),
        scores.normal_crps(value, 0 * mean, prior_sd),
    )
    inside = np.where(np.isnan(value), np.nan, abs(value - mean) <= scores.NINETY * sd)
    each = (
        scores.correlation(value, mean),
        scores.efficiency(value, mean),
        *map(scores.mean_present, (crps, prior_crps, inside)),
    )
    variables = {
        f"{prefix}_{key}": labelled(
            "record", setup.records.spread(values), f"withheld record: {what}"
        )
        for (key, what), values in zip(_EACH.items(), each, strict=True)
    }
    skill = 1 - np.nansum(crps / prior_sd) / np.nansum(prior_crps / prior_sd)
    return variables | {
        f"{prefix}_coverage_all": labelled(
            (), np.nanmean(inside), "share of all withheld values in their 90% intervals", "1"
        ),
        f"{prefix}_crps_skill": labelled(
            (), skill, "CRPS skill over the prior, with records standardised", "1"
        ),
    }


def _refitted(hidden: Bools, observations: Observations, model: ErrorModel) -> Floats:
    """The `hidden` records' part of what `_predict` gives, under a prior widened without them."""
    model = fit_on_records(observations, ~hidden, model)
    (found,) = _predict(range(len(observations.setup.steps)), observations, model, 1 * hidden[None])
    return np.where(hidden, found, np.nan)


def _predict(
    block: range, observations: Observations, model: ErrorModel | None, folds: Ints
) -> Floats:
    """For each way to make `folds`: the values, their predictions, and those's and the prior's
    standard deviations, (step, record)."""
    setup, places = observations.setup, observations.places
    given, half_width_km = observations.binned(block), setup.scheme.localisation_km
    if model:
        scored = spread_over(len(setup.steps), max(_MOST_VALUES // len(places), 20))
        steps = np.flatnonzero(np.isin(block, scored))
        parts = [
            _by_folds(
                scale.observed(observations),
                scale.taper(places, places, half_width_km),
                data.at(steps),
                model.inflated(data.at(steps)),
                folds,
            )
            for scale, data in zip(model.scales, model.own_data(observations, block), strict=True)
        ]
        found = np.nansum(parts, axis=0) + 0 * given.noise[steps]
    else:
        taper = sphere.taper(places, places, half_width_km) if half_width_km else 1.0
        found = np.concatenate(
            [
                _by_folds(root, taper, data, data, folds)
                for root, data in _priors(observations, given, block)
            ],
            axis=2,
        )
    found[:, 2:] = np.sqrt(found[:, 2:])
    return found


def _priors(
    observations: Observations, given: Realisation, block: range
) -> Iterator[tuple[Floats, Realisation]]:
    """The records' root and their data: for the whole block, or for each step if the prior moves."""
    if not observations.setup.scheme.prior_window:
        yield observations.root, given
        return
    for i, year in enumerate(observations.setup.steps.years[block]):
        _, root, (data,) = around(observations, year, [given.at(slice(i, i + 1))])
        yield root, data


def _by_folds(
    root: Floats, taper: Floats | float, own: Realisation, taken: Realisation, folds: Ints
) -> Floats:
    """The update takes the errors of `taken`, while a withheld record has only its `own`."""
    covariance, values = root @ root.T * taper, own.departures + 0 * own.noise
    predictions = (withheld_predictions(covariance, taken, each) for each in folds)
    return np.array(
        [
            [values, mean, variance + own.noise, np.diag(covariance) + own.noise]
            for mean, variance in predictions
        ]
    )
