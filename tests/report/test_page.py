"""What a report and a notebook say and draw, on synthetic data."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import paleocloud
from paleocloud.messages import alike
from paleocloud.methods.kalman import report
from paleocloud.report import page
from tests import small_studies, synthetic


@pytest.fixture(scope="module")
def published(tmp_path_factory, scheduler):
    folder = tmp_path_factory.mktemp("page")
    small_studies.write_inputs(folder)
    rows = pd.read_csv(folder / "proxies.csv")
    rows.loc[rows.name == "S0", ["name", "lat"]] = "<script>$x", 80
    rows.to_csv(folder / "proxies.csv", index=False)
    study = small_studies.study("kalman", folder) | {"validate": {}}
    return paleocloud.run(study, folder / "store", scheduler=scheduler, prefect=False, report=False)


def test_a_notebook_shows_the_change_its_test_and_names_as_text(published):
    result, html = published.open(), published._repr_html_()
    cells, *_, area = synthetic.as_matrix(synthetic.yearly_field())
    change = result.sst_area_mean.values - area @ cells.mean(axis=1)
    low, reach = change.min(), 1.645 * result.sst_area_mean_sd.values[change.argmin()]
    assert f"{low:+.2f} °C (90% interval {low - reach:+.2f} to {low + reach:+.2f})" in html
    assert "mean of 1951–1980 CE" in html
    assert f"hold {float(result.withheld_block_coverage_all):.0%} of the withheld values" in html
    assert "&lt;script&gt;$x" in html
    assert "<script" not in html


def test_maps_are_centred_on_zero_hide_the_land_and_records_are_drawn(published):
    figures, result = published.figures(), published.open()
    under, over, mesh, *_ = figures["sst_maps"].axes[0].collections
    assert mesh.norm.vmin == -mesh.norm.vmax
    assert abs(mesh.get_array()).max() < 5  # the field itself is near 25
    assert over.zorder > mesh.zorder
    assert (over.get_facecolor() == under.get_facecolor()).all()
    first = figures["sst_records"].axes[0]
    record = first.get_title("left").split(",")[0]
    np.testing.assert_allclose(first.lines[1].get_ydata(), result.record_value.sel(record=record))
    assert figures["sst_series"]._repr_png_().startswith(b"\x89PNG")


def test_like_warnings_become_one_line():
    like = [f"sites.csv, row {n}: dropped S{n}: the sea is {n}00 km away." for n in (2, 3, 11)]
    others = ["a.nc: 1 value is odd.", "b.nc: 5 values is odd.", "No units."]
    lines = alike([*like, *others])
    merged = f"{like[0]} Likewise 2 more: row 3: dropped S3; row 11: dropped S11."
    assert lines == {merged: like} | {each: [each] for each in others}


def test_importing_the_package_and_its_results_needs_neither_matplotlib_nor_prefect():
    code = (
        "import sys, paleocloud, paleocloud.report.templates, paleocloud.posterior.record_fit;"
        "paleocloud.Published; print({'matplotlib', 'prefect'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.slow
def test_a_report_of_700_records_is_under_10_mb():
    field = synthetic.yearly_field(lat=np.arange(-87.5, 90, 5), lon=np.arange(2.5, 360, 5))
    rows = synthetic.site_table(count=700).merge(pd.DataFrame({"year": range(1500, 1900)}), "cross")
    rows = rows.assign(value=np.random.default_rng(0).normal(25, 1, len(rows)), sd=1, units="degC")
    result = paleocloud.reconstruct_kalman(field, rows)
    result.attrs |= {"title": "many", "run_id": "", "study": "{}", "inputs": json.dumps({})}
    assert 1e6 < len(page.render(result, report).encode()) < 1e7
