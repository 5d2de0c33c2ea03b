"""Records that lie far from their neighbours throughout, which a fitted field would follow and so hide."""

import numpy as np
from scipy.special import ndtri

from paleocloud.kernels import student_t
from paleocloud.kernels.arrays import Floats, Ints
from paleocloud.kernels.space_time.model import END_ANGLE_DEG, END_RANGE_DEG, Model

_GROSS, _MOST = 4, 30


def level_weights(model: Model) -> Floats:
    """The Student-t weight of each record's mean, against its kriging from the other records.

    Means are of departures from the line between the ends. Only gross errors get a weight
    under 1, and never a record with a free offset.
    """
    samples, lattice = model.samples, model.lattice
    weights, count = np.ones(len(samples.offset_precision)), np.bincount(samples.record)
    records, first = np.unique(samples.record, return_index=True)
    told = samples.offset_precision[records] > 0
    records, cell = records[told], samples.cell[first[told]]
    if len(records) < 5:
        return weights
    start, end = (
        side.members.mean(axis=0)[lattice.rows, lattice.columns][samples.cell]
        for side in (model.start, model.end)
    )
    departure = samples.value - start - (end - start) * samples.step / (model.steps - 1)
    departure -= _step_medians(departure, model)
    mean, noise = (
        np.bincount(samples.record, each)[records] / count[records]
        for each in (departure, 1 / samples.precision)
    )
    cells, place = np.unique(cell, return_inverse=True)
    prior = lattice.correlation(lattice.spectrum(END_RANGE_DEG, END_ANGLE_DEG), cells)
    prior *= (model.start.sd**2 + model.end.sd**2) / 4
    scores = _left_out(mean, noise, place, prior)
    scale = max(np.median(scores) / ndtri(0.75), 1)
    # A gross error makes its neighbours look wrong too, so each is set aside before the next is judged.
    for _ in range(min(_MOST, len(records) // 5)):
        if scores[worst := scores.argmax()] < _GROSS * scale:
            break
        weights[records[worst]] = student_t.expected_weights((scores[worst] / scale) ** 2)
        noise[worst] *= 1e12
        scores = _left_out(mean, noise, place, prior)
    return weights


def _left_out(mean: Floats, noise: Floats, place: Ints, prior: Floats) -> Floats:
    """How many standard deviations each mean is from its prediction by the others."""
    covariance = np.linalg.solve(np.eye(len(prior)) + prior * np.bincount(place, 1 / noise), prior)
    misfit = mean - (covariance @ np.bincount(place, mean / noise))[place]
    return abs(misfit) / np.sqrt(noise - np.diag(covariance)[place])


def _step_medians(departure: Floats, model: Model) -> Floats:
    """At each sample: the median of its step, over the records without a free offset."""
    samples = model.samples
    told = samples.offset_precision[samples.record] > 0
    each = [departure[told & (samples.step == step)] for step in range(model.steps)]
    return np.array([np.median(own) if len(own) else 0 for own in each])[samples.step]
