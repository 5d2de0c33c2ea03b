"""The numbers on the explorer's page, against the store, without a browser. Inputs are synthetic."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bokeh import events
from bokeh.document import Document

import paleocloud
from paleocloud.explore.page import Page
from paleocloud.explore.raster import Raster
from paleocloud.kernels.scores import NINETY
from paleocloud.store.publishing import publish
from paleocloud.store.runs import FORMAT_VERSION, Run
from tests import small_studies, synthetic

HOSTILE = '=<img src="x">$$x$$'


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder, field = tmp_path_factory.mktemp("explore"), synthetic.yearly_field()
    small_studies.write_inputs(folder)
    rows, sites = (
        pd.read_csv(folder / name).assign(name=lambda table: HOSTILE + table["name"])
        for name in ("proxies.csv", "sites.csv")
    )
    rows = rows.query("not (name.str.endswith('S1') and age == 2000)")
    rows.to_csv(folder / "proxies.csv", index=False)
    checks = {"realisations": 5, "random_networks": 3}
    for name, result in {
        "kalman": paleocloud.reconstruct_kalman(field, rows),
        "reduced-space": paleocloud.reconstruct_reduced_space(field, rows, modes=4),
        "ensemble": paleocloud.design_ensemble(
            field, sites, snr=1, count=3, realisations=0, validate=checks
        ),
        "reduced-design": paleocloud.design_reduced_space(
            field, sites, error=0.5, count=3, modes=5
        ),
    }.items():
        result.attrs["format_version"] = FORMAT_VERSION
        publish(Run.new(f"{folder}/store", name), result, f"{folder}/arrays")
    return folder / "store"


class Shown:
    def __init__(self, store, name=None):
        self.document = Document()
        Page(self.document, str(store), name)

    def __getitem__(self, name):
        return self.document.get_model_by_name(name)

    def image(self, name):
        return self[f"{name} image"].data["image"][0]

    def tap(self, lon, lat):
        self["map 0"]._trigger_event(events.Tap(self["map 0"], x=lon, y=lat))

    def saved(self, what):
        self[f"save {what}"]._trigger_event(events.ButtonClick(self[f"save {what}"]))
        return pd.read_csv(io.StringIO(self[f"{what} file"].data["text"][0]))


def test_a_reconstructions_numbers_are_the_stores(store):
    page, result = Shown(store, "kalman"), paleocloud.open_result(store, "kalman").load()
    page["step"].value = 2
    at = result.sel(age=2000)
    for i, expected in enumerate([at.sst_mean, at.sst_sd, at.sst_mean - result.sst_reference]):
        page["quantity"].active = i
        np.testing.assert_allclose(page.image("map 0"), expected, atol=1e-5)
    assert page["map 0"].title.text.text == "change in sst (°C), 2,000 BP"
    assert [name[-2:] for name in page["records"].data["name"]] == ["S0", "S2", "S3", "S4", "S5"]
    page["quantity"].active = 0
    saved = page.saved("map").set_index(["lat", "lon"])["sst_mean"]
    np.testing.assert_allclose(saved, at.sst_mean.to_series().dropna(), rtol=1e-6)

    page.tap(synthetic.LON[5] + 3, synthetic.LAT[2] - 3)
    cell = result.isel(lat=2, lon=5)
    np.testing.assert_allclose(page["cell 0"].data["high"], cell.sst_mean + NINETY * cell.sst_sd)
    assert f"2,000 BP: {cell.sst_mean.values[2]:.2f} °C" in page["cell readout"].text

    page["records"].selected.indices = [1]
    rows = pd.read_csv(store.parent / "proxies.csv").query("name.str.endswith('S2')")
    near = result.sel(lat=rows["lat"].iloc[0], lon=rows["lon"].iloc[0], method="nearest")
    record = page.saved("record")
    np.testing.assert_allclose(record["value"], rows["value"], rtol=1e-6)
    np.testing.assert_allclose(record["fit"], near.sst_mean, rtol=1e-6)
    assert record["record"][0] == f"'{HOSTILE}S2"
    assert page["record readout"].text.startswith("=&lt;img src=&quot;x&quot;&gt;")
    assert page["record readout"].disable_math


def test_two_runs_are_shown_with_their_difference(store):
    page = Shown(store, "kalman")
    page["compare with"].value = "reduced-space"
    page["quantity"].active, page["step"].value = 0, 3
    a, b = (paleocloud.open_result(store, n).sst_mean[3] for n in ("kalman", "reduced-space"))
    np.testing.assert_allclose(page.image("difference"), a - b, atol=1e-5)
    np.testing.assert_allclose(
        page.saved("map")["a_less_b"], (a - b).to_series().dropna(), atol=1e-5
    )
    page["compare with"].value = "ensemble"
    assert "cannot be compared" in page["fault"].text


def test_a_designs_slider_sets_the_networks_size(store):
    page, a = Shown(store, "ensemble"), paleocloud.open_result(store, "ensemble")
    page["size"].value = 2
    assert page["ranking 0"].data["site"] == a["site"].values[:2].tolist()
    assert (
        f"{a['held_out_variance_explained'].values[1]:.1%} on verification years"
        in page["design readout"].text
    )
    assert page.saved("sites")["site"].tolist() == [f"'{name}" for name in a["site"].values[:2]]
    page["compare with"].value = "reduced-design"
    less = (
        a["variance_explained"] - paleocloud.open_result(store, "reduced-design").variance_explained
    )
    np.testing.assert_allclose(page.saved("skill")["variance_explained_a_less_b"][1:], less)


def test_only_the_chunks_shown_are_read_and_over_http_too(store, tmp_path, web):
    shutil.copytree(store, tmp_path / "store")
    (root,) = (tmp_path / "store/results/kalman").glob("*.zarr")
    for chunk in (root / "sst_sd/c").rglob("*"):
        if chunk.is_file():
            chunk.write_bytes(b"damaged")
    page = Shown(f"{web}/store", "kalman")
    page["step"].value = 1
    assert page["study"].options == ["ensemble", "kalman", "reduced-design", "reduced-space"]
    assert not page["fault"].text
    page["quantity"].active = 1
    assert "cannot be read" in page["fault"].text


@pytest.mark.parametrize("version", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_results_of_earlier_formats_are_shown(version, tmp_path):
    archive = Path(__file__).parents[1] / f"fixtures/store-v{version}.tar.xz"
    shutil.unpack_archive(archive, tmp_path, filter="data")
    page = Shown(tmp_path)
    for name in ("time-slice", "kalman"):
        page["study"].value = name
        page["quantity"].active = 1
        sd = paleocloud.open_result(tmp_path, name).sst_sd
        np.testing.assert_allclose(page.image("map 0"), sd[0] if sd.ndim > 2 else sd, rtol=1e-6)
        assert "does not hold its records" in page["record note"].text


def test_the_browser_can_name_nothing_outside_the_store(store, tmp_path):
    page = Shown(store)
    for name in ("../results/kalman", "kalman/../../kalman"):
        page["study run"].value = name
        assert page["fault"].text
        assert not page["body"].children
    assert "No results in" in Shown(tmp_path)["fault"].text


def test_any_grids_pixels_show_the_nearest_cell_and_nothing_far_from_all():
    row, column = np.indices((6, 8))
    lat, lon = 2.0 * row + column, 170.0 + 3 * column  # sheared, and across the date line
    coords = {"lat": (("y", "x"), lat), "lon": (("y", "x"), (lon + 180) % 360 - 180)}
    sheared = xr.DataArray(lat, coords, ("y", "x"))
    for like in (sheared, sheared.stack(station=["y", "x"], create_index=False)):
        raster = Raster.of(like)
        found = [
            raster.cell_at(raster.view.x(x), y) for x, y in zip(lon.flat, lat.flat, strict=True)
        ]
        assert found == list(range(48))
        assert raster.cell_at(170, 17) == -1
