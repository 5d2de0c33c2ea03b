"""Errors that persist down a core: a first-order autoregression under white noise, by Kalman filter.

All arrays run along the samples, a record's together and in order. `decay` is the autoregression's
correlation with the sample before, and so zero at a record's first; `lasting` is its variance.
"""

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.space_time.filters import compiled


@compiled
def gains(white: Floats, lasting: Floats, decay: Floats) -> tuple[Floats, Floats]:
    """The filter's gains, and the precisions of its innovations."""
    gain, precision, left = np.empty(len(white)), np.empty(len(white)), 0.0
    for i in range(len(white)):
        variance = lasting[i] + decay[i] ** 2 * (left - lasting[i])
        precision[i] = 1 / (variance + white[i])
        gain[i] = variance * precision[i]
        left = gain[i] * white[i]
    return gain, precision


@compiled
def misfits(
    values: Floats, white: Floats, lasting: Floats, decay: Floats, record: Ints, records: int
) -> Floats:
    """Four sums for each record, whose errors have the precision matrix P: values·P·values,
    ones·P·values, ones·P·ones and log det P."""
    gain, precision = gains(white, lasting, decay)
    sums, mean, level, product = np.zeros((4, records)), 0.0, 0.0, 1.0
    for i in range(len(values)):
        own, one, r = values[i] - decay[i] * mean, 1 - decay[i] * level, record[i]
        mean, level = values[i] - (1 - gain[i]) * own, 1 - (1 - gain[i]) * one
        sums[0, r] += precision[i] * own * own
        sums[1, r] += precision[i] * own * one
        sums[2, r] += precision[i] * one * one
        product *= precision[i]
        if i + 1 == len(values) or record[i + 1] != r or not 1e-100 < product < 1e100:
            sums[3, r] += np.log(product)
            product = 1.0
    return sums


@compiled
def solved(values: Floats, gain: Floats, precision: Floats, decay: Floats) -> Floats:
    """The inverse of the errors' covariance, times `values`."""
    found, mean, carried = np.empty(len(values)), 0.0, 0.0
    for i in range(len(values)):
        found[i] = values[i] - decay[i] * mean
        mean = (1 - gain[i]) * decay[i] * mean + gain[i] * values[i]
    for i in range(len(values) - 1, -1, -1):
        own = found[i] * precision[i]
        found[i] = own + gain[i] * carried
        carried = (1 - gain[i]) * decay[i] * carried - decay[i] * own
    return found


@compiled
def by_record(values: Floats, curves: Floats, record: Ints, records: int) -> Floats:
    """(record, curve): the sums of `values` times `curves`, (sample, curve)."""
    sums = np.zeros((records, curves.shape[1]))
    for c in range(curves.shape[1]):
        total, last = 0.0, record[0]
        for i in range(len(values)):
            if record[i] != last:
                sums[last, c] += total
                total, last = 0.0, record[i]
            total += values[i] * curves[i, c]
        sums[last, c] += total
    return sums


@compiled
def by_sample(sizes: Floats, curves: Floats, record: Ints) -> Floats:
    """The transpose of `by_record`."""
    found = np.empty(len(record))
    for i in range(len(record)):
        total = 0.0
        for c in range(curves.shape[1]):
            total += sizes[record[i], c] * curves[i, c]
        found[i] = total
    return found


@compiled
def simulated(noise: Floats, lasting: Floats, decay: Floats) -> Floats:
    """The autoregression that standard normal `noise` gives."""
    found, last = np.empty(len(noise)), 0.0
    for i in range(len(noise)):
        found[i] = last = decay[i] * last + np.sqrt(lasting[i] * (1 - decay[i] ** 2)) * noise[i]
    return found
