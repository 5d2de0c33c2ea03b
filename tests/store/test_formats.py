"""A store of each format version keeps opening. The fixtures hold results on synthetic data."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import paleocloud
from paleocloud.store import results, runs


@pytest.mark.parametrize("version", range(1, runs.FORMAT_VERSION + 1))
def test_a_store_of_each_version_opens_whole_and_is_reported(version, tmp_path, cli):
    store = tmp_path / "paleocloud-store"
    shutil.unpack_archive(
        Path(__file__).parents[1] / f"fixtures/store-v{version}.tar.xz", store, filter="data"
    )
    assert results.names(str(store)) == ["ensemble", "kalman", "time-slice"]
    for name in results.names(str(store)):
        result = paleocloud.open_result(store, name).load()
        (path,) = store.glob(f"results/{name}/*.zarr")
        xr.testing.assert_equal(result, xr.open_zarr(path))
        assert result.attrs["format_version"] == version
        assert [
            cli(*line)[0]
            for line in (("show", name), ("report", name), ("export", name, f"{name}.nc"))
        ] == [0] * 3
    draws = paleocloud.open_result(store, "time-slice", group="posterior")["sst"]
    np.testing.assert_allclose(draws.mean(["chain", "draw"]), result["sst_mean"], rtol=1e-5)
