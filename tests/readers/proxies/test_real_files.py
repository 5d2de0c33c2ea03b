"""Published files, against values copied from them without the readers."""

import functools
import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from paleocloud import InputError
from paleocloud.messages import Notes
from paleocloud.prepare.records.collecting import read_proxies
from paleocloud.study.proxies import ProxiesSpec


@pytest.fixture(scope="module")
def read(data):
    @functools.cache
    def read(pattern, **columns):
        return read_proxies(
            ProxiesSpec(path=str(data / "proxies" / pattern), columns=columns), Notes()
        )

    return read


def one(proxies, name):
    index = proxies.record.values.tolist().index(name)
    return proxies.isel(record=index, sample=proxies.of_record.values == index)


def ends(record, key):
    return pytest.approx(record[key].values[[0, -1]].tolist())


# fmt: off
SERIES = [
    ("lipd/*", "MD98_2181.Stott.2007 d18O", (6.3, 125.82), 367, [-19919, 1942.2], [25.7261073284207, 29.4983603571315], "degC"),
    ("lipd/*", "MD98_2181.Stott.2007 Mg/Ca", (6.3, 125.82), 421, [-19919, 1947.4], [26.8872, 30.3909], "degC"),
    ("lipd/*", "ODP1098B13", (-64.2, -64.86), 127, [-9819, 1870], [9.95, 0.21], "degC"),
    ("lipd/*", "Ocn-AqabaJordanAQ18.Heiss.1999", (29.42, 34.97), 206, [1788, 1992], [-2.48, -3.16], "permil"),
    ("lipd/*", "Ocn-MadangLagoonPapuaNewGuinea.Kuhnert.2001", (-5.2167, 145.8167), 450, [1880.792, 1993.042], [-4.801, -4.827], "permil"),
    ("lipd/*", "Ocn-Palmyra.Nurhati.2011", (5.87, -162.13), 1347, [1886.13, 1998.29], [9.01, 8.96], "mmol/mol"),
    ("lipd/*", "Ocn-RedSea.Felis.2000", (27.85, 34.32), 1468, [1751.083, 1995.583], [-2.79, -4.12], "permil"),
    ("lipd/*", "Ocn-SinaiPeninsula,RedSea.Moustafa.2000", (27.8483, 34.31), 514, [1897.12, 1993.12], [-2.82, -3.05], "permil"),
    ("pangaea/*", "167-1019C", (41.6829, -124.932), 128, [-12990, 1790], [11.3, 11.6], "degC"),
    ("pangaea/*", "BS79-38", (38.412, 13.577), 33, [-8432, 1083], [18.8, 16.9], "degC"),
    ("pangaea/*", "GeoB10038-4", (-5.9375, 103.246), 62, [-37640, 1950], [24.89, 27.84], "degC"),
    ("pangaea/*", "GeoB3388-1", (-25.22, -75.525), 91, [-697930, -7760], [20.15, 18.24], "degC"),
    ("pangaea/*", "MD03-2707", (2.502, 9.395), 252, [-8548, 1588], [27.34, 25.26], "degC"),
    ("pangaea/*", "MD97-2120", (-45.534333, 174.930833), 720, [-154410, 0], [11.51, 13.11], "degC"),
]
# fmt: on


@pytest.mark.parametrize(("files", "name", "place", "count", "years", "values", "units"), SERIES)
def test_an_archived_record_has_its_place_ages_and_values(
    read, files, name, place, count, years, values, units
):
    record = one(read(files), name)
    assert (record.lat, record.lon, record.units, record.season) == (*place, units, "annual")
    assert (record.sizes["sample"], years, values) == (
        count,
        ends(record, "year"),
        ends(record, "value"),
    )


def test_lipd_errors_and_age_ensembles_reach_their_own_records(read):
    proxies = read("lipd/*")
    mgca, core = one(proxies, "MD98_2181.Stott.2007 Mg/Ca"), one(proxies, "ODP1098B13")
    assert set(mgca.sd.values) == {1.9}
    assert mgca.year_ensemble.isnull().all()
    assert (core.year_ensemble.dtype, core.sizes["age_member"]) == (np.float32, 1000)
    # The last sample lies 0.1 m above the model's top, and is 54 years younger.
    ages = 1950 - core.year_ensemble.values[[0, -2, -1], :2]
    assert ages.tolist() == [[11214, 11632], [513, 758], [459, 704]]


def test_palmyras_coral_d18o_is_not_confused_with_its_seawater_d18o(read):
    proxies = read("lipd/Ocn-*", value="d18O")
    assert (proxies.sizes["record"], proxies.time_axis) == (5, "year")
    assert ends(one(proxies, "Ocn-Palmyra.Nurhati.2011"), "value") == [-4.79, -5.41]


