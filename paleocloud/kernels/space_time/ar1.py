"""AR(1) errors under white noise, the u + e of `errors.py`, by Kalman filter.

All arrays run along the samples, a record's together and in order. `white` and `ar_variance` are the
variances of e and u. `correlation` is that of u with the sample before, and zero at a record's first.
"""

import numpy as np

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.space_time.filters import compiled

_TINY, _HUGE = 1e-100, 1e100  # a running product saves logarithms while it stays between these


@compiled
def gains(white: Floats, ar_variance: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """Give the filter's gains, and the precisions of its innovations."""
    gain, precision, filtered_var = np.empty(len(white)), np.empty(len(white)), 0.0
    for i in range(len(white)):
        variance = ar_variance[i] + correlation[i] ** 2 * (filtered_var - ar_variance[i])
        precision[i] = 1 / (variance + white[i])
        gain[i] = variance * precision[i]
        filtered_var = gain[i] * white[i]
    return gain, precision


@compiled
def quadratic_forms(
    values: Floats,
    white: Floats,
    ar_variance: Floats,
    correlation: Floats,
    record: Ints,
    records: int,
) -> Floats:
    """Give four sums for each record, whose errors have the precision matrix P: values·P·values,
    ones·P·values, ones·P·ones and log det P."""
    gain, precision = gains(white, ar_variance, correlation)
    sums, mean, ones_mean, product = np.zeros((4, records)), 0.0, 0.0, 1.0
    for i in range(len(values)):
        innovation, of_ones = values[i] - correlation[i] * mean, 1 - correlation[i] * ones_mean
        r = record[i]
        mean, ones_mean = values[i] - (1 - gain[i]) * innovation, 1 - (1 - gain[i]) * of_ones
        sums[0, r] += precision[i] * innovation * innovation
        sums[1, r] += precision[i] * innovation * of_ones
        sums[2, r] += precision[i] * of_ones * of_ones
        product *= precision[i]
        if i + 1 == len(values) or record[i + 1] != r or not _TINY < product < _HUGE:
            sums[3, r] += np.log(product)
            product = 1.0
    return sums


@compiled
def solve(values: Floats, gain: Floats, precision: Floats, correlation: Floats) -> Floats:
    """Multiply `values` by the inverse of the errors' covariance."""
    solution, mean, adjoint = np.empty(len(values)), 0.0, 0.0
    for i in range(len(values)):
        solution[i] = values[i] - correlation[i] * mean
        mean = (1 - gain[i]) * correlation[i] * mean + gain[i] * values[i]
    for i in range(len(values) - 1, -1, -1):
        scaled = solution[i] * precision[i]
        solution[i] = scaled + gain[i] * adjoint
        adjoint = (1 - gain[i]) * correlation[i] * adjoint - correlation[i] * scaled
    return solution


@compiled
def by_record(values: Floats, curves: Floats, record: Ints, records: int) -> Floats:
    """Sum `values` times `curves`, (sample, curve), over each record, to (record, curve)."""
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
def by_sample(amplitudes: Floats, curves: Floats, record: Ints) -> Floats:
    """Apply the transpose of `by_record`."""
    values = np.empty(len(record))
    for i in range(len(record)):
        total = 0.0
        for c in range(curves.shape[1]):
            total += amplitudes[record[i], c] * curves[i, c]
        values[i] = total
    return values


@compiled
def simulate(noise: Floats, ar_variance: Floats, correlation: Floats) -> Floats:
    """Turn standard normal `noise` into the AR(1) process."""
    values, last = np.empty(len(noise)), 0.0
    for i in range(len(noise)):
        values[i] = last = (
            correlation[i] * last + np.sqrt(ar_variance[i] * (1 - correlation[i] ** 2)) * noise[i]
        )
    return values
