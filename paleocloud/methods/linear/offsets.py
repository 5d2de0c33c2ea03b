"""The offsets of anomaly records without `calibrate`. This runs on a worker.

    d[t] = o + b + H x[t] + e[t]

The innovations `d` of different steps are independent given the offsets `o`, which have a flat prior,
so those have a generalised least-squares posterior. Each realisation draws them from it, given its own
shared errors `b`. The mixture of the realisations is then the posterior with `o` integrated out.
"""

from dataclasses import replace

import numpy as np

from paleocloud.kernels import sphere
from paleocloud.kernels.bootstrap import blocks, generator
from paleocloud.kernels.linear import frequency_bands
from paleocloud.methods.linear.innovations import Innovations
from paleocloud.methods.linear.realisations import standard_draws
from paleocloud.methods.linear.updates import priors_of

_OFFSET_STREAM = 9
_STEPS_AT_ONCE = 1000  # bounds the memory


def with_drawn_offsets(innovations: Innovations) -> Innovations:
    setup, places = innovations.setup, innovations.places
    free = np.flatnonzero(innovations.records["offset"])
    if setup.settings.calibrate or not free.size:
        return innovations
    half_width_km = setup.scheme.localisation_km
    taper = sphere.taper(places, places, half_width_km) if half_width_km else 1.0
    terms = (
        (root @ root.T * taper, data)
        for block in blocks(len(setup.steps), _STEPS_AT_ONCE)
        for root, data in priors_of(innovations, block)
    )
    offsets, covariance = frequency_bands.offsets(terms, free, innovations.biases)
    if setup.realisations > 1:
        noise = standard_draws(generator(setup.seed, _OFFSET_STREAM), offsets[1:].shape)
        seen = np.isfinite(np.diag(covariance))
        offsets[1:, seen] += noise[:, seen] @ np.linalg.cholesky(covariance[np.ix_(seen, seen)]).T
    biases = innovations.biases.copy()
    biases[:, free] = offsets
    return replace(innovations, biases=biases)
