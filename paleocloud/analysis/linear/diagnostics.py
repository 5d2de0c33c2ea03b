"""What a linear reconstruction says of its records. Chen (2025), §1.5."""

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.analysis.linear.observations import Observations
from paleocloud.analysis.linear.setup import Setup
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.scores import mean_present

_FITS = {
    "slope": "slope of the record's proxy model",
    "intercept": "intercept of the record's proxy model",
    "correlation": "correlation with the field where they overlap",
    "overlap": "years of overlap",
    "residual_sd": "standard deviation of the calibration's residuals",
}


def describe(setup: Setup, observations: Observations) -> xr.Dataset:
    records, steps = setup.records, setup.steps
    slopes, kept = (
        abs(observations.fits["slope"]),
        len(observations.modes.variances) if observations.modes else None,
    )
    truncation = row_variance(observations.root[:, kept:]) if kept else np.zeros(len(slopes))
    counts, errors, lost = [], [], []
    for block in blocks(len(steps), 1000):
        noise = observations.binned(block).noise
        counts.append((~np.isnan(noise)).sum(axis=1))
        errors.append(mean_present((noise / np.where(slopes > 0, slopes, np.nan) ** 2).T))
        lost.append(mean_present((0 * noise + truncation).T))
    units = setup.observed.units
    variables = {
        "record_count": labelled(
            *steps.along(np.concatenate(counts)), "records with a sample in the step", "1"
        ),
        "record_error": labelled(
            *steps.along(np.sqrt(np.concatenate(errors))),
            "root-mean-square error of those records, in the field's units",
            units,
        ),
        "record_season": labelled(
            "record",
            np.where(records.used, records.spread(observations.fits["season"]), records["season"]),
            "season that the record senses",
        ),
    }
    if (records["model"] != "direct").any():
        variables["record_model"] = labelled(
            "record", records["model"], "direct, given or calibrated"
        )
        variables |= {
            f"record_{key}": labelled("record", records.spread(observations.fits[key]), what)
            for key, what in _FITS.items()
        }
    if not observations.modes:
        return xr.Dataset(variables)
    variables["record_truncation_error"] = labelled(
        *steps.along(np.sqrt(np.concatenate(lost))),
        "root-mean-square truncation error at those records",
        units,
    )
    return xr.Dataset(variables)
