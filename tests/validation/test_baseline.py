"""The baseline and the skill of cross-validation, on synthetic innovations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from paleocloud.observations.records import Records
from paleocloud.validation.baseline import baseline_crps
from paleocloud.validation.cross_validation import skill

CRPS_OF_A_NORMAL = 1 / np.sqrt(np.pi)  # its mean under a right forecast, for an sd of 1


def mean_crps(innovation, kinds, unit=1.0):
    """Of records with one value each, a prior variance of 1 and a stated error of 0.5."""
    count = len(innovation)
    table = pd.DataFrame({"record": np.arange(count), "innovation": unit * innovation}).assign(
        prior_variance=unit**2, error_variance=unit**2 / 4, slope=1.0, centred=False
    )
    columns = {
        "field": np.zeros(count, int),
        "kind": np.resize(np.array(kinds, object), count),
        "other_season": np.full(count, "", object),
    }
    records = Records(xr.Dataset({key: ("record", values) for key, values in columns.items()}))
    return baseline_crps(table, records, np.full(count, unit)).mean() / unit


@pytest.mark.parametrize("unit", [1, 1e-6, 365])
def test_the_baseline_finds_each_kinds_bias_and_spread_in_any_units(unit):
    noise = np.random.default_rng(0).standard_normal(6000)
    innovation = np.resize([5, -2], 6000) + np.resize([3, 0.4], 6000) * noise
    expected = (3 + 0.4) / 2 * CRPS_OF_A_NORMAL
    assert mean_crps(innovation, ["UK37", "TEX86"], unit) == pytest.approx(expected, rel=0.03)


def test_a_few_records_get_no_bias():
    """The best normal about zero for a value of 5 has the CRPS 0.595 × 5."""
    assert mean_crps(np.full(4, 5.0), ["UK37"]) == pytest.approx(2.975, rel=0.01)


def test_records_in_other_units_count_alike_in_the_skill():
    scores, baselines, scales = np.array([[1, 300], [2, 400], [2, 400]])
    assert skill(scores, baselines, scales) == pytest.approx(1 - (0.5 + 0.75) / 2)
