"""Many LiPD files at once, the records that a study keeps of them, and series that stand twice."""

import json

import numpy as np
import pytest

from paleocloud import InputError
from paleocloud.study.proxies import ProxiesSpec
from tests.readers.proxies.synthetic_files import csv, lipd, zipped

AGE, WARMTH = ("age", "yr BP", [3000, 2000, 1000]), ("temperature", "degC", [14, 17, 15])


def listed(name, values, **versions):
    entries = [{"compilationName": key, "compilationVersion": x} for key, x in versions.items()]
    return name, "permil", values, {"TSid": name, "inCompilationBeta": entries}


def names(proxies):
    return proxies.record.values.tolist()


def test_the_latest_version_of_the_shared_compilation_chooses(read):
    first = lipd(
        [AGE, listed("a", [1, 2, 3], X=["1_9", "1_10"]), listed("b", [4, 5, 7], X="1_9", Y="1")]
    )
    second = lipd([AGE, listed("c", [7, 8, 4], X="1_9")], place=(20, 30))
    bundle = zipped({"one.lpd": first, "two.lpd": second, "__MACOSX/._one.lpd": "", "README": "x"})
    proxies = read(bundle)
    assert names(proxies) == ["one:a"]
    assert "no column is in X 1.10" in proxies.dropped
    assert names(read(bundle, compilation="y")) == ["one:b"]
    with pytest.raises(InputError, match=r"no LiPD file names 'Z'\. Choose from: X, Y"):
        read(bundle, compilation="Z")


def test_compilations_that_differ_over_a_zip_must_be_told_apart(read):
    file = lipd([AGE, listed("a", [1, 2, 3], X="1"), listed("b", [4, 5, 7], Y="1")])
    with pytest.raises(InputError, match=r"X, Y choose different columns.*compilation ="):
        read(zipped({"one.lpd": file}))


def test_a_column_that_pages_2k_rejects_is_read_only_by_name(read):
    file = lipd([AGE, (*WARMTH, {"useInGlobalTemperatureAnalysis": False})])
    with pytest.raises(InputError, match="not for use"):
        read(file)
    assert read(file, columns={"value": "temperature"}).sizes["sample"] == 3


@pytest.mark.parametrize("path", ["cores [1]", "cores [1]/*.lpd", "all.zip"])
def test_an_unreadable_file_among_many_is_listed_with_its_cause(read, tmp_path, path):
    files = {
        "a.lpd": lipd([AGE, WARMTH]),
        "b.lpd": b"PK\x03\x04",
        "c.lpd": lipd([AGE, WARMTH], place=(95, 0)),
        "d.lpd": b"",
    }
    (folder := tmp_path / "cores [1]").mkdir()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    (tmp_path / "all.zip").write_bytes(zipped(files))
    proxies = read(path=str(tmp_path / path))
    causes = dict(json.loads(proxies.dropped))
    assert (names(proxies), sorted(causes)) == (["a"], ["b.lpd", "c.lpd", "d.lpd"])
    assert "latitude 95" in causes["c.lpd"]
    assert len(ProxiesSpec(path=str(folder)).inputs()) == 4
    with pytest.raises(InputError, match=r"b\.lpd"):
        read(path=[str(tmp_path / path), str(folder / "b.lpd")][::-1])


def test_what_a_file_says_of_a_record_comes_along(read):
    about = {
        "interpretation": [{"direction": "negative", "seasonality": "1,7", "seasonalityGeneral": "summer+"}],
        "sensorGenus": "Porites", "sensorSpecies": "lutea", "datum": "anom",
        "uncertainty": 0.2, "uncertaintyLevel": 2,
    }  # fmt: skip
    record = read(lipd([AGE, ("d18O", "permil", [1, 2, 3], about)], archiveType="Coral")).isel(
        record=0
    )
    keys = ("archive", "direction", "season", "species", "quantity", "offset", "resolution")
    assert [record[key].item() for key in keys] == [
        "Coral",
        -1,
        "summer",
        "Porites lutea",
        "d18O",
        True,
        1000,
    ]
    assert set(record.sd.values) == {0.1}


def test_an_ensemble_is_one_record_and_none_beside_its_centre(read):
    members = ("temperatureEnsemble", "degC", np.add.outer(WARMTH[2], [-1, 0, 1]))
    alone = read(lipd([AGE, members]))
    np.testing.assert_allclose([alone.value, alone.sd], [WARMTH[2], [1] * 3])
    assert read(lipd([AGE, members, ("SST", "degC", [1, 2, 3])])).value.values.tolist() == [1, 2, 3]


