"""The error model of records in the field's units, from the records themselves. This runs on a worker."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import matmul_toeplitz

from paleocloud.kernels.arrays import Bools, Floats, ratio
from paleocloud.kernels.bootstrap import spread_over
from paleocloud.kernels.linear import prior_inflation
from paleocloud.kernels.linear.error_inflation import VarianceCorrection
from paleocloud.kernels.linear.posteriors import Realisation
from paleocloud.methods.linear.bands import FrequencyBand, prior_bands
from paleocloud.methods.linear.error_model import ErrorModel, FastModel, Split
from paleocloud.methods.linear.fit_slow_bands import SlowFit
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.observations.preparing import any_spelling

_MOST_SOLVES, _MOST_RECORDS = 24, 300  # six variances need no more data than this


def fit_on_records(
    innovations: Innovations, seen: Bools | None = None, like: ErrorModel | None = None
) -> ErrorModel:
    """Only the records `seen` choose the parameters. The Matérn ranges may be those of a model `like` it."""
    setup, count = innovations.setup, len(innovations.signal)
    seen = np.ones(count, bool) if seen is None else seen
    (slow, *fast), window = prior_bands(innovations, setup.steps.step)
    archive = pd.factorize(any_spelling(innovations.records["archive"]))[0]
    split = Split.of(innovations, [slow, *fast], window, range(len(setup.steps)))
    # A transient prior's own slow changes may be wrong, so their patterns belong to the long band.
    fit = SlowFit(
        innovations, split, [slow, replace(slow, name="long", running_mean=None)], archive
    )
    model = _with_constant(fit, fit.model({}, seen, like), seen, like.slow[-1] if like else None)
    if not fast:
        return model
    data = split.fast(innovations, fit.means.splines(), range(len(setup.steps)))
    band = _inflated(fit, fast[0], data, 0, seen, like.fast.band if like and like.fast else None)
    fast_model = FastModel(band)
    factor = _sampling_factor(band, innovations, fast_model.with_errors(innovations, data))
    correction = VarianceCorrection(factor=factor, of_means=factor)
    return replace(model, fast=replace(fast_model, correction=correction))


def _with_constant(
    fit: SlowFit, model: ErrorModel, seen: Bools, like: FrequencyBand | None
) -> ErrorModel:
    """The constant band and the offsets' variance, from the means of the records that have no free
    offset. What the other bands and the errors add to those means is known."""
    innovations, errors = fit.innovations, model.errors
    precision = np.nan_to_num(1 / fit.noise)
    weights = ratio(precision, precision.sum(axis=0))

    def of_means(autocorrelation: float) -> Floats:
        return weights.T @ matmul_toeplitz(autocorrelation ** np.arange(len(weights)), weights)

    known = np.diag(errors.red * of_means(errors.autocorrelation).diagonal())
    for band in model.slow:
        root = band.observed(innovations)
        known += root @ root.T * of_means(band.autocorrelation)
    free = innovations.records["offset"] | ~precision.any(axis=0)
    noise = np.where(free, np.nan, ratio(errors.white, precision.sum(axis=0)))
    means = Realisation(np.nansum(weights * fit.means.values, axis=0)[None], noise[None])
    plain = replace(fit.bands[0], name="constant", autocorrelation=1)
    constant = _inflated(fit, plain, means, known, seen, like)
    offsets = np.where(free, np.inf, constant.prior.nugget * innovations.sensitivity**2)
    return replace(model, slow=[*model.slow, constant], errors=replace(errors, offsets=offsets))


def _inflated(
    fit: SlowFit,
    band: FrequencyBand,
    data: Realisation,
    known: Floats | int,
    seen: Bools,
    like: FrequencyBand | None,
) -> FrequencyBand:
    telling = np.flatnonzero(seen & ~np.isnan(data.noise).all(axis=0))
    telling = telling[np.lexsort(fit.innovations.places[telling].T)]
    records = telling[spread_over(len(telling), _MOST_RECORDS)]
    data = data.of(records)
    alike = [at for has, _, at in data.patterns() if has.any()]
    steps = [step for i in spread_over(len(alike), _MOST_SOLVES) for step in alike[i]]
    inflation = prior_inflation.fit(
        fit.network(band).of(records),
        data.at(np.array(steps, int)),
        np.broadcast_to(known, 2 * seen.shape)[np.ix_(records, records)],
        like.prior.range_km if like else None,
    )
    return replace(
        band,
        prior=inflation,
        matern=like.matern if like else prior_inflation.MaternRoot(fit.nodes, inflation.range_km),
        kinds=fit.innovations.kinds.shape[1],
        field_spreads=fit.innovations.field_spreads,
    )


def _sampling_factor(band: FrequencyBand, innovations: Innovations, data: Realisation) -> float:
    """For the prior's sampling error, at the step with the median number of records."""
    present = ~np.isnan(data.noise)
    step = np.argsort(present.sum(axis=1), kind="stable")[len(present) // 2]
    root, gram = band.observed(innovations)[present[step]], band.filter.T @ band.filter
    samples = gram.trace() ** 2 / (gram**2).sum()
    noise = data.noise[step, present[step]]
    return prior_inflation.sampling_factor(root, gram.shape[0], samples, noise)
