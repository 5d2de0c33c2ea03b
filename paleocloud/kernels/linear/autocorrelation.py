"""The autocorrelation of errors, which decides how far a period's mean averages them away.

If the climate and the records' errors share one correlation C in time, updating step by step is
still exact, and the error of a sum over steps with weights w has wᵀ C w times one step's variance.
"""

import numpy as np
import scipy
from scipy.linalg import matmul_toeplitz

from paleocloud.kernels.arrays import Floats, ratio


def correlation_by_lag(series: Floats) -> Floats:
    """About zero, pooled over the columns of (step, column), and over the pairs of steps present."""
    size = scipy.fft.next_fast_len(2 * len(series))
    values, squares, present = (
        scipy.fft.rfft(np.nan_to_num(terms), size, axis=0)
        for terms in (series, series**2, 1.0 * ~np.isnan(series))
    )
    products, earlier, later = (
        scipy.fft.irfft((a.conj() * b).sum(axis=1), size)[: len(series)]
        for a, b in ((values, values), (squares, present), (present, squares))
    )
    paired = np.minimum(earlier, later) > 1e-9 * earlier[0]
    return ratio(products * paired, np.sqrt(earlier * later * paired)).clip(-1, 1)


def variance_of_sum(weights: Floats, correlation: Floats) -> float:
    """wᵀ C w."""
    return float(weights @ matmul_toeplitz(correlation, weights))
