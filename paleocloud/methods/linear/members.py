"""Posterior members under `calibrate = true`, as errors of the mean: (member, step, row).

They are joint draws. The patterns' coefficients come from the smoother, and what those leave of the slow
bands from its prior. The fast band is drawn anew in each step, by Matheron's rule.
"""

import numpy as np

from paleocloud.kernels.arrays import Floats
from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.linear.posteriors import Localised, Realisation
from paleocloud.kernels.linear.smoother import ar1_series
from paleocloud.methods.linear.smoothing import Smoothed

_SLOW_STREAM, _FAST_STREAM = 10, 11


def of_slow_bands(smoothed: Smoothed, terms: list[Floats], mean: Floats, block: range) -> Floats:
    """`terms` are the rows', as `Patterns.terms` gives them, and `mean` is their slow mean."""
    patterns, windows = smoothed.patterns, smoothed.model.windows
    in_time = windows.interpolation(block).toarray() - patterns.reference
    loadings, roots, members = np.hstack(terms[0::3]), terms[1::3], []
    for number, coefficients in enumerate(smoothed.errors):
        rng = generator(patterns.innovations.setup.seed, _SLOW_STREAM, number)
        error = in_time @ coefficients @ loadings.T
        for band, root in zip(smoothed.model.slow, roots, strict=True):
            normal = rng.standard_normal((windows.knots, root.shape[1]))
            series = ar1_series(normal, np.full(windows.knots - 1, band.autocorrelation))
            error += in_time @ series @ root.T
        members.append(error + smoothed.model.slow[0].scaling_error * rng.normal() * mean)
    return np.array(members)


def of_fast_band(
    records: tuple[Floats, Floats, Floats | float],
    root: Floats,
    cross: Floats,
    block: range,
    count: int,
    seed: int,
) -> Floats:
    """`records` are their root, error variances and taper, and `cross` the rows' covariance with them."""
    observed, noise, taper = records
    size = (count, sum(observed.shape))
    normal = np.stack(
        [generator(seed, _FAST_STREAM, step).standard_normal(size) for step in block], 1
    )
    of_errors, of_prior = np.split(normal, [len(observed)], axis=-1)
    simulated = (of_prior @ observed.T + of_errors * np.sqrt(noise)).reshape(-1, len(observed))
    solver = Localised(observed, [Realisation(simulated, np.tile(noise, (count, 1)))], taper)
    return of_prior @ root.T - solver.moments(root, [cross]).mean.reshape(count, len(block), -1)
