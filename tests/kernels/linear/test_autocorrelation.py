"""Correlations in time, against sums over pairs of steps."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from paleocloud.kernels.linear import autocorrelation


def test_the_correlation_is_that_of_the_pairs_present_and_zero_without_any():
    rng = np.random.default_rng(0)
    series = np.where(rng.random((12, 3)) < 0.3, np.nan, 1 + rng.normal(size=(12, 3)))
    series[-1] = np.nan
    expected = np.zeros(12)
    for lag in range(11):
        a, b = series[: 12 - lag], series[lag:]
        if (both := ~np.isnan(a * b)).any():
            expected[lag] = a[both] @ b[both] / np.linalg.norm(a[both]) / np.linalg.norm(b[both])
    np.testing.assert_allclose(autocorrelation.correlation_by_lag(series), expected, atol=1e-9)
    weights = rng.normal(size=12)
    assert autocorrelation.variance_of_sum(weights, expected) == pytest.approx(
        weights @ toeplitz(expected) @ weights
    )
