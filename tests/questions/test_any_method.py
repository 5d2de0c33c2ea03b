"""What `ask` and `draws` do alike for every method, on synthetic data."""

import json
import shutil
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from distributed import Client

import paleocloud
from paleocloud import InputError, ask, draws
from paleocloud.questions import of_linear
from tests import small_studies
from tests.methods.test_contract import climate, records_of

METHODS = ["kalman", "reduced-space", "time-slice", "space-time"]
WEST = {"lon": [150, 200]}
each_method = pytest.mark.parametrize("method", METHODS)


def study_of(method, folder, **keys):
    study = small_studies.study(method, folder)
    study["reconstruct"] |= {"field": "sst", "indices": {"west": WEST}} | keys
    return study


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("questions")
    small_studies.write_inputs(folder)
    for method in METHODS:
        paleocloud.run(study_of(method, folder), folder / "store", prefect=False, report=False)
    return folder / "store"


def periods(result):
    return {"ages": [4000, 3000], "less_ages": 1000} if "age" in result.dims else {}


def mean_of(values, region=None):
    inside = values.sel(lon=slice(*region["lon"])) if region else values
    return inside.weighted(np.cos(np.radians(inside.lat))).mean(["lat", "lon"])


@each_method
def test_what_a_result_holds_is_given_as_it_is(method, store):
    result = paleocloud.open_result(store, method)
    for region, key in ((None, ""), ("global", "_area"), ("west", "_index"), (WEST, "_index")):
        found = ask(result, mean_over=region)
        names = ("sst_index", "sst_index_sd") if key == "_index" else (f"sst{key}_mean", f"sst{key}{'_mean' * bool(key)}_sd")  # fmt: skip
        for ours, name in zip(("mean", "sd"), names, strict=True):
            np.testing.assert_allclose(found[ours], result[name].squeeze(), rtol=1e-6)
    assert (found.attrs["units"], found.attrs["baseline"]) == ("degC", "absolute")


@each_method
def test_an_answer_is_what_its_draws_give(method, store):
    result, box = paleocloud.open_result(store, method), {"lon": [200, 260]}
    maps = draws(result, count=1500)
    assert isinstance(maps.data, dask.array.Array)
    regional = draws(result, mean_over=box, count=1500)
    np.testing.assert_allclose(regional, mean_of(maps, box), rtol=1e-6)
    if "age" in result.dims:
        regional = regional.sel(age=[4000, 3000]).mean("age") - regional.sel(age=1000)
    found = ask(result, mean_over=box, **periods(result))
    sd = float(found["sd"])
    assert float(regional.mean()) == pytest.approx(float(found["mean"]), abs=0.1 * sd)
    assert float(regional.std()) == pytest.approx(sd, rel=0.07)
    assert float((regional > 0).mean()) == pytest.approx(float(found["probability_above"]), abs=0.1)
    held = float(((regional > found["lower"]) & (regional < found["upper"])).mean())
    assert 0.8 < held < 0.95
    assert len(np.unique(regional)) > 1400  # a chain repeats a few of its own


@each_method
def test_plain_xarray_has_joint_draws_of_the_area_means_over_http(method, store, tmp_path, web):
    shutil.copytree(store, tmp_path / "store")
    (path,) = store.glob(f"results/{method}/*.zarr")
    url = f"{web}/store/{path.relative_to(store)}"
    stored, result = xr.open_zarr(url, group="posterior"), xr.open_zarr(url)
    assert stored["sst_index"].dims[:2] == ("chain", "draw")
    for key in ("sst_area_mean", "sst_index"):
        np.testing.assert_allclose(
            stored[key].std(["chain", "draw"]), result[f"{key}_sd"], rtol=0.12
        )
    if stored.sizes["chain"] == 1:
        np.testing.assert_allclose(
            stored["sst_index"][0, :9, :, 0], draws(result, mean_over=WEST, count=9)
        )
    remote = paleocloud.open_result(f"{web}/store", method)
    xr.testing.assert_allclose(ask(result, **periods(result)), ask(remote, **periods(result)))