def test_a_record_takes_the_chronology_that_fits_its_ages(read):
    depth, members = ("depth", "cm", [30, 20, 10]), np.add.outer(AGE[2], [-10, 10])
    ensembles = [[depth, ("age", "yr BP", members + shift)] for shift in (700, 0, -400)]
    proxies = read(lipd([depth, AGE, WARMTH], ensembles=ensembles))
    np.testing.assert_array_equal(1950 - proxies.year_ensemble, members)


SERIES = np.random.default_rng(0).normal(15, 2, 30)
YEARS = np.arange(1901, 1931)


@pytest.mark.parametrize(
    ("years", "values", "place", "count"),
    [
        (YEARS, SERIES, (5.04, 366.04 - 360), 1),
        (YEARS, SERIES.round(1), (5, 6), 1),
        (YEARS[5:20], SERIES[5:20], (5, 6), 1),
        (YEARS - 40, SERIES, (5, 6), 1),
        (YEARS, SERIES + 0.2, (5, 6), 2),
        (YEARS, SERIES, (8, 6), 2),
    ],
    ids=["moved", "rounded", "part", "dated anew", "other values", "other place"],
)
def test_a_series_in_two_files_counts_once(read, years, values, place, count):
    other = lipd([("year", "AD", years), ("SST", "degC", values)], place=place)
    proxies = read(other, csv([("year", "", YEARS), ("SST", "degC", SERIES)]))
    assert dict(proxies.sizes) == {"record": count, "sample": 30 * count}
    assert ("repeats" in proxies.dropped) == (count == 1)


def test_replicates_in_one_table_are_not_repeats(read):
    rows = [
        f"{name},5,6,{year},{x}" for name in "ab" for year, x in zip(YEARS, SERIES, strict=True)
    ]
    assert names(read("\n".join(["name,lat,lon,year,value", *rows]))) == ["a", "b"]


MIXED = """name,lat,lon,archive,proxy,season,year,value
tree,60,10,Wood,ring width,JJA,1901,1
tree,60,10,Wood,ring width,JJA,1902,2
coral,0,-150,Coral,Sr/Ca,apr-mar,1900,3
coral,0,-150,Coral,Sr/Ca,apr-mar,1910,4
lake,-40,290,LakeSediment,pollen,DJF,1000,5
lake,-40,290,LakeSediment,pollen,DJF,1200,6
"""


@pytest.mark.parametrize(
    ("keep", "kept"),
    [
        ({"archive": ["trees", "lake sediment"]}, ["tree", "lake"]),
        ({"proxy": "SrCa"}, ["coral"]),
        ({"season": "summer"}, ["tree", "lake"]),
        ({"season": "annual"}, ["coral"]),
        ({"resolution": 10}, ["tree", "coral"]),
        ({"length": 11}, ["coral", "lake"]),
        ({"region": {"lon": [180, -60]}}, ["coral", "lake"]),
        ({"region": "nino34", "length": 2}, ["coral"]),
        ({"region": "South America"}, ["lake"]),
        ({"region": "sea"}, ["coral"]),
    ],
)
def test_a_study_keeps_the_records_that_meet_its_conditions(read, keep, kept):
    proxies = read(MIXED, keep=keep)
    assert names(proxies) == kept
    assert len(json.loads(proxies.left_out)) == 3 - len(kept)


@pytest.mark.parametrize("section", ["keep", "drop"])
def test_a_misspelt_archive_is_refused(read, section):
    with pytest.raises(InputError, match=rf"{section}\.archive.*Did you mean 'Coral'"):
        read(MIXED, **{section: {"archive": "corel"}})


def test_a_study_drops_an_archive_or_a_proxy_and_keeps_the_rest(read):
    proxies = read(MIXED, drop={"archive": "trees", "proxy": ["SrCa"]})
    assert names(proxies) == ["lake"]
    assert "its archive is in `drop`" in proxies.left_out
    assert "its proxy is in `drop`" in proxies.left_out


def test_a_record_that_is_both_kept_and_dropped_is_left_out(read):
    assert names(read(MIXED, keep={"season": "summer"}, drop={"proxy": "pollen"})) == ["tree"]


def test_an_older_file_writes_the_version_in_the_compilations_name(read):
    kept = ("a", "permil", [1, 2, 3], {"inCompilation": "X_v2.0.0, X_v2.1.0"})
    former = ("b", "permil", [4, 5, 7], {"inCompilation": "X_v2.0.0"})
    assert read(lipd([AGE, former, kept])).value.values.tolist() == [1, 2, 3]
