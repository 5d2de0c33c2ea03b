"""Files of formats that are not read are named as such, and litter is no input."""

import bz2
import gzip
import io
import pickle
import zipfile

import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

from paleocloud.first_study.writing import drafted
from paleocloud.messages import InputError, Notes
from paleocloud.prepare.fields.sources import sources
from paleocloud.prepare.records.collecting import read_proxies
from paleocloud.readers.pollen.table import PollenTable
from paleocloud.readers.sites import read_sites
from paleocloud.remote import urls
from paleocloud.study.inputs import FieldSpec
from paleocloud.study.proxies import ProxiesSpec

READERS = [
    lambda path: read_proxies(ProxiesSpec(path=[path]), Notes()),
    lambda path: PollenTable.read(path, Notes()),
    lambda path: read_sites(path, Notes()),
    lambda path: sources("t", FieldSpec(path=path)),
    lambda path: drafted([path]),
]
SITES = b"name,lat,lon\nA,1,2\n"
RINGS = b"FIR0301A1897" + b"   112" * 3 + b"\r\nFIR0301A1900" + b"    98" * 10 + b"\r\n"
CHRONOLOGY = b"".join(b"FIRSTD%d" % year + b"1012 14" * 10 + b"\n" for year in (1900, 1910))
R_DATA = b"RDX3\nX\n\0\0\0\3\0\4\3\1"


def saved(save):
    save(file := io.BytesIO())
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize("name", ["a.dat", "a.nc"])
@pytest.mark.parametrize(
    ("content", "title"),
    [
        (RINGS, "Tucson.*dplR"),
        (b"FIR    1 Fir Ridge, north\nFIR    2 Utah\nFIR    3 A. Smith\n" + RINGS, "Tucson"),
        (CHRONOLOGY, "Tucson.*chronology"),
        (b"USC00050848190001TMAX" + b"  -28  6" * 31 + b"\n", "GHCN-Daily.*tenths"),
        (b"USC000508481961TAVG" + b" -130  k" * 12 + b"\n", "GHCN-Monthly"),
        (saved(lambda file: savemat(file, {"t": [1.0]})), "MATLAB.*loadmat"),
        (gzip.compress(R_DATA), "R data file.*write.csv"),
        (b"GRIB\0\0\0\2" + bytes(40) + b"7777", "GRIB.*cdo"),
        (saved(lambda file: np.savez(file, t=[1.0], lat=[2.0])), "NumPy"),
        (pickle.dumps({"t": [1.0]}), "pickle"),
        (b"\n<!DOCTYPE html>\n<html><p>name,lat,lon</p>", "web page"),
        (bz2.compress(SITES), "bzip2.*Unpack"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_reader_names_a_format_by_its_content(tmp_path, name, content, title):
    (tmp_path / name).write_bytes(content)
    for read in READERS:
        with pytest.raises(InputError, match=f"{name}.*: this is .*{title}"):
            read(str(tmp_path / name))


@pytest.mark.parametrize(
    ("name", "content", "title"),
    [
        ("a.RData", bz2.compress(R_DATA), "R data file"),
        ("a.rwl", b"FIR 1900 112 98\n", "Tucson"),
        ("a.zip", zipped({"a.rwl": RINGS}), "Tucson"),
        ("a.csv", b"CDF\x01" + bytes(28), "netCDF or HDF5, where a table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_is_named_through_its_ending_or_its_archive(tmp_path, name, content, title):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=title):
        read_sites(str(tmp_path / name), Notes())


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.rwl", SITES),
        ("a.mat", SITES.replace(b",", b" ")),
        ("a.mat", SITES.decode().encode("utf-16")),
        ("a.csv", b"GRIB cells near our cores\n" + SITES),
        ("a.zip", zipped({"a.csv": SITES, "._a.csv": b"\0\5\x16\7", "Thumbs.db": b""})),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_table_is_read_whatever_its_name_or_title(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert read_sites(str(tmp_path / name), Notes())["lon"].values.tolist() == [2]


def test_no_wildcard_matches_litter_unless_the_pattern_names_it(tmp_path):
    folder = tmp_path / ".cache"
    litter = ["._a.nc", "__MACOSX/b.nc", ".ipynb_checkpoints/a.nc", "~$a.nc", "old/a.nc~"]
    for name in ["a.nc", "old/b.nc", *litter]:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    assert urls.expand([f"{folder}/**/*.nc*"]) == [f"{folder}/a.nc", f"{folder}/old/b.nc"]
    assert urls.expand([f"{folder}/._*"]) == [f"{folder}/._a.nc"]


@pytest.mark.filterwarnings("error:Object at")
def test_litter_within_a_zarr_store_is_passed_over(tmp_path):
    coords = {"year": [1, 2, 3], "lat": [0.0, 5], "lon": [0.0, 5]}
    field = xr.DataArray(np.arange(12.0).reshape(3, 2, 2), coords, name="t")
    field.to_zarr(tmp_path / "a.zarr", consolidated=False)
    for name in ("._a.zarr", "a.zarr/._t", "a.zarr/.DS_Store"):
        (tmp_path / name).write_bytes(b"\0\5\x16\7")
    (plan,) = sources("t", FieldSpec(path=str(tmp_path / "*.zarr")))
    assert plan.shape == (3, 2, 2)
