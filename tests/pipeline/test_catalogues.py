"""Ensembles from an intake-esm catalogue of synthetic CMIP-style Zarr stores."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import paleocloud
from paleocloud.cluster.runner import Runner
from paleocloud.messages import InputError
from paleocloud.methods.studies import completed, load_study
from paleocloud.pipeline import fingerprint
from paleocloud.pipeline.staging import stage
from paleocloud.remote import storage_options
from tests import small_studies
from tests.servers import serving

LGM = {"experiment_id": "lgm", "table_id": "Amon", "variable_id": "tas"}
CONTROL = {"experiment_id": "piControl"}
FACETS = ["source_id", "experiment_id", "member_id", "grid_label", "version", "time_range"]
# The controls are in another order than the runs. Only the rows marked True have a store.
ROWS = [
    ("B", "lgm", "r1i1p1f1", "gn", "20190101", "2000", True),
    ("A", "lgm", "r10i1p1f1", "gn", "20190101", "2000", False),
    ("A", "lgm", "r2i1p3f1", "gr", "20210101", "2000", False),
    ("A", "lgm", "r2i1p3f1", "gn", "20180101", "2000", False),
    ("A", "lgm", "r2i1p3f1", "gn", "20190101", "2002", True),
    ("A", "lgm", "r2i1p3f1", "gn", "20190101", "2000", True),
    ("C", "lgm", "r1i1p1f1", "gn", "20190101", "2000", True),
    ("C", "piControl", "r1i1p1f1", "gn", "20190101", "2000", True),
    ("D", "piControl", "r1i1p1f1", "gn", "20190101", "2000", False),
    ("A", "piControl", "r1i1p1f1", "gn", "20190101", "2000", False),
    ("A", "piControl", "r1i1p3f1", "gn", "20190101", "2000", True),
    ("B", "piControl", "r1i1p1f1", "gn", "20190101", "2000", True),
    ("B", "midHolocene", "r1i1p1f1", "gn", "20190101", "2000", False),
]
TABLE = pd.DataFrame(ROWS, columns=[*FACETS, "stored"]).assign(table_id="Amon", variable_id="tas")
TABLE["zstore"] = ["CMIP6/" + "/".join(row[:6]) + "/" for row in ROWS]


def describe(folder, name="cmip6.json", table=TABLE, inline=False):
    table = table.drop(columns="stored")
    description = {
        "esmcat_version": "0.1.0",
        "id": "cmip6",
        "attributes": [{"column_name": facet, "vocabulary": ""} for facet in FACETS],
        "assets": {"column_name": "zstore", "format": "zarr"},
        "aggregation_control": {
            "variable_column_name": "variable_id",
            "groupby_attrs": ["source_id", "experiment_id", "table_id", "grid_label"],
            "aggregations": [
                {"type": "union", "attribute_name": "variable_id"},
                {
                    "type": "join_existing",
                    "attribute_name": "time_range",
                    "options": {"dim": "time"},
                },
                {"type": "join_new", "attribute_name": "member_id"},
            ],
        },
    }
    if inline:
        description["catalog_dict"] = table.to_dict("records")
    else:
        table.to_csv(folder / f"{name}.csv.gz", index=False)
        description["catalog_file"] = f"{name}.csv.gz"
    (folder / name).write_text(json.dumps(description))
    return str(folder / name)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Each store has two years, and a chunk for each year and hemisphere."""
    folder, rng = tmp_path_factory.mktemp("archive"), np.random.default_rng(0)
    for row in TABLE[TABLE.stored].itertuples():
        time = xr.date_range(f"{row.time_range}-01-15", periods=24, freq="30D", calendar="360_day")
        coords = {"time": time, "lat": np.arange(-75.0, 90, 30), "lon": np.arange(15.0, 360, 30)}
        values = 285 + 5 * (row.experiment_id == "piControl") + rng.normal(size=(24, 6, 12))
        tas = xr.DataArray(values + rng.normal(), coords, attrs={"units": "K"})
        run = xr.Dataset({"tas": tas, "ps": tas}).chunk(time=12, lat=3)
        run.to_zarr(folder / row.zstore, zarr_format=2, consolidated=True)
    describe(folder)
    sites = {"name": list("abcd"), "lat": [-40, -10, 20, 50], "lon": [10, 100, 200, 300]}
    pd.DataFrame(sites).assign(value=[-4, -5, -6, -5], sd=0.5, age=21000).to_csv(
        folder / "proxies.csv", index=False
    )
    return folder


def study(folder, **field):
    return small_studies.study("time-slice", folder) | {"fields": {"tas": field}}


def located(folder, **field):
    field = {"path": str(folder / "cmip6.json"), "search": LGM} | field
    return completed(load_study(study(folder, **field)), "").fields["tas"]