def test_a_pangaea_age_model_brings_its_own_error(read):
    youngest = read("pangaea/MD97*", age="AIM-tuned age").isel(sample=-1)
    assert (youngest.year, youngest.age_sd, youngest.value) == (100, 350, 13.11)
    assert youngest.sd.isnull()


def test_noaas_data_are_told_from_its_chronology(read):
    record = one(read("noaa/khider*"), "MD98-2177")
    assert (record.lat, record.lon, record.sizes["sample"]) == (1.4, 119.078, 1165)
    assert ends(record, "year") == [719, 1847]
    assert record.value.values[record.year == 1847][:3].tolist() == [-2.254, -2.356, -2.63]


def test_a_noaa_compilation_pairs_each_value_with_the_error_beside_it(read):
    first = one(read("noaa/turney*"), "V18-68")
    drifted = read("noaa/turney*", value="30 day drift")
    assert (first.lat, first.lon, first.value, first.sd) == (-54.55, -77.85, 9.1, 1.3)
    assert (drifted.value[0], drifted.sd[0], drifted.units[0]) == (1.61, 1.25, "degC")
    assert (drifted.sizes["record"], drifted.time_axis) == (189, "none")


@pytest.mark.parametrize(
    ("file", "count", "first", "units"),
    [
        ("Tierney*", 512, [-55, 73.3, -1.3793386, (0.3027092 + 2.927296) / 4], ""),
        ("coldtemp*", 615, [65, -167, -3.8295, 1.5861], ""),
        ("warmtemp*", 626, [65, -167, -2.7121, 0.8957], ""),
        ("mat_*", 638, [-47, 167, -0.75, 1.13625], "degC"),
        ("map_*", 651, [-35, 19, -105.833336, 28.99472], "mm"),
    ],
)
def test_a_time_slice_has_a_record_for_each_row_or_cell(read, file, count, first, units):
    proxies = read(file)
    assert dict(proxies.sizes) == {"record": count, "sample": count}
    assert [proxies[key].values[0] for key in ("lat", "lon", "value", "sd")] == pytest.approx(first)
    assert (proxies.units[0], proxies.time_axis, len(set(proxies.record.values))) == (
        units,
        "none",
        count,
    )


def test_bartleins_errors_of_zero_are_kept(read):
    assert (read("warmtemp*").sd == 0).sum() == 2


def test_hoffmans_workbook_has_104_records_of_which_19_are_summer(read):
    proxies = read("hoffman*")
    assert (proxies.sizes["record"], (proxies.season == "summer").sum()) == (104, 19)
    short, first = one(proxies, "V28-238"), one(proxies, "M23323-1_UK37").isel(sample=-1)
    assert (short.lat, short.lon, short.sizes["sample"]) == (1.02, 160.48, 89)
    assert ends(short, "year") == [1950 - 130000, 1950 - 121200]
    assert [first.value, first.sd] == pytest.approx([3.8915374, (7.6767893 - 0.928067) / 4])
    assert proxies.age_sd.isnull().all()


def test_naming_one_bound_takes_the_error_from_that_side_alone(read):
    first = one(read("hoffman*", upper="SST +2sd"), "M23323-1_UK37")
    assert first.sd.values[-1] == pytest.approx((7.6767893 - 3.8915374) / 2)


@pytest.mark.parametrize(
    ("name", "place", "proxy", "sample"),
    [
        ("GRIP", (72.6, -37.6), "ice core d18O", (-10, -31.7465, 0.5)),
        ("Burial Lake", (68.4, -159.2), "chironomids", (-22.825807, 9.96, 622.899579)),
        ("GeoB7139-2", (-30.2, -72), "UK'37", (1672.016832, 17.37, 349.943892)),
        ("KNR159-5-36GGC", (-27.5, -46.47), "Mg/Ca", (10083.840904, 25.15, 72.439916)),
        ("EDML", (-75, 0), "ice core d18O", (1295.72, -0.1, 29.15)),
    ],
)
def test_shakuns_sheets_meet_their_metadata_by_name(read, name, place, proxy, sample):
    last = one(read("shakun*"), name).isel(sample=-1)
    assert (last.lat, last.lon, last.proxy_type, last.units) == (*place, proxy, "degC")
    assert (1950 - last.year, last.value, last.age_sd) == pytest.approx(sample)


def test_shakuns_records_run_north_to_south_without_missing_value_markers(read):
    proxies = read("shakun*")
    assert (proxies.sizes["record"], proxies.value.min() > -70) == (80, True)
    assert (np.diff(proxies.lat) > 0.1).sum() == 1
    assert proxies.record.values[proxies.season == "summer"].tolist() == ["SU81-18_Waelbroeck"]
    assert [one(proxies, f"TN057-21 {kind}").lat for kind in ("UK'37", "MgCa")] == [-41.089, -41.1]


def test_shakuns_published_ages_can_be_chosen(read):
    assert one(read("shakun*", age="Published age"), "GeoB7139-2").year[-1] == 1950 - 1160


