"""The loops of a `Marginal`, each in one pass over its arrays."""

import numba
import numpy as np

from paleocloud.kernels.arrays import Floats, Ints


@numba.njit(cache=True, nogil=True, error_model="numpy")
def summed(
    ensemble: Floats,
    factor: Floats,
    small: Floats,
    blend: Floats,
    sd: Floats,
    offset: Floats,
    variable: Ints,
    noise: Floats,
) -> Floats:
    """The lower triangle of `ensemble` scaled by `factor`, plus the `blend` of the `small`
    correlations scaled by `sd`, plus each `variable`'s row of `offset`, plus a diagonal of `noise`.
    The rest is left unset."""
    size = len(noise)
    total = np.empty((size, size))
    for i in range(size):
        row, block, shared = total[i], ensemble[i], offset[variable[i]]
        for j in range(i + 1):
            row[j] = factor[i] * factor[j] * block[j] + shared[j]
        for k in range(len(blend)):
            block, scale = small[k, i], blend[k] * sd[i]
            for j in range(i + 1):
                row[j] += scale * sd[j] * block[j]
        row[i] += noise[i]
    return total


@numba.njit(cache=True, nogil=True, error_model="numpy")
def by_site(
    columns: Floats, precision: Floats, site: Ints, sites: int
) -> tuple[Floats, Floats, Floats, float]:
    """Each site's precision and weighted mean of `columns`, (record, column); the records' whitened
    residuals about those; and half the log determinant of the residuals' precision."""
    records, count = columns.shape
    total, means, within = np.zeros(sites), np.zeros((sites, count)), np.empty((records, count))
    log_det = 0.0
    for r in range(records):
        total[site[r]] += precision[r]
        log_det += np.log(precision[r])
    for s in range(sites):
        log_det -= np.log(total[s])
    for r in range(records):
        for c in range(count):
            means[site[r], c] += precision[r] / total[site[r]] * columns[r, c]
    for r in range(records):
        for c in range(count):
            within[r, c] = (columns[r, c] - means[site[r], c]) * np.sqrt(precision[r])
    return total, means, within, log_det / 2
