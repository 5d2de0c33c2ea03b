import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import paleocloud
from paleocloud.pipeline import steps
from paleocloud.store import files
from tests import synthetic


def python(code, *args, cwd=None):
    done = subprocess.run(
        [sys.executable, *code, *args], capture_output=True, text=True, cwd=cwd, timeout=200
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_demo_runs_through_prefect_and_opens_without_paleocloud(command):
    done = command("demo", "--json")
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    assert "Starting the Prefect flow" in done.stderr
    assert "Traceback" not in done.stderr
    assert "Galapagos" in Path(answer["report"]).read_text()
    code = (
        "import sys, xarray; sys.modules['paleocloud'] = None; r = xarray.open_zarr(sys.argv[1]); "
        "print(r.site.values[0], r.sizes['pick'], r.sizes['candidate'], r.attrs['form'])"
    )
    assert (
        python(["-W", "error::UserWarning", "-c", code], answer["url"])
        == "Isl. del Coco 25 95 site-space\n"
    )


def test_importing_paleocloud_loads_neither_prefect_nor_matplotlib():
    code = (
        "import sys; from paleocloud import *; print({'prefect', 'matplotlib'} & set(sys.modules))"
    )
    assert python(["-c", code]) == "set()\n"


def test_a_script_without_a_main_guard_runs_once(study):
    script = study.with_name("script.py")
    script.write_text(
        "import paleocloud\nprint('top')\npaleocloud.run('study.toml', prefect=False, report=False, workers=1)"
    )
    assert python([script], cwd=study.parent) == "top\n"


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("fields.sst.path=sts.nc", "no such file. Did you mean 'sst.nc'"),
        ("fields.sst.path=study.toml", "neither netCDF nor Zarr"),
        ("fields.sst.variable=tos", "no variable 'tos'"),
        ("design.snrr=1", "Did you mean 'snr'"),
        ("sites.path=swapped.csv", "swapped"),
        ("fields.sst.region={lat=[60, 70]}", "is empty"),
        ("fields.sst.region={lat=[-26, -24], lon=[120, 145]}", "is empty"),
        ('design.target={field="sst", mean_over={lat=[60, 70]}}', "is empty"),
        ("fields.sst.years=[1800, 1850]", "the data run from 1951 to 1980"),
        ("design.sample_size=99", "more than the 30 time steps"),
        ("design.proxy_model=coral-d18o", "no sss"),
        ("design.realisations=10_000_000_000", "GB of memory"),
    ],
)
def test_bad_input_exits_2_before_any_cluster_and_changes_nothing(
    study, cli, monkeypatch, setting, message
):
    store = study.parent / "paleocloud-store"
    files.write(f"{store}/results/trial/latest.json", b"earlier")
    before = snapshot(store)
    synthetic.site_table().rename(columns={"lat": "lon", "lon": "lat"}).to_csv("swapped.csv")
    monkeypatch.setattr(steps, "execute", None)
    code, out, errors = cli("run", study, "--set", setting)
    assert (code, out) == (2, "")
    assert message in errors
    assert len(errors.splitlines()) == 1
    assert snapshot(store) == before


def test_a_run_that_fails_late_leaves_the_earlier_result_whole(study, run, monkeypatch, tmp_path):
    first = run(study)
    before = snapshot(tmp_path / "store/results")
    monkeypatch.setattr(files, "copy_all", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(study, "design.count=2")
    assert snapshot(tmp_path / "store/results") == before
    xr.testing.assert_identical(paleocloud.open_result(tmp_path / "store", "trial"), first)


def test_check_says_what_it_understood_and_writes_nothing(study, cli):
    before = snapshot(study.parent)
    code, out, _ = cli("check", study)
    assert code == 0
    assert all(
        words in out for words in ("30 annual steps", "64 valid of 66 cells", "12 sites", "Memory")
    )
    assert snapshot(study.parent) == before


def test_results_are_listed_shown_reported_and_exported_with_names_as_text(
    study, run, cli, monkeypatch
):
    names = [f"=<b>$\\é{i}$[red]" for i in range(12)]
    synthetic.site_table().assign(name=names).to_csv("sites.csv", index=False)
    earlier, result = run(study, "design.count=2"), run(study)
    picks = result.site.values.tolist()
    monkeypatch.setenv("PALEOCLOUD_STORE", "store")
    assert cli("ls")[1].splitlines()[1].split() == [
        "trial",
        "design,",
        "ensemble",
        "2",
        result.run_id,
    ]
    assert f"Sample {picks[0]} next. Adding 5" in cli("show", "trial")[1]
    assert "Adding 2" in cli("show", "trial", "--run", earlier.run_id)[1]
    assert "Did you mean 'trial'" in cli("show", "trail")[2]
    page = Path(cli("report", "trial")[1].strip()).read_text()
    assert "=&lt;b&gt;" in page
    assert "<b>" not in page
    for suffix in ("csv", "geojson", "nc"):
        assert cli("export", "trial", f"out.{suffix}")[0] == 0
    assert pd.read_csv("out.csv")["site"].tolist() == [f"'{name}" for name in picks]
    first = json.loads(Path("out.geojson").read_text())["features"][0]
    assert first["properties"]["site"] == picks[0]
    assert first["geometry"]["coordinates"][0] % 360 == pytest.approx(result.site_lon.values[0])
    with xr.open_dataset("out.nc") as exported:
        assert exported.site.values.tolist() == picks
        assert (exported.variance_explained == result.variance_explained).all()


def test_a_result_opens_over_http_and_holds_no_credential(study, run, web, tmp_path):
    secret = web.replace("://", "://ada:hunter2@")
    result = run(
        study,
        f"fields.sst.path={secret}/sst.nc?token=hunter2",
        f"sites.path={secret}/sites.csv",
        report=True,
    )
    xr.testing.assert_identical(paleocloud.open_result(f"{web}/store", "trial"), result)
    assert not [
        path for path, content in snapshot(tmp_path / "store").items() if b"hunter2" in content
    ]
