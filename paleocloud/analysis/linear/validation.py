"""The skill of a linear reconstruction: on withheld records, and against an instrumental field."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from scipy.special import ndtri

from paleocloud.analysis.labels import labelled, mapped
from paleocloud.analysis.linear.observations import Observations
from paleocloud.analysis.linear.setup import Setup, calibration_years
from paleocloud.analysis.output import Output
from paleocloud.cluster.runner import Runner
from paleocloud.kernels import scores, sphere
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.bootstrap import blocks, generator
from paleocloud.kernels.linear.posteriors import withheld_predictions
from paleocloud.messages import InputError, Notes, counted
from paleocloud.prepare.fields.field import Field
from paleocloud.prepare.fields.regrid import regridder
from paleocloud.study.validate import LinearChecks

_FOLD_STREAM = 5
_NINETY = ndtri(0.95)


def withheld(
    setup: Setup, checks: LinearChecks, observations: Observations, runner: Runner
) -> xr.Dataset:
    """Every record predicted once, at its given ages, from the records of the other folds."""
    cells, which = np.unique(setup.records.kept()["cell"], return_inverse=True)
    folds = (generator(setup.seed, _FOLD_STREAM).permutation(len(cells)) % checks.folds)[which]
    parts = runner.map(
        "Withhold records",
        _predict,
        blocks(len(setup.steps), 100),
        observations,
        folds,
        setup.scheme.localisation_km,
    )
    value, mean, sd, prior_sd = np.concatenate(list(parts), axis=1)
    crps, prior_crps = (
        scores.normal_crps(value, mean, sd),
        scores.normal_crps(value, 0 * mean, prior_sd),
    )
    inside = np.where(np.isnan(value), np.nan, abs(value - mean) <= _NINETY * sd)
    each = {
        "correlation": (scores.correlation(value, mean), "correlation with its prediction"),
        "ce": (scores.efficiency(value, mean), "coefficient of efficiency of its prediction"),
        "crps": (scores.mean_present(crps), "mean CRPS of its prediction, in its own units"),
        "crps_prior": (scores.mean_present(prior_crps), "the same for the prior"),
        "coverage": (scores.mean_present(inside), "share of its values in the 90% interval"),
    }
    variables = {
        f"withheld_{key}": labelled(
            "record", setup.records.spread(values), f"withheld record: {what}"
        )
        for key, (values, what) in each.items()
    }
    variables["withheld_coverage_all"] = labelled(
        (), np.nanmean(inside), "share of all withheld values in their 90% intervals", "1"
    )
    variables["withheld_crps_skill"] = labelled(
        (),
        1 - np.nansum(crps / prior_sd) / np.nansum(prior_crps / prior_sd),
        "CRPS skill over the prior, with records standardised",
        "1",
    )
    return xr.Dataset(variables, attrs={"folds": min(checks.folds, len(cells))})


def _predict(
    block: range, observations: Observations, folds: Ints, half_width_km: float | None
) -> Floats:
    covariance, given = observations.root @ observations.root.T, observations.binned(block)
    if half_width_km:
        covariance *= sphere.taper(observations.places, observations.places, half_width_km)
    mean, variance = withheld_predictions(covariance, given, folds)
    return np.array(
        [
            given.departures,
            mean,
            np.sqrt(variance + given.noise),
            np.sqrt(np.diag(covariance) + given.noise),
        ]
    )


def comparison(
    setup: Setup, checks: LinearChecks, instrumental: Field, notes: Notes
) -> Callable[[Output], xr.Dataset]:
    """The work of comparing with `instrumental`, once it is known that the two overlap."""
    first, last = checks.years or (-np.inf, np.inf)
    years = instrumental.years
    step = np.where((first <= years) & (years <= last), setup.steps.index(years.astype(float)), -1)
    shared = np.unique(step[step >= 0])
    if len(shared) < 3:
        raise InputError(
            f"validate.field: {instrumental.label} ({years.min()} to {years.max()}) shares under 3 steps "
            "with the reconstruction. Widen the period or validate.years."
        )
    notes.tell(
        f"Compared with {instrumental.label} over {counted(len(shared), 'step')}, each less its "
        "own mean over them."
    )
    fitted_on = calibration_years(setup.models, setup.calibration)
    calibrated = (
        instrumental.name == setup.calibration.name and np.isin(years[step >= 0], fitted_on).any()
    )
    if calibrated or instrumental.name == setup.observed.name:
        notes.warn(
            f"{instrumental.label} is also the prior or the calibration field, so the comparison "
            "with it flatters."
        )
    return partial(_compare, setup, instrumental, step)


def _compare(setup: Setup, instrumental: Field, step: Ints, output: Output) -> xr.Dataset:
    field, shared = setup.observed, np.unique(step[step >= 0])
    averaging = (step[:, None] == shared) / np.bincount(step[step >= 0])[shared]
    maps = np.full((len(shared), instrumental.valid.size), np.nan)
    for cells, series in instrumental.tiles():
        maps[:, cells] = (series @ averaging).T
    if not field.shares_grid(instrumental):
        move = regridder(instrumental.grid, field.grid)
        maps = np.array([move(one).ravel() for one in maps])

    def read(key: str) -> Floats:
        values = output.read(f"{field.name}_{key}", slice(shared[0], shared[-1] + 1))[
            shared - shared[0]
        ]
        return values.reshape(len(shared), -1)[:, field.valid]

    truth, estimate = (
        values - values.mean(axis=0) for values in (maps[:, field.valid], read("mean"))
    )
    weights = field.weights()[field.valid] * ~np.isnan(truth[0])
    if not weights.any():
        raise InputError(
            f"validate.field: {instrumental.label} has no value where {field.label} has. Check its region."
        )
    weights /= weights.sum()
    means = np.full((2, len(setup.steps)), np.nan)
    means[:, shared] = np.nan_to_num(truth) @ weights, estimate @ weights
    what = f"the instrumental field {instrumental.name}"
    return xr.Dataset(
        {
            "instrumental_correlation": mapped(
                field, scores.correlation(truth, estimate), f"correlation with {what}", "1"
            ),
            "instrumental_ce": mapped(
                field,
                scores.efficiency(truth, estimate),
                f"coefficient of efficiency against {what}",
                "1",
            ),
            "instrumental_area_mean": labelled(
                setup.steps.dims,
                means[0],
                f"area mean of {what}, less its mean over the overlap",
                field.units,
            ),
            "instrumental_area_mean_correlation": labelled(
                (), scores.correlation(*means), "correlation of the two area means", "1"
            ),
            "instrumental_area_mean_ce": labelled(
                (), scores.efficiency(*means), "coefficient of efficiency of the area mean", "1"
            ),
            "instrumental_coverage": labelled(
                (),
                (abs(truth - estimate) <= _NINETY * read("sd")).mean(axis=0) @ weights,
                "share of its values in the 90% interval",
                "1",
            ),
        }
    )
