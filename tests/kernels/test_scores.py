import numpy as np
import pytest
from scipy import integrate, stats

from paleocloud.kernels import scores


def test_crps_is_the_integral_that_defines_it():
    exact = sum(
        integrate.quad(lambda x, s=s: (stats.norm.cdf(x, 1, 2) - s) ** 2, *ends)[0]
        for s, ends in ((0, (-30, 2.5)), (1, (2.5, 30)))
    )
    assert scores.normal_crps(np.array(2.5), 1, np.array(2.0)) == pytest.approx(exact)
    assert scores.sample_crps(
        2.5, stats.norm.ppf(np.arange(0.5, 4000) / 4000, 1, 2)
    ) == pytest.approx(exact, rel=1e-3)
