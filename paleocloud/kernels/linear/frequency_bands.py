"""Running means, the slow and fast parts of a prior, and what each sample of a record stands for."""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.linear.posteriors import Realisation


def window_sums(values: Floats, window: int) -> Floats:
    """Centred sums along the first axis, of whatever lies within the series."""
    return scipy.ndimage.correlate1d(values, np.ones(window), axis=0, mode="constant")


def running_mean(values: Floats, window: int, weights: Floats | None = None) -> Floats:
    """Of the values present in each window; NaN where there are none."""
    weights = np.nan_to_num(~np.isnan(values) * (1.0 if weights is None else weights))
    total = window_sums(weights, window)
    return window_sums(weights * np.nan_to_num(values), window) / np.where(total > 0, total, np.nan)


def filters(runs: Sequence[range], step: int, window: int) -> list[sparse.csr_array]:
    """What turns a prior's anomalies, (row, time), into covariance roots of its slow part and, if
    `window` is longer than `step`, its fast part. Both are in time steps of the prior's `runs`."""

    def means(starts: Ints, length: int) -> sparse.csr_array:
        rows = (starts[:, None] + np.arange(length)).ravel()
        columns = np.repeat(np.arange(len(starts)), length)
        return sparse.csr_array(
            (np.full(len(rows), 1 / length), (rows, columns)), (runs[-1].stop, len(starts))
        )

    def starts(stride: int) -> Ints:
        return np.concatenate([np.arange(run.start, run.stop - window + 1, stride) for run in runs])

    # Windows that nearly coincide add columns and no information.
    parts = [means(starts(max(window // 4, 1)), window)]
    if window > step:
        parts.append(means(starts(step) + (window - step) // 2, step) - means(starts(step), window))
    return [part / np.sqrt(max(part.shape[1] - 1, 1)) for part in parts]


def offsets(
    terms: Iterable[tuple[Floats, Realisation]], free: Ints, biases: Floats
) -> tuple[Floats, Floats]:
    """The generalised least-squares constants of the `free` records, (case, free record), for each
    case of the others' known `biases`, (case, record); and their covariance, which is NaN on the
    diagonal for a record without data.

    Each of `terms` is the covariance of the records' signal and some independent steps' data.
    """
    precision, linear = np.zeros((len(free), biases.shape[1])), np.zeros(len(free))
    for covariance, data in terms:
        for has, noise, at in data.patterns():
            if not (seen := has[free]).any():
                continue
            columns = np.eye(len(has))[np.ix_(has, free[seen])]
            solved = cho_solve(cho_factor(covariance[np.ix_(has, has)] + np.diag(noise)), columns)
            precision[np.ix_(seen, has)] += len(at) * solved.T
            linear[seen] += data.values[at][:, has].sum(axis=0) @ solved
    unseen = np.diag(precision[:, free]) == 0
    covariance = np.linalg.inv(precision[:, free] + np.diag(unseen))
    constants = (linear - biases @ precision.T) @ covariance
    covariance[unseen, unseen] = np.nan
    return constants, covariance


def spans(years: Floats, record: Ints, resolution: Floats) -> tuple[Floats, Floats]:
    """The years before and after each sample that it stands for: half way to its neighbours, but no
    further than its record's `resolution`, since a longer gap is a hiatus. Samples are in order."""
    usual = np.nan_to_num(resolution)[record]
    gaps = np.where(np.diff(record) == 0, np.diff(years), np.nan)
    before, after = (
        np.where(np.isnan(g), usual, g) for g in (np.append(np.nan, gaps), np.append(gaps, np.nan))
    )
    return np.minimum(before / 2, usual), np.minimum(after / 2, usual)
