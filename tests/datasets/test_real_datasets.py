"""The catalogue, its converters against copies that were converted independently, and the demos."""

import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import paleocloud
from paleocloud.datasets import catalogue
from paleocloud.datasets.cache import local_path
from paleocloud.methods import REAL_DEMOS
from paleocloud.methods.studies import load_study
from tests.real_studies import GALLERY


def test_every_address_names_a_commit_and_every_file_a_hash():
    for dataset in catalogue.every().values():
        assert len(set(dataset.files)) == len(dataset.files)
        for source in dataset.sources:
            assert re.match(r"https://[^/]+/[^/]+/[^/]+/[0-9a-f]{40}/", source.url)
            assert re.fullmatch("[0-9a-f]{64}", source.sha256)


@pytest.mark.parametrize("demo", REAL_DEMOS)
def test_a_real_demo_is_written_out_as_studies_that_use_only_names(demo, cli, tmp_path):
    code, printed, _ = cli("demo", demo, "--write", "--json")
    assert code == 0
    for path in json.loads(printed)["studies"]:
        assert all(
            url.startswith(("dataset://", "builtin://")) for url in load_study(path).inputs()
        )
    (tmp_path / path).write_text("# edited")
    assert cli("demo", demo, "--write")[0] == 2
    assert (tmp_path / path).read_text() == "# edited"


def test_a_synthetic_demo_is_written_out_with_its_inputs(cli):
    assert cli("demo", "space-time", "--write")[0] == cli("check", "deglaciation.toml")[0] == 0


def test_hadcrut4_is_the_independent_copy(data):
    ours = xr.load_dataset(local_path("dataset://hadcrut4"))
    xr.testing.assert_equal(ours, xr.load_dataset(data / "fields/hadcrut4-infilled-annual.nc"))


def test_pages2k_has_the_files_of_the_independent_zip(data):
    def contents(path):
        with zipfile.ZipFile(path) as archive:
            return {archive.read(name) for name in archive.namelist() if name.endswith(".lpd")}

    theirs = contents(data / "compilations/pages2k/pages2k-v2.2.0.zip")
    assert contents(local_path("dataset://pages2k")) == theirs


def test_the_lgm_runs_cool_as_the_independent_copies_do(data):
    def global_mean(field):
        area = np.cos(np.radians(field["lat"])) * np.gradient(field["lat"])
        return field.weighted(area).mean(["lat", "lon"])

    for name, copy in (("pmip-lgm", "lgm"), ("pmip-lgm-control", "piControl_for_lgm")):
        theirs = global_mean(xr.load_dataset(data / f"ensembles/pmip-5deg/{copy}.nc")["tas"])
        ours = [
            global_mean(xr.load_dataset(local_path(f"dataset://{name}/{model}.nc"))["tas"])
            for model in theirs["model"].values
        ]
        np.testing.assert_allclose(ours, theirs, atol=0.1)


@pytest.mark.slow
def test_temp12k_is_the_independent_copy(data):
    for part, ending in (("records", "csv"), ("values", "csv.gz")):
        ours = pd.read_csv(local_path(f"dataset://temp12k/temp12k-{part}.csv"))
        theirs = pd.read_csv(data / f"compilations/temp12k-{part}.{ending}")
        shared = ours.columns.intersection(theirs.columns)
        assert len(shared) >= len(ours.columns) - 1
        pd.testing.assert_frame_equal(ours[shared], theirs[shared], check_dtype=False, atol=1e-4)


def test_the_enso_demo_verifies_nino34_and_picks_five_reefs(data, cli, scheduler):
    code, printed, said = cli(
        "demo", "enso", "--json", "--no-prefect", "--no-report", "--scheduler", scheduler
    )
    assert code == 0, said
    answer = json.loads(printed)
    past, design = (xr.open_zarr(run["url"]) for run in (answer, answer["design"]))
    assert past["instrumental_index_re"].sel(index="nino34") > 0.4
    assert 0.8 < past["instrumental_index_coverage"].sel(index="nino34") < 0.98
    assert len(set(design["site"].values)) == 5
    asked = paleocloud.ask(past, mean_over="nino34")
    assert design["target_sd_before"] == pytest.approx(float((asked["sd"] ** 2).mean() ** 0.5))
    assert "The index nino34 correlates" in said


def test_only_the_pollen_study_of_the_gallery_needs_files():
    with_files = [path.name for path in GALLERY.glob("*.toml") if '"data/' in path.read_text()]
    assert with_files == ["pollen-6ka.toml"]
