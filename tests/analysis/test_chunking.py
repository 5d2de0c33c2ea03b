"""However a reconstruction is cut up, its numbers are the same. Inputs are synthetic."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import paleocloud
from paleocloud.analysis import eofs
from paleocloud.cluster.runner import Runner
from paleocloud.kernels import eofs as kernel
from paleocloud.methods.linear import chunking
from paleocloud.prepare.fields import field as field_module
from paleocloud.prepare.fields.arrays import field_from_array
from paleocloud.prepare.fields.field import Field
from tests import synthetic
from tests.analysis.test_linear import FIELD, records

SETTINGS = {
    "realisations": {"method": "kalman", "proxy_fraction": 0.7, "realisations": 3, "members": 2},
    "localised": {"method": "kalman", "localisation_km": 4000, "field": ["sst", "sss"], "reference_years": [1002, 1006], "indices": {"nino": "nino34"}},
    "calibrated": {"modes": 5, "calibrate": True},
}  # fmt: skip


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
def test_smaller_chunks_change_nothing_and_the_copy_equals_the_maps(
    settings, tmp_path, monkeypatch
):
    FIELD.to_netcdf(tmp_path / "sst.nc")
    synthetic.yearly_field(1, 40, lon=synthetic.LON[:7], name="sss").to_netcdf(tmp_path / "sss.nc")
    records().drop(columns="index").to_csv(tmp_path / "p.csv", index=False)
    study = {
        "name": "cut",
        "fields": {
            name: {"path": tmp_path / f"{name}.nc"} for name in settings.get("field", ["sst"])
        },
        "proxies": {"path": tmp_path / "p.csv"},
        "reconstruct": settings,
    }
    whole = paleocloud.run(study, tmp_path, prefect=False, report=False)
    for name, value in {"LARGE_VALUES": 0, "PRIOR_VALUES": 40 * 25, "_READ_BYTES": 1100, "_READ_REQUESTS": 2, "STEPS_A_CHUNK": 3}.items():  # fmt: skip
        monkeypatch.setattr(chunking, name, value)
    read, stored = Counter(), Field.stored
    monkeypatch.setattr(Field, "stored", lambda own, rows: read.update((own.name, r) for r in range(rows.start, rows.stop)) or stored(own, rows))  # fmt: skip
    cut = paleocloud.run(study, tmp_path, prefect=False, report=False)
    result, series = cut.open(), paleocloud.open_result(tmp_path, "cut", group="series").load()
    xr.testing.assert_allclose(result, whole.open(), rtol=1e-9, atol=1e-11)
    xr.testing.assert_identical(series, result[list(series)].drop_attrs(deep=False))
    (steps, *cells), (longer, *fewer) = (
        own["sst_sd"].encoding["chunks"] for own in (result, series)
    )
    assert (steps < longer < 8, cells, fewer) == (True, [2, 11], [1, 11])
    assert "modes" in settings or max(read.values()) == 2  # at the records, and for the maps
    assert "amplitude" not in series
    for gone, wanted in (("series/sst_mean", {"year": 3}), ("sst_sd", {"lat": 2, "lon": [5, 1]})):
        shutil.rmtree(Path(cut.url, gone, "c"))  # each is read from the copy that suits it
        name = gone.removeprefix("series/")
        xr.testing.assert_equal(cut.open()[name].isel(wanted), series[name].isel(wanted))


@pytest.mark.parametrize(("steps", "dense"), [(40, 1000), (60, 0), (90, 1000), (90, 0)])
def test_eofs_in_blocks_equal_the_singular_vectors(steps, dense, monkeypatch):
    monkeypatch.setattr(field_module, "TILE_BYTES", 3000)
    monkeypatch.setattr(kernel, "_DENSE_SIZE", dense)
    given = synthetic.yearly_field(steps=steps)
    x, _, _, area = synthetic.as_matrix(given)
    weighted = np.sqrt(area)[:, None] * (x - x.mean(axis=1, keepdims=True))
    _, singular, vectors = np.linalg.svd(weighted)
    modes = eofs.leading(field_from_array("sst", given), 4, Runner())
    np.testing.assert_allclose(modes.variances, singular[:4] ** 2 / (steps - 1), rtol=1e-6)
    np.testing.assert_allclose(modes.total, (singular**2).sum() / (steps - 1), rtol=1e-6)
    signs = np.sign(np.sqrt(area) @ weighted @ vectors[:4].T)
    np.testing.assert_allclose(modes.amplitudes, vectors[:4].T * signs, atol=1e-6)
