import json

import numpy as np
import pytest
import xarray as xr

from tests import real_studies


def test_the_hoffman_case_follows_the_published_stack(data, run):
    result = run(real_studies.hoffman(data), report=True)
    assert real_studies.with_hoffmans_stack(result, data) >= 0.97
    assert (
        result.sizes["age"],
        result.sizes["record"],
        (result.record_season == "summer").sum(),
    ) == (151, 104, 19)
    assert "prior is too narrow" in str(json.loads(result.attrs["warnings"]))


@pytest.mark.slow
def test_calibrated_hoffman_holds_its_withheld_records(data, run):
    result = run(real_studies.hoffman(data), "reconstruct.calibrate=true", report=True)
    assert 0.85 <= result.withheld_coverage_all <= 0.95
    assert result.withheld_crps.mean() <= 1.5


def test_lipd_corals_drive_a_kalman_reconstruction_calibrated_on_hadcrut4(data, run):
    proxies = {"path": data / "proxies/lipd/Ocn-*.lpd", "columns": {"value": "d18O"}}
    settings = {
        "method": "kalman",
        "years": [1880, 1990],
        "indices": {"enso": "nino34"},
        "localisation_km": 10000,
    }
    path = data / "fields/hadcrut4-infilled-annual.nc"
    result = run(
        {
            "name": "corals",
            "fields": {"t": {"path": path}},
            "proxies": proxies,
            "reconstruct": settings,
        }
    )
    enso = (
        xr.load_dataarray(path)
        .sel(lat=slice(-5, 5), lon=slice(-170, -120), time=slice("1880", "1990"))
        .mean(["lat", "lon"])
    )
    assert result.record_used.sum() == 5
    assert result.record_slope[["Palmyra" in name for name in result.record.values]] < 0
    assert np.corrcoef(result.t_index[:, 0], enso)[0, 1] > 0.5
