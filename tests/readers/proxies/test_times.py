"""Which time a sample has, and how well it is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from paleocloud import InputError
from paleocloud.messages import Notes
from paleocloud.prepare.records.collecting import proxies_from_frame
from paleocloud.readers.ages import years_per_unit
from tests.readers.proxies.synthetic_files import csv, lipd, noaa, pangaea
from tests.readers.proxies.test_columns import AGE, AGES, FORMATS, SD, SEEDED, SST, WARMTH

AGE_SD = np.array([300, 200, 100])
RANGES = [
    [("age_2.5%", "yr BP", AGES - 2 * AGE_SD), ("age_97.5%", "yr BP", AGES + 2 * AGE_SD)],
    [("age min", "", AGES - AGE_SD), ("age max", "", AGES + 3 * AGE_SD)],
    [("ageOld", "ka", (AGES + 2 * AGE_SD) / 1000), ("ageYoung", "ka", (AGES - 2 * AGE_SD) / 1000)],
    [("ageyounger", "", AGES - 2 * AGE_SD), ("ageolder", "", AGES + 2 * AGE_SD)],
    [("age -1sd", "yr BP", AGES - AGE_SD), ("age +1sd", "yr BP", AGES + AGE_SD)],
    [("lower95", "", AGES - 2 * AGE_SD), ("upper95", "", AGES + 2 * AGE_SD)],
    [
        ("uncertaintyLow", "yr AD", 1950 - AGES + 2 * AGE_SD),
        ("uncertaintyHigh", "yr AD", 1950 - AGES - 2 * AGE_SD),
    ],
    [("age_uncert_pos", "yr", 1.5 * AGE_SD), ("age_uncert_neg", "yr", 0.5 * AGE_SD)],
]


@FORMATS
@pytest.mark.parametrize("bounds", RANGES, ids=lambda bounds: bounds[0][0])
def test_an_age_models_bounds_give_the_age_error(read, write, bounds):
    proxies = read(write([AGE, *bounds, WARMTH, ("sd", "degC", SD)]))
    np.testing.assert_allclose(
        [1950 - proxies.year, proxies.age_sd, proxies.sd], [AGES, AGE_SD, SD]
    )


@pytest.mark.parametrize("bounds", [RANGES[0], RANGES[2]])
def test_bounds_alone_give_the_age_too(read, bounds):
    proxies = read(csv([*bounds, WARMTH]))
    np.testing.assert_allclose([1950 - proxies.year, proxies.age_sd], [AGES, AGE_SD])


def test_the_spans_of_successive_samples_are_no_age_error(read):
    starts = np.arange(1800, 1950, 10)
    times = [("year", "", starts + 4.5), ("year min", "", starts), ("year max", "", starts + 9)]
    assert read(csv([*times, ("SST", "", starts / 100)])).age_sd.isnull().all()


def test_bounds_that_miss_the_age_are_warned_of(read):
    proxies = read(csv([AGE, ("age min", "", AGES / 1000), ("age max", "", AGES / 900), WARMTH]))
    assert proxies.age_sd.isnull().all()
    assert "do not enclose" in read.notes.warnings[0]


@FORMATS
@pytest.mark.parametrize("units", ["parts per million", "parts per thousand", "millions of cells"])
def test_an_error_in_millions_of_something_else_is_the_values(read, write, units):
    proxies = read(write([AGE, ("Ba", units, SST), ("Ba_1s", units, SD)]))
    np.testing.assert_array_equal([proxies.sd, proxies.age_sd], [SD, SD * np.nan])


def test_a_bare_multiple_is_still_one_of_years():
    spellings = ["age (thousands)", "millions of calendar years", "thousand years", "mm per year"]
    assert list(map(years_per_unit, spellings)) == [1e3, 1e6, 1e3, None]


SCALES = {
    "BP": (1950, -1),
    "ka": (1950, -1000),
    "b2k": (2000, -1),
    "AD": (0, 1),
    "Calendar years AD/BC": (0, 1),
    "Calibrated radiocarbon years BP": (1950, -1),
}


@settings(SEEDED, max_examples=30)
@given(
    write=st.sampled_from([csv, lipd, noaa, pangaea]),
    time=st.sampled_from(["age", "year", "time"]),
    heading=st.sampled_from(["yearUnits", "ageUnits", "Age type", "time_units"]),
    scales=st.lists(st.sampled_from(list(SCALES)), min_size=3, max_size=3),
)
def test_each_row_may_state_its_own_time_scale(read, write, time, heading, scales):
    origin, step = np.array([SCALES[scale] for scale in scales]).T
    times = [(time, "", (1950 - AGES - origin) / step), ("age_sd", "", AGE_SD / abs(step))]
    proxies = read(write([*times, (heading, "", scales), WARMTH]))
    np.testing.assert_allclose([1950 - proxies.year, proxies.age_sd], [AGES, AGE_SD])


def test_a_year_and_an_age_each_have_their_own_units(read):
    year = [("year", "", 1950 - AGES), ("yearUnits", "", ["AD"] * 3)]
    age = [("age", "", AGES / 1000), ("ageUnits", "", ["ka"] * 3)]
    np.testing.assert_array_equal(read(csv([*year, *age, WARMTH])).year, 1950 - AGES)


def test_a_type_of_age_leaves_thousands_as_they_are(read):
    columns = [("age", "ka", AGES / 1000), ("Age type", "", ["Calendar years BP"] * 3), WARMTH]
    np.testing.assert_array_equal(read(csv(columns)).year, 1950 - AGES)


def test_a_lipd_link_yields_only_to_a_namesake_filled_in_the_same_rows(read):
    first, second = ("age", "yr BP", AGES, {"TSid": "a"}), ("age", "yr BP", [70, 60, "nan"])
    years = [("year", "AD", [1990, 1980, 1970]), first, second]
    whole = read(lipd([*years, (*WARMTH, {"hasTimeTsid": "a"})]))
    short = read(lipd([*years, ("SST", "degC", [1, 2, "nan"], {"hasTimeTsid": "a"})]))
    assert (list(1950 - whole.year.values), list(1950 - short.year.values)) == (
        list(AGES),
        [70, 60],
    )
    assert "links to the time 'age'" in read.notes.warnings[0]


DAYS = pd.to_datetime(["1901-01-31", "1901-04-01", "1903-12-31"])
MIDDAYS = [1901 + 30.5 / 31 / 12, 1901.25 + 0.5 / 30 / 12, 1904 - 0.5 / 31 / 12]


@FORMATS
@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("date", "%Y-%m-%d"),
        ("Date/Time", "%Y-%m-%dT12:00"),
        ("time", "%d.%m.%Y"),
        ("DATE", "%Y%m%d"),
    ],
)
def test_a_date_is_the_middle_of_its_day(read, write, heading, form):
    proxies = read(write([(heading, "", list(DAYS.strftime(form))), ("Sr/Ca", "", SST)]))
    np.testing.assert_allclose(proxies.year, MIDDAYS, rtol=0, atol=1e-6)


def test_dates_are_read_in_the_other_layouts_and_from_an_index(read):
    samples = "1901-01-31,1\n1901-04-01,2\n1903-12-31,3\n"
    frame = pd.DataFrame({"lat": 1, "lon": 2, "SST": SST}, DAYS.tz_localize("UTC"))
    for proxies in (
        read(f"date,A\nlat,1\nlon,2\n{samples}"),
        read("name,lat,lon\nA,1,2\n", f"date,A\n{samples}"),
        proxies_from_frame(frame, Notes()),
    ):
        np.testing.assert_allclose(proxies.year, MIDDAYS, rtol=0, atol=1e-6)


def test_a_column_of_months_refines_the_year(read):
    columns = [("year", "", [1901] * 3), ("month", "", [1, 7, 12]), ("d18O", "", SST)]
    np.testing.assert_allclose(12 * (read(csv(columns)).year - 1901), [0.5, 6.5, 11.5], atol=1e-4)


@pytest.mark.parametrize(
    ("dates", "cause"),
    [(["1/2/1901", "2/2/1901", "3/2/1901"], "ambiguous"), ([3500, 4100, 4800], "holds no dates")],
)
def test_ambiguous_dates_are_refused(read, dates, cause):
    with pytest.raises(InputError, match=cause):
        read(csv([("date", "", dates), WARMTH]))


@pytest.mark.parametrize(
    ("headings", "keys"),
    [
        ("500,6000", {"time_units": "BP"}),
        ("X0.5,X6", {"time_units": "ka"}),
        ("500 BP,6 ka", {}),
        ("age_500,age_6000", {}),
        ("AD 1450,4051 BC", {}),
        ("SST_0.5ka,SST_6ka", {}),
    ],
)
def test_a_table_may_have_a_column_for_each_time(read, headings, keys):
    proxies = read(f"name,lat,lon,sd,{headings}\nA,1,2,0.5,14,16\nB,3,4,1,,18\n", **keys)
    found = [proxies[key].values.tolist() for key in ("of_record", "year", "value", "sd")]
    assert found == [[0, 0, 1], [-4050, 1450, -4050], [16, 14, 18], [0.5, 0.5, 1]]


def test_each_time_may_have_its_own_error(read):
    proxies = read("lat,lon,SST_6ka,sd_6ka,SST_21ka,sd_21ka\n1,2,14,0.5,10,2\n")
    assert (proxies.value.values.tolist(), proxies.sd.values.tolist()) == ([10, 14], [2, 0.5])


def test_numbered_columns_are_times_only_with_a_scale_and_without_a_value(read):
    with pytest.raises(InputError, match=r"a column for each time.*time_units"):
        read("lat,lon,1000,2000\n1,2,14,16\n")
    assert read("lat,lon,SST,1,2\n1,2,15,14,16\n").value.values.tolist() == [15]


def test_a_linked_age_that_is_the_year_in_thousands_is_mislabelled(read):
    times = [("year", "AD", 1950 - AGES), ("age", "yr BP", AGES / 1000, {"TSid": "a"})]
    proxies = read(lipd([*times, (*WARMTH, {"hasTimeTsid": "a"})]))
    np.testing.assert_array_equal(proxies.year, 1950 - AGES)
    assert any("in thousands of years" in text for text in read.notes.read)


def test_bounds_that_are_no_numbers_cost_only_the_age_error(read):
    bounds = [("age min", "", AGES - 90), ("age max", "", [">4000", 2100, 1100])]
    assert read(csv([AGE, *bounds, WARMTH])).age_sd.isnull().all()
    assert "'>4000' is not a number" in read.notes.warnings[0]


def test_the_time_of_day_does_not_hide_the_date(read):
    times = [("Date", "", list(DAYS.strftime("%Y-%m-%d"))), ("Time", "", ["12:00"] * 3)]
    np.testing.assert_allclose(read(csv([*times, WARMTH])).year, MIDDAYS, rtol=0, atol=1e-6)


def test_bare_bounds_that_enclose_the_value_are_its_own_even_after_the_age(read):
    proxies = read(csv([AGE, ("lower", "", SST - 2 * SD), ("upper", "", SST + 2 * SD), WARMTH]))
    np.testing.assert_allclose([proxies.sd, proxies.age_sd], [SD, SD * np.nan])


def test_an_era_dates_a_year_but_not_an_age(read):
    rows = "name,lat,lon,{},era,value\na,1,2,500,BCE,7\na,1,2,400,CE,8"
    assert read(rows.format("year")).year.values.tolist() == [-499, 400]
    assert read(rows.format("age")).year.values.tolist() == [1450, 1550]


def test_the_bounds_that_clam_writes_give_the_age_error(read):
    assert read("name,lat,lon,age,min95,max95,SST\na,1,2,1000,800,1200,20").age_sd.item() == 100
