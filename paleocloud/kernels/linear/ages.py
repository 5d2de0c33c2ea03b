"""Realisations of the ages of samples."""

from collections.abc import Sequence

import numpy as np

from paleocloud.kernels.arrays import Bools, Floats, Ints

TIME_SCALE = 10  # of an age error down the core, in multiples of its own size; a choice


def draw_years(
    years: Floats,
    sd: Floats,
    record: Ints,
    ensemble: Floats | None,
    streams: Sequence[np.random.Generator],
) -> Floats:
    """(realisation, sample), for samples grouped by record and oldest first.

    A record with an age `ensemble`, (sample, member) and NaN where there is none, takes a member at
    random. Otherwise its errors, of size `sd`, follow an Ornstein-Uhlenbeck process down the core,
    and the ages are put back in order. Independent errors, once sorted, would all but cancel.
    """
    sd = np.nan_to_num(sd)
    errors = np.array([rng.standard_normal(len(years)) for rng in streams])
    choices = np.array([rng.random(record.max() + 1) for rng in streams])
    reach = TIME_SCALE * np.maximum((sd[1:] + sd[:-1]) / 2, 1e-9)
    correlation = np.exp(-abs(np.diff(years)) / reach) * (np.diff(record) == 0)
    for i in np.flatnonzero(correlation > 1e-12):
        errors[:, i + 1] = (
            correlation[i] * errors[:, i] + np.sqrt(1 - correlation[i] ** 2) * errors[:, i + 1]
        )
    drawn = years + sd * errors
    for samples in np.split(np.arange(len(years)), np.flatnonzero(np.diff(record)) + 1):
        members = (
            np.zeros(0, int)
            if ensemble is None
            else np.flatnonzero(np.isfinite(ensemble[samples]).all(axis=0))
        )
        if ensemble is not None and members.size:
            drawn[:, samples] = ensemble[samples][
                :, members[(choices[:, record[samples[0]]] * members.size).astype(int)]
            ].T
        else:
            drawn[:, samples] = np.sort(drawn[:, samples], axis=1)
    return drawn


def binned(
    step: Ints,
    record: Ints,
    values: Floats,
    variances: Floats,
    shape: tuple[int, int],
    *,
    shared_error: Bools | bool = False,
) -> tuple[Floats, Floats]:
    """Inverse-variance means and their variances, (step, record): NaN where there is no sample.

    Samples whose `step` is outside `shape` are left out. In records with a `shared_error`, samples
    in one step are no more precise together than one of them.
    """
    kept = (step >= 0) & (step < shape[0])
    where, weight = step[kept].astype(np.int64) * shape[1] + record[kept], 1 / variances[kept]

    def total(terms: Floats | None) -> Floats:
        return np.bincount(where, terms, shape[0] * shape[1]).reshape(shape).astype(float)

    precision = np.where(total(None) > 0, total(weight), np.nan)
    return total(weight * values[kept]) / precision, np.where(
        shared_error, total(None), 1
    ) / precision
