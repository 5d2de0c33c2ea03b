"""The autocorrelation of a calibrated reconstruction's errors, for designs on the mean of a period.

A step's error is a blend of the records' errors and of the climate that they miss. The records'
innovations show the autocorrelation of the first, errors of calibration included. The reconstructed
area mean shows that of the second, a wrong prior mean included. The longer one is taken.
"""

import numpy as np
import xarray as xr

from paleocloud.analysis.output import Arrays
from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import blocks
from paleocloud.kernels.kalman import row_variance
from paleocloud.kernels.linear import autocorrelation
from paleocloud.kernels.linear.frequency_bands import running_mean
from paleocloud.methods.linear.error_model import ErrorModel
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.posterior import covariance
from paleocloud.posterior.covariance import STORED

_MOST_STEPS = 1000  # a longer series is thinned, which bounds the cost


def store(innovations: Innovations, model: ErrorModel | None, series: Arrays) -> xr.Dataset:
    setup, count = innovations.setup, len(innovations.setup.steps)
    if model is None or count == 1:
        return xr.Dataset()
    slow, stride = model.bands[0], -(-count // _MOST_STEPS)
    signal, records = row_variance(slow.observed(innovations)), []
    for block in blocks(count, _MOST_STEPS // stride * stride):
        data = model.uninflated_data(innovations, block)[0].at(slice(None, None, stride))
        records.append(data.values / np.sqrt(data.noise + signal))
    means = np.transpose([series[f"{field.name} anomaly"][:, 0] for field in setup.fields])
    means = running_mean(means, model.window)
    if model.bands[-1].name == "constant":  # which has the whole period's mean already
        means -= means.mean(axis=0)
    correlations = [
        np.interp(range(count), range(0, count, stride), autocorrelation.correlation_by_lag(values))
        for values in (np.concatenate(records), means[::stride, :1])
    ]
    return covariance.stored(
        {
            "lasting": (
                ("source", "lag"),
                correlations,
                "correlation in time of the records' slow innovations, and of the area mean's",
            ),
            "gain_error": (
                ("field", "lag"),
                slow.scaling_error * means.T,
                "each step's error in the area mean, if all slopes err by one standard deviation",
            ),
        }
    )


def slow_variance(result: xr.Dataset, weights: Floats) -> float:
    """That of a sum over steps, as a multiple of one step's; 0 if the result does not know it."""
    correlations = result[STORED + "lasting"].values if STORED + "lasting" in result else ()
    return max(
        (autocorrelation.variance_of_sum(weights, values) for values in correlations), default=0
    )
