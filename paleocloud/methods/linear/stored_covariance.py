"""What a linear reconstruction stores for designs: its records' root and errors."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from paleocloud.analysis.output import Arrays
from paleocloud.kernels.arrays import Floats, Ints, ratio
from paleocloud.kernels.bootstrap import spread_over
from paleocloud.kernels.linear.frequency_bands import running_mean
from paleocloud.methods.linear.error_model import ErrorModel
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.joint_model import bands_of
from paleocloud.methods.linear.smoothing import Smoothed
from paleocloud.posterior import covariance

_STORED_STEPS = 200  # this bounds a result's size


class _BandErrors(NamedTuple):
    """The records' error variances, (step, record), as the update has `taken` them and each `alone`.
    A new record of error variance r would have `factor` r + `extra`."""

    taken: Floats
    alone: Floats
    factor: float = 1
    extra: float = 0


def _errors_by_band(
    innovations: Innovations, smoothed: Smoothed, steps: Ints
) -> dict[str, _BandErrors]:
    """The short band has the white noise, the long one the red, and the constant one the offsets."""
    model, means = smoothed.model, smoothed.model.split.means(innovations)
    errors, windows = smoothed.patterns.errors(means, innovations.uses[0]), model.windows
    at, fitted, sensitivity = (
        windows.of_steps(steps),
        model.memory.parameters,
        innovations.sensitivity,
    )
    white, inflation = (
        errors.white[at] - smoothed.patterns.records.unresolved[0],
        errors.variance_inflation[at],
    )
    red, offsets = model.errors.red + 0 * white, model.errors.offsets + 0 * white
    nugget = covariance.median_of(ratio(model.errors.offsets, sensitivity**2))
    by_band = {
        "slow": _BandErrors(white * inflation, white, fitted["white"] / windows.length),
        "long": _BandErrors(red * inflation, red, fitted["red"] / windows.length, fitted["nugget"]),
        "constant": _BandErrors(offsets, offsets, 0, np.nan_to_num(nugget)),
    }
    if fast := model.fast:
        splines = means.splines()
        stated = (model.split.fast(innovations, splines, range(step, step + 1)) for step in steps)
        data = [fast.with_errors(innovations, one) for one in stated]
        by_band["fast"] = _BandErrors(
            np.concatenate([fast.inflated(one).noise for one in data]),
            fast.inflation * np.concatenate([one.noise for one in data]),
            fast.inflation * fast.band.prior.errors * (1 - 1 / windows.length),
            fast.band.prior.nugget,
        )
    return by_band


def store(innovations: Innovations, smoothed: Smoothed | None, series: Arrays) -> xr.Dataset:
    """The fields' roots are stored with the joint errors."""
    setup, records, bands = innovations.setup, innovations.records, bands_of(innovations, smoothed)
    if setup.scheme.prior_window and not smoothed:  # its covariance moves from step to step
        return xr.Dataset()
    observed = [band.observed(innovations) for band in bands]
    steps, model = (
        spread_over(len(setup.steps), _STORED_STEPS),
        smoothed.model if smoothed else None,
    )
    if smoothed:
        by_name = _errors_by_band(innovations, smoothed, steps)
        errors = [by_name[band.name] for band in bands]
    else:
        noise = np.concatenate([innovations.binned(range(step, step + 1)).noise for step in steps])
        errors = [_BandErrors(noise, noise)]
    of_means = model.fast.correction.of_means if model and model.fast else 1
    slopes = np.array([band.slope_scaling * records["slope"] for band in bands])
    typical = np.array([np.apply_along_axis(covariance.median_of, 0, e.alone) for e in errors])
    by_band = {
        "errors": ([e.factor for e in errors], "factor on a new record's error variance"),
        "extra": ([e.extra for e in errors], "variance added to that"),
        "factor": (
            [of_means if band.name == "fast" else 1.0 for band in bands],
            "factor on the posterior's variance",
        ),
        "taper": ([s.taper_share for s in bands], "weight of the tapered covariance"),
        "columns": ([root.shape[1] for root in observed], "columns of the root"),
        "kinds": ([s.kinds for s in bands], "how many of those, at their end, are biases"),
        "scale_name": (np.array([s.name for s in bands], object), "frequency band"),
    }
    window, modes = (model.windows.length, 0) if model else (1, setup.scheme.modes or 0)
    variables: dict[str, Any] = {key: (("scale",), *about) for key, about in by_band.items()} | {
        "record_root": (
            ("record", "column"),
            np.hstack(observed),
            "a root of the records' signals",
        ),
        "record_index": (
            ("record",),
            np.flatnonzero(setup.records.used),
            "place among all records",
        ),
        "record_place": (("record", "xyz"), innovations.places, "unit vector of its cell"),
        "record_slope": (("scale", "record"), slopes, "its slope"),
        "typical": (
            ("scale", "record"),
            typical / np.where(slopes == 0, np.nan, slopes**2),
            "its usual error variance, in the field's units",
        ),
        "noise": (
            ("step", "scale", "record"),
            np.stack([e.taken for e in errors], axis=1),
            "its error variance in the update",
        ),
        "step_index": (("step",), steps, "place among all steps"),
        "settings": (
            ("setting",),
            [window, setup.scheme.localisation_km or 0, modes],
            "window, localisation and modes",
        ),
        "area": (
            ("cell",),
            setup.first_field.weights()[setup.first_field.valid],
            "the observed field's weights",
        ),
    }
    return covariance.stored(variables | (_memory(innovations, model, series) if model else {}))


def _memory(innovations: Innovations, model: ErrorModel, series: Arrays) -> dict[str, Any]:
    setup, lags = innovations.setup, np.arange(len(innovations.setup.steps)) / model.windows.length
    steps = innovations.reference_steps
    means = np.transpose([series[f"{field.name} anomaly"][:, 0] for field in setup.fields])
    return {
        "autocorrelation": (
            ("scale",),
            [band.autocorrelation for band in model.bands],
            "its correlation from window to window",
        ),
        "lasting": (
            ("source", "lag"),
            [model.errors.autocorrelation**lags, model.slow[1].autocorrelation ** lags],
            "correlation in time of the records' red noise, and of the long band",
        ),
        "reference": (
            ("lag",),
            np.bincount(steps[(steps >= 0) & (steps < len(lags))], minlength=len(lags))
            / max(len(steps), 1),
            "each step's share of the years that the result counts from",
        ),
        "gain_error": (
            ("field", "lag"),
            model.slow[0].scaling_error * running_mean(means, model.windows.length).T,
            "each step's error in the area mean, if all slopes err by one standard deviation",
        ),
    }
