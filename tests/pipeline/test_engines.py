"""Zipped Zarr, kerchunk references and OPeNDAP give the values of the netCDF file behind them."""

import json
import shutil
from wsgiref.simple_server import WSGIRequestHandler, make_server

import numpy as np
import pytest
import xarray as xr

from paleocloud.cluster.runner import Runner
from paleocloud.messages import InputError
from paleocloud.methods.studies import completed, load_study
from paleocloud.pipeline import fingerprint
from paleocloud.pipeline.staging import stage
from paleocloud.readers.fields.gridded import open_source
from tests import small_studies
from tests.servers import running, serving

AXES = {"year": np.arange(2000.0, 2006), "lat": [-30.0, 0, 30], "lon": [0.0, 90, 180, 270]}
VALUES = np.random.default_rng(0).normal(20, size=(6, 3, 4))
FIELD = xr.DataArray(VALUES, AXES, name="sst", attrs={"units": "degC"})


@pytest.fixture
def staged(tmp_path, monkeypatch):
    """Stage a field, and give its values and its fingerprint."""
    monkeypatch.chdir(tmp_path)

    def staged(path, **keys):
        study = small_studies.study("kalman", tmp_path) | {"fields": {"sst": {"path": path} | keys}}
        study = completed(load_study(study), "")
        (field,) = stage("sst", study.fields["sst"], str(tmp_path / "store"), Runner()).open("sst")
        return field.data["value"].values, fingerprint.fingerprint(study.inputs()[-1])

    return staged


@pytest.mark.parametrize(
    ("path", "version", "folder"),
    [
        ("x.zarr.zip", 2, "."),
        ("x.zarr.zip", 3, "x.zarr"),
        ("zip://::x.zarr.zip", 3, "."),
        ("zip://x.zarr::{url}/x.zarr.zip", 2, "x.zarr"),
        ("{url}/x.zarr.zip", 3, "."),
        ("{plain}/x.zarr.zip", 2, "x.zarr"),
    ],
)
def test_zipped_zarr_needs_no_key(staged, tmp_path, web, path, version, folder):
    FIELD.to_zarr(tmp_path / "in" / folder, zarr_format=version, consolidated=version == 2)
    shutil.make_archive("x.zarr", "zip", "in")
    with serving(tmp_path) as (url, _):
        np.testing.assert_array_equal(staged(path.format(url=url, plain=web))[0], VALUES)


def test_references_fetch_only_chunks_and_notice_a_changed_file(staged, tmp_path):
    from kerchunk.hdf import SingleHdf5ToZarr

    encoding = {"sst": {"chunksizes": (1, 3, 4)}}
    FIELD.to_netcdf("x.nc", encoding=encoding)
    with serving(tmp_path) as (url, sent), open("x.nc", "rb") as file:
        references = SingleHdf5ToZarr(file, f"{url}/x.nc", inline_threshold=0).translate()
        for name in ("x.json", "x.refs"):
            (tmp_path / name).write_text(json.dumps(references))
        values, before = staged("x.json", years=[2002, 2003])
        np.testing.assert_array_equal(values, VALUES[2:4])
        assert max(size for _, size in sent) == VALUES[2].nbytes
        (FIELD + 1).assign_attrs(FIELD.attrs).to_netcdf("y.nc", encoding=encoding)
        shutil.copy("y.nc", "x.nc")
        values, after = staged("*.refs", engine="kerchunk")
        np.testing.assert_array_equal(values, VALUES + 1)
    assert before != after


@pytest.fixture
def opendap():
    """The address of the field on pydap's server, and the requests that it has had."""
    from pydap.handlers.lib import BaseHandler
    from pydap.model import BaseType, DatasetType

    dataset, asked = DatasetType("x"), []
    for name, values in AXES.items():
        dataset[name] = BaseType(name, np.array(values), dims=(name,))
    dataset["sst"] = BaseType("sst", VALUES, dims=tuple(AXES), units="degC")

    class Listing(WSGIRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with running(make_server("127.0.0.1", 0, BaseHandler(dataset), handler_class=Listing)) as url:
        yield f"{url}/x", asked


@pytest.mark.parametrize(
    ("engine", "large"), [("pydap", False), ("netcdf4", False), ("pydap", True)]
)
def test_opendap_is_read_by_either_engine(staged, opendap, monkeypatch, engine, large):
    url, asked = opendap
    if large:
        monkeypatch.setattr(fingerprint, "READ_UP_TO", 100)
    values, _ = staged(url, engine=engine, years=[2002, 2003])
    np.testing.assert_array_equal(values, VALUES[2:4])
    if large:
        assert not [path for path in asked if "sst" in path and ":5" in path]


@pytest.mark.parametrize(
    ("content", "name", "keys", "message"),
    [
        ('{"esmcat_version": "0.1.0"}', "a.json", {}, "intake-esm catalogue. Say which runs"),
        ('{"a": 1}', "a.json", {}, "set `engine`"),
        ("\0\1", "a.bin", {}, "set `engine`"),
        ("\0\1", "a.bin", {"engine": "h5netcfd"}, "Did you mean 'h5netcdf'"),
        ("\0\1", "a.bin", {"engine": "h5netcdf"}, "the engine 'h5netcdf' cannot open it"),
        ("{}", "a.json", {"search": {"a": "b"}}, "no intake-esm catalogue .esmcat_version"),
        ("PK\3\4", "a.zarr.zip", {}, "damaged or incomplete"),
    ],
)
def test_a_file_that_cannot_be_opened_names_the_remedy(
    staged, tmp_path, content, name, keys, message
):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"^{name}: .*{message}"):
        staged(name, **keys)


def test_an_opendap_address_without_an_engine_names_the_key(opendap, monkeypatch):
    monkeypatch.setattr("paleocloud.remote.web._PAUSES", [])
    with pytest.raises(InputError, match='set engine = "netcdf4"'), open_source(opendap[0]):
        pass