@each_method
def test_answers_and_draws_are_the_same_on_a_cluster(method, store, run, scheduler, tmp_path):
    here, there = paleocloud.open_result(store, method), run(study_of(method, store.parent))
    question = {"mean_over": {"lon": [200, 260]}} | periods(here)
    xr.testing.assert_identical(ask(here, **question), ask(there, **question))
    expected = draws(here, count=30).compute()
    with Client(scheduler):
        xr.testing.assert_allclose(
            draws(paleocloud.open_result(tmp_path / "store", method), count=30).compute(), expected
        )


def test_draws_do_not_depend_on_their_chunks(store, monkeypatch):
    result = paleocloud.open_result(store, "kalman")
    whole = draws(result, count=30)
    for module in ("reconstruction", "linear_maps"):
        monkeypatch.setattr(f"paleocloud.questions.{module}.VALUES_AT_ONCE", 300)
    monkeypatch.setattr(of_linear, "_latest", {})
    cut = draws(result, count=30)
    assert min(cut.data.numblocks[1:3]) > 1
    xr.testing.assert_allclose(cut, whole)


def test_one_result_less_another_adds_their_variances_and_says_so(store):
    through_time, one_slice = (
        paleocloud.open_result(store, name) for name in ("kalman", "time-slice")
    )
    first, second = (
        ask(one_slice, mean_over=WEST),
        ask(through_time, mean_over=WEST, ages=[2000, 1000]),
    )
    found = ask(one_slice, mean_over=WEST, less=through_time, less_ages=[2000, 1000])
    assert float(found["mean"]) == pytest.approx(float(first["mean"] - second["mean"]))
    assert float(found["sd"]) == pytest.approx(float(np.hypot(first["sd"], second["sd"])))
    assert "errors are taken as independent" in found.attrs["caveats"]
    assert found.attrs["baseline"] == "anomaly from kalman in 2,000–1,000 BP"
    assert "conservative" not in found.attrs["caveats"]


def small(prior=None, truth=None, **keys):
    rows = records_of(climate(0)[:6] if truth is None else truth)
    return paleocloud.reconstruct_kalman(climate(1) if prior is None else prior, rows, **keys)


def test_a_rerun_without_some_records_is_said_to_be_conservative():
    fewer = paleocloud.reconstruct_kalman(
        climate(1), records_of(climate(0)[:6]).query("name < 'core 20'")
    )
    found = ask(small(), less=fewer)
    assert found["mean"].dims == ("year", "lat", "lon")
    assert "They share 10 records" in found.attrs["caveats"]
    assert "conservative" in found.attrs["caveats"]


def test_results_on_different_baselines_are_compared_from_a_period_that_both_have():
    absolute, changes = small(), small(reference_years=[1901, 1902])
    with pytest.raises(InputError, match=r"baselines differ.*'absolute'.*1901–1902.*less_years"):
        ask(absolute, mean_over="global", less=changes)
    found = ask(absolute, mean_over="global", years=1906, less_years=[1903, 1904], less=changes)
    assert float(found["mean"]) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda: small(climate(1).rename("tos")), "air temperature.*sea-surface temperature"),
        (
            lambda: small(climate(1, units="mm").rename("tas"), climate(0, units="mm")[:6]),
            "in degC.*in mm",
        ),
        (lambda: small(climate(1).rename("tas")[:, 1:]), "different grids"),
        (lambda: small(climate(1).rename("tas"), step=2), "share no steps"),
        (lambda: "name", "expected a reconstruction"),
    ],
)
def test_results_that_cannot_be_compared_are_refused(other, cause):
    with pytest.raises(InputError, match=cause):
        ask(small(climate(1).rename("tas")), less=other())


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        ({"years": [1800, 1850]}, "years: no step lies in 1800–1850 CE.*1901–1906 CE"),
        ({"years": 1903, "less_ages": [48, 10]}, "less_ages: 48–10 BP reaches beyond.*49–44 BP"),
        ({"years": [1905, 1902]}, "1905 is after 1902"),
        ({"years": 1902, "ages": 48}, "Keep one"),
        ({"years": [1901, 1902, 1903]}, "years"),
        ({"mean_over": "europe"}, r"the region \(Europe\) is empty"),
        ({"mean_over": "eruope"}, "Did you mean 'europe'"),
        ({"field": "tt"}, "Did you mean 't'"),
    ],
)
def test_a_bad_question_names_its_cause(question, cause):
    with pytest.raises(InputError, match=cause):
        ask(small(), **question)


