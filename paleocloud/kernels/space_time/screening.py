"""Records that lie far from their neighbours throughout, which a fitted field would follow and so hide."""

import numpy as np
from scipy.special import ndtri

from paleocloud.kernels import student_t
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.space_time.model import BOUNDARY_MATERN, Model

_GROSS = 4  # robust standard deviations, which a normal error passes once in 16,000 records
_MOST_OUTLIERS = 30  # bounds the cost, as each needs the kriging solved again
_RECORDS_PER_OUTLIER = 5  # the sound records must remain a clear majority
_SET_ASIDE = 1e12  # inflates an outlier's error variance until it has no influence


def outlier_weights(model: Model) -> Floats:
    """Give the Student-t weight of each record's mean, against its kriging from the other records.

    Means are of anomalies from the line between the boundary conditions. Only gross errors get a
    weight under 1, and never a record with a free offset.
    """
    samples, lattice = model.samples, model.lattice
    weights, count = np.ones(len(samples.offset_precision)), np.bincount(samples.record)
    records, first = np.unique(samples.record, return_index=True)
    absolute = samples.offset_precision[records] > 0
    records, cell = records[absolute], samples.cell[first[absolute]]
    if len(records) < _RECORDS_PER_OUTLIER:
        return weights
    start, end = (
        side.members.mean(axis=0)[lattice.rows, lattice.columns][samples.cell]
        for side in (model.start, model.end)
    )
    anomaly = samples.value - start - (end - start) * samples.step / (model.steps - 1)
    anomaly -= _step_medians(anomaly, model)
    mean, noise = (
        np.bincount(samples.record, values)[records] / count[records]
        for values in (anomaly, 1 / samples.precision)
    )
    cells, site = np.unique(cell, return_inverse=True)
    prior = lattice.correlation(lattice.spectrum(*BOUNDARY_MATERN), cells)
    prior *= (model.start.sd**2 + model.end.sd**2) / 4  # the variance of the two boundaries' mean
    scores = _leave_one_out(mean, noise, site, prior)
    scale = max(np.median(scores) / ndtri(0.75), 1)  # the sd that the median absolute score implies
    # A gross error makes its neighbours look wrong too, so each is set aside before the next is judged.
    for _ in range(min(_MOST_OUTLIERS, len(records) // _RECORDS_PER_OUTLIER)):
        if scores[worst := scores.argmax()] < _GROSS * scale:
            break
        weights[records[worst]] = student_t.expected_weights((scores[worst] / scale) ** 2)
        noise[worst] *= _SET_ASIDE
        scores = _leave_one_out(mean, noise, site, prior)
    return weights


def _leave_one_out(mean: Floats, noise: Floats, site: Ints, prior: Floats) -> Floats:
    """Give how many standard deviations each mean is from its prediction by the others."""
    covariance = np.linalg.solve(np.eye(len(prior)) + prior * np.bincount(site, 1 / noise), prior)
    misfit = mean - (covariance @ np.bincount(site, mean / noise))[site]
    return abs(misfit) / np.sqrt(noise - np.diag(covariance)[site])


def _step_medians(anomaly: Floats, model: Model) -> Floats:
    """Give each sample the median of its step, over the records without a free offset."""
    samples = model.samples
    absolute = samples.offset_precision[samples.record] > 0
    by_step = [anomaly[absolute & (samples.step == step)] for step in range(model.steps)]
    return np.array([np.median(part) if len(part) else 0 for part in by_step])[samples.step]
