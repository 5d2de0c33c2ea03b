import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from paleocloud.kernels.convergence import rhat_and_ess


@pytest.mark.parametrize(("chains", "length"), [(4, 1000), (2, 51), (3, 4), (2, 9), (1, 41)])
def test_both_diagnostics_are_those_of_arviz(chains, length):
    """For sticky, antithetic and drifting chains, and for ones full of ties."""
    noise = np.random.default_rng(0).normal(size=(5, 4, chains, length))
    series = [lfilter([1], [1, -r], x) for r, x in zip((-0.8, 0, 0.5, 0.95, 1), noise, strict=True)]
    draws = np.concatenate([*series, *np.round(series)])
    compared = draws if chains > 1 else draws[:, 0, :-1].reshape(len(draws), 2, -1)
    with np.errstate(invalid="ignore"):
        expected = array_stats.rhat(compared), array_stats.ess(compared)
    np.testing.assert_allclose(rhat_and_ess(np.moveaxis(draws, 0, -1)), expected, rtol=1e-9)


def test_what_is_missing_constant_or_too_short_has_no_diagnostics():
    draws = np.random.default_rng(0).normal(size=(2, 20, 3))
    draws[0, 3, 0], draws[..., 1] = np.nan, 7
    np.testing.assert_equal(np.isnan(rhat_and_ess(draws)), [[True, True, False]] * 2)
    assert np.isnan(rhat_and_ess(draws[:, :3])).all()
    assert np.isnan(rhat_and_ess(draws[..., :2])).all()