def test_files_with_and_without_time_cannot_be_mixed(read):
    with pytest.raises(InputError, match=r"turney.* has no time, but khider"):
        read("noaa/*")


def compiled(data, *paths, **keys):
    return read_proxies(ProxiesSpec(path=[str(data / path) for path in paths], **keys), Notes())


def assert_pages_2k(proxies, data):
    folder = data / "compilations/pages2k"
    records = pd.read_csv(folder / "pages2k-records.csv", index_col="name")
    assert sorted(proxies.record.values) == sorted(records.index)
    records = records.loc[proxies.record.values]
    values = pd.read_csv(folder / "pages2k-values.csv.gz")
    values = values.assign(of_record=records.index.get_indexer(values.name))
    values = values.sort_values(["of_record", "year"], kind="stable")
    for key in ("of_record", "year", "value"):
        np.testing.assert_allclose(proxies[key], values[key], atol=1e-5)
    for key in ("lat", "lon", "resolution"):
        np.testing.assert_allclose(proxies[key], records[key], atol=0.01)
    assert proxies.archive.values.tolist() == records.archive.tolist()
    assert proxies.proxy_type.values.tolist() == records.proxy.tolist()
    assert (proxies.direction == np.where(records.direction == "negative", -1, 1)).all()
    assert ((proxies.quantity == "temperature") == (records.variable == "temperature")).all()


def test_pages_2k_gives_the_records_and_values_of_an_independent_reading(data):
    assert_pages_2k(compiled(data, "compilations/pages2k/pages2k-v2.2.0.zip"), data)


@pytest.mark.slow
def test_pages_2k_reads_alike_from_two_tables(data):
    assert_pages_2k(compiled(data, "compilations/pages2k/pages2k-*.csv*"), data)


@pytest.mark.slow
def test_temp12ks_tables_bring_errors_seasons_and_offsets(data):
    proxies = compiled(data, "compilations/temp12k-*")
    assert dict(proxies.sizes) == {"record": 1278, "sample": 215069}
    assert ((proxies.season == "summer").sum(), proxies.offset.sum()) == (262 + 165, 58 + 54)
    first = one(proxies, "117_723A.Godad.2011:RL0SCEeYVWU").isel(sample=-1)
    assert (first.lat, first.year, first.value, first.sd) == (18.0518, 1450, 28.306, 1.3)


def test_every_file_of_coralhydro2k_gives_a_record(data):
    proxies = compiled(data, "compilations/coralhydro2k.zip")
    assert (len(set(proxies.source.values)), proxies.dropped) == (179, "[]")
    assert Counter(proxies.quantity.values) == {"d18O": 133, "SrCa": 100, "d18O_sw": 19}


def test_marcotts_sheets_meet_their_metadata_by_number(data):
    proxies = compiled(data, "compilations/marcott-2013.xlsx")
    assert (proxies.sizes["record"], json.loads(proxies.dropped)[0][0]) == (72, "Agassiz-Renland")
    last = one(proxies, "GeoB5844-2").isel(sample=-1)
    assert (last.lat, 1950 - last.year, last.value, last.age_sd) == pytest.approx(
        (27.7, 840.603176, 26.8, 192.723966)
    )
    diatoms = one(proxies, "TN057-17").isel(sample=-1)
    assert (diatoms.lat, diatoms.value, diatoms.sd) == (-50, 6.59, 0.75)
    assert (one(proxies, "Vostok").offset, one(proxies, "Moose Lake").season) == (True, "summer")


def test_marcotts_zeros_and_left_over_rows_are_no_samples(data):
    notes = Notes()
    proxies = read_proxies(ProxiesSpec(path=str(data / "compilations/marcott-2013.xlsx")), notes)
    assert one(proxies, "MD98-2176").value.min() > 25
    assert one(proxies, "RAPiD-12-1K").value.max() < 15
    assert any("exactly 0" in line and "MD98-2176" in line for line in notes.warnings)
    assert any("blank ones" in line and "BJ8 70GGC" in line for line in notes.warnings)


def test_tierneys_rows_are_records_with_calibrated_or_raw_values(data):
    rows = pd.read_csv(data / (path := "lgm/Tierney2020_LGMProxyData.csv"))
    sst, raw = compiled(data, path), compiled(data, path, columns={"value": "ProxyValue"})
    assert sst.sizes["record"] == raw.sizes["record"] == 956
    np.testing.assert_allclose(
        [sst.value, sst.sd, raw.value, raw.cleaning, raw.water_depth],
        [
            rows.SSTMedian,
            (rows.SSTUpper2s - rows.SSTLower2s) / 4,
            rows.ProxyValue,
            rows.Cleaning,
            rows.WaterDepth,
        ],
    )
    assert raw.species.values.tolist() == rows.Species.fillna("").tolist()
    assert (set(sst.units.values), set(raw.units.values)) == ({"degC"}, {""})
    assert raw.sd.isnull().all()