def test_a_part_of_a_result_is_refused(store):
    for method, part in (
        ("kalman", {"age": [0, 1]}),
        ("kalman", {"lat": [0, 1]}),
        ("space-time", {"age": 0}),
    ):
        with pytest.raises(InputError, match="only a part of a result"):
            ask(paleocloud.open_result(store, method).isel(part), mean_over={"lon": [200, 260]})


def test_a_mask_in_memory_is_a_region():
    result = small()
    mask = (result["t_mean"][0].drop_vars("year") * 0 + result["lon"]) <= 170
    xr.testing.assert_allclose(
        ask(result, mean_over=mask), ask(result, mean_over={"lon": [150, 170]})
    )


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_older_result_answers_what_it_can(version, tmp_path):
    shutil.unpack_archive(
        Path(__file__).parents[1] / f"fixtures/store-v{version}.tar.xz", tmp_path, filter="data"
    )
    linear, sampled = (paleocloud.open_result(tmp_path, name) for name in ("kalman", "time-slice"))
    found = ask(linear, mean_over="global", ages=[4000, 3000])
    assert float(found["sd"]) == pytest.approx(float(np.hypot(*linear["sst_area_mean_sd"][:2]) / 2))
    for refused in (lambda: ask(linear, mean_over=WEST), lambda: draws(linear)):
        with pytest.raises(InputError, match=f"of format {version}.*run its study again"):
            refused()
    fields = paleocloud.open_result(tmp_path, "time-slice", group="posterior")["sst"]
    assert float(ask(sampled, mean_over=WEST)["sd"]) == pytest.approx(
        float(mean_of(fields, WEST).std(ddof=1))
    )


def test_the_command_prints_one_sentence_or_one_object(store, cli):
    question = ("ask", "kalman", "--store", store, "--ages", 4000, 3000, "--less-ages", 1000, 1000)
    found = ask(
        paleocloud.open_result(store, "kalman"), mean_over=WEST, ages=[4000, 3000], less_ages=1000
    )
    code, out, err = cli(*question, "--mean-over", "lon=[150,200]")
    assert (code, out) == (0, found.attrs["summary"] + "\n")
    assert f"in 4,000–3,000 BP was {float(found['mean']):+.2f} °C (90% interval" in out
    assert "relative to 1,000 BP" in out
    assert "independent" in err
    printed = json.loads(
        cli(*question, "--mean-over", '{"lon": [150, 200]}', "--json", "--draws", 5)[1]
    )
    assert (printed["sd"], printed["units"], len(printed["draws"])) == (
        float(found["sd"]),
        "degC",
        5,
    )
    assert cli(*question, "--mean-over", "lat=35:60")[0] == cli(*question, "--draws", 5)[0] == 2
    assert cli(*question, "--out", "map.csv")[0] == 0
    assert list(pd.read_csv("map.csv"))[:4] == ["lat", "lon", "mean", "sd"]


@each_method
def test_draws_export_as_ensembles_and_for_arviz(method, store, cli):
    result = paleocloud.open_result(store, method)
    question = ("ask", method, "--store", store, "--mean-over", "west", "--draws", 20, "--out")
    assert cli(*question, "west.csv")[0] == cli(*question, "west.nc")[0] == 0
    expected, table = draws(result, mean_over="west", count=20), pd.read_csv("west.csv")
    assert list(table) == [*result["sst_area_mean"].dims, *(f"draw_{i}" for i in range(20))]
    np.testing.assert_allclose(table.iloc[:, -20:].squeeze(), expected.T)
    np.testing.assert_allclose(xr.load_dataset("west.nc", group="posterior")["sst"][0], expected)
    for name in ("all.csv", "all.nc"):
        assert cli("export", method, name, "--draws", "--store", store)[0] == 0
    stored, table = paleocloud.open_result(store, method, group="posterior"), pd.read_csv("all.csv")
    rows = table[table["index"] == "west"].filter(like="draw_")
    np.testing.assert_allclose(rows.T, stored["sst_index"].values.reshape(rows.T.shape))
    with xr.open_datatree("all.nc") as tree:
        assert (
            array_stats.ess(tree["posterior"]["sst_area_mean"].values, chain_axis=0, draw_axis=1)
            > 1
        ).all()