def test_a_catalogue_on_a_server_gives_the_time_slice_of_the_files_on_disk(archive, tmp_path):
    def run(**field):
        options = {"prefect": False, "report": False}
        return paleocloud.run(study(archive, **field), tmp_path, **options).open().load()

    def on_disk(experiment):
        return [f"{archive}/CMIP6/{model}/{experiment}/*/*/*/*" for model in "ABC"]

    with serving(archive) as (url, _):
        result = run(path=f"{url}/cmip6.json", search=LGM, control_search=CONTROL)
    expected = run(
        path=on_disk("lgm"), control=on_disk("piControl"), members="paths", variable="tas"
    )
    names = [key for key, coord in result.coords.items() if list(np.ravel(coord)) == list("ABC")]
    xr.testing.assert_equal(result.drop_vars(names), expected.drop_vars(names))
    assert -7 < result["tas_mean"].mean() < -3
    kept = json.loads(result.attrs["study"])["fields"]["tas"]
    assert (kept["path"], kept["search"]["experiment_id"]) == ([f"{url}/cmip6.json"], ["lgm"])
    assert load_study(study(archive, **kept)).fields["tas"].members is None
    assert sum("/CMIP6/" in name for name in json.loads(result.attrs["inputs"])) == 7
    assert "A: took member_id r2i1p3f1 (not r10i1p1f1), grid_label gn (not gr)" in str(result.attrs)
    assert "version 20190101 (not 20180101), 2 files joined along time" in str(result.attrs)


@pytest.mark.parametrize("etags", [True, False])
def test_only_the_needed_chunks_are_fetched(archive, tmp_path, monkeypatch, etags):
    """The first map of a store is also read, to judge its units and missing values."""
    if not etags:
        monkeypatch.setattr(fingerprint, "READ_UP_TO", 100)  # so that the store is large
    with serving(archive, etags) as (url, sent):
        keys = {"search": LGM | {"source_id": "B"}, "years": [2001, 2001], "region": "nh"}
        spec = located(archive, path=f"{url}/cmip6.json", **keys)
        (member,) = stage("tas", spec, str(tmp_path), Runner()).open("tas")
    chunks = {"/".join(path.split("/")[-2:]) for path, _ in sent if path.endswith(".0")}
    assert chunks == {"tas/1.1.0", "tas/0.0.0", "tas/0.1.0"}
    assert (member.member, member.shape) == ("B", (3, 12))


def test_controls_follow_their_model_and_its_physics_in_another_catalogue(archive, tmp_path):
    table = TABLE[TABLE.experiment_id == "piControl"].drop(columns="table_id")
    other = describe(tmp_path, table=table, inline=True)
    found = located(archive, control=other, control_search=CONTROL).found
    assert found.controls == {
        model: [f"{tmp_path}/CMIP6/{model}/piControl/{variant}/gn/20190101/2000"]
        for model, variant in zip("ABC", ["r1i1p3f1", "r1i1p1f1", "r1i1p1f1"], strict=True)
    }
    assert not found.notes.warnings
    found = located(archive, control_search=CONTROL | {"member_id": "r1i1p1f1"}).found
    assert "it is r1i1p1f1 and the run is r2i1p3f1" in found.notes.warnings[0]


def test_storage_options_go_to_the_stores_and_not_to_the_web_server(tmp_path):
    describe(tmp_path, table=TABLE.assign(zstore="gs://cmip6/" + TABLE.zstore))
    with serving(tmp_path) as (url, _):
        spec = located(tmp_path, path=f"{url}/cmip6.json", storage_options={"token": "anon"})
    assert [storage_options.detached(url)[1] for url in spec.path] == [{"token": "anon"}] * 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"search": LGM | {"experiment_id": "LGM"}}, "experiment_id = 'LGM'. The nearest values are 'lgm'"),
        ({"search": LGM | {"variable_id": "tos"}}, "no entry with experiment_id = 'lgm', table_id = 'Amon' has var"),
        ({"search": {"experiment": "lgm"}}, "Did you mean 'experiment_id'"),
        ({"search": {"source_id": "*"}}, "no regular expression"),
        ({"search": {"variable_id": "tas"}}, "several values of experiment_id"),
        ({"control_search": {"experiment_id": "midHolocene"}}, r'no control for A, C.*source_id = \["B"\]'),
        ({"members": "files"}, "no facet 'files'"),
    ],
)  # fmt: skip
def test_a_bad_search_names_its_cause(archive, keys, message):
    with pytest.raises(InputError, match=f"^cmip6.json: .*{message}"):
        located(archive, **keys)


def test_a_missing_library_names_its_extra(archive, monkeypatch):
    monkeypatch.setitem(sys.modules, "intake_esm", None)
    with pytest.raises(InputError, match="`catalogues` extra"):
        located(archive)
