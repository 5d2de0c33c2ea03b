"""Which column is what, and how time is spelt, alike in every format."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from paleocloud import InputError
from paleocloud.readers.ages import stated_scale
from tests.readers.proxies.synthetic_files import csv, lipd, noaa, pangaea

FORMATS = pytest.mark.parametrize("write", [csv, lipd, noaa, pangaea])
SEEDED = settings(
    derandomize=True, max_examples=40, deadline=None, suppress_health_check=list(HealthCheck)
)
AGES, SST, SD = (
    np.array([3000, 2000, 1000]),
    np.array([14.0, 17.0, 15.5]),
    np.array([0.5, 0.25, 0.75]),
)
AGE, WARMTH = ("age", "yr BP", AGES), ("SST", "degC", SST)
ERRORS = [
    [("{} sd", SD)],
    [("{}_err", SD)],
    [("{}Uncertainty", SD)],
    [("uncertainty1s", SD)],
    [("{} 2sd", 2 * SD)],
    [("{}_error_2sigma", 2 * SD)],
    [("{} 95% CI", 2 * SD)],
    [("{} variance", SD**2)],
    [("{} +1sd", SST + SD), ("{} -1sd", SST - SD)],
    [("{}Lower2s", SST - 2 * SD), ("{}Upper2s", SST + 2 * SD)],
    [("uncertaintyLow95", SST - 2 * SD), ("uncertaintyHigh95", SST + 2 * SD)],
    [("{}_q5", SST - 1.644854 * SD), ("{}_q95", SST + 1.644854 * SD)],
    [("{} 2.5%", SST - 2 * SD), ("{} 97.5%", SST + 2 * SD)],
    [("error+", 1.2 * SD), ("error-", 0.8 * SD)],
]
OTHERS = [
    [("depth", "cm", [30, 20, 10]), ("depth error", "cm", [1, 1, 1])],
    [("d18O", "permil", [1, 2, 3]), ("d18O sd", "permil", [0.1] * 3)],
    [("Mg/Ca", "mmol/mol", [3, 4, 5]), ("error", "mmol/mol", [0.1] * 3)],
    [("14C age", "yr", [2900, 1900, 900]), ("14C age error", "yr", [35] * 3)],
    [("age min", "yr BP", AGES - 90), ("age max", "yr BP", AGES + 90)],
    [("accumulation", "cm/kyr", [7, 8, 9])],
    [("SST ens1", "degC", SST + 1), ("SST ens2", "degC", SST - 1)],
]
YEARS = ["yr", "yrs", "years", "a", "y"]
THOUSANDS = ["ka", "kyr", "ky", "kyrs", "kya", "k.a.", "k yr", "kiloyear", "kilo-years", "kiloannum",
             "thousand years", "thousands of years", "10^3 yr", "10³ years", "1000 yr", "millennia"]  # fmt: skip
MILLIONS = ["Ma", "Myr", "Mya", "million years", "m.y."]
FROM_1950 = ["BP", "B.P.", "cal BP", "before present", "ago", "before 1950 AD", "BP (1950 CE)"]
FROM_2000 = [
    "b2k",
    "before 2000",
    "before 2000 AD",
    "before AD 2000",
    "prior to 2000 CE",
    "BP 2000",
]


@st.composite
def time_spellings(draw):
    length, units = draw(st.sampled_from([(1, YEARS), (1e3, THOUSANDS), (1e6, MILLIONS)]))
    origin, ends = draw(st.sampled_from([(1950, FROM_1950), (2000, FROM_2000)]))
    parts = map(draw, map(st.sampled_from, (["", "cal", "calendar"], units, ends)))
    case = draw(st.sampled_from([str, str.lower, str.upper]))
    return case(draw(st.sampled_from(" _")).join(filter(None, parts))), origin, length


@settings(SEEDED, max_examples=500)
@given(time_spellings())
def test_a_time_scale_is_known_however_it_is_spelt(spelling):
    units, origin, length = spelling
    scale = stated_scale(f"age ({units})")
    assert (scale.origin, scale.step) == (origin, -length)


@FORMATS
@settings(SEEDED, max_examples=15)
@given(spelling=time_spellings())
def test_every_format_reads_those_spellings(read, write, spelling):
    units, origin, length = spelling
    proxies = read(write([("age", units, (AGES + origin - 1950) / length), WARMTH]))
    np.testing.assert_allclose(proxies.year, 1950 - AGES)


@FORMATS
@SEEDED
@given(
    name=st.sampled_from(["SST", "temperature", "Temp", "MAT"]),
    errors=st.sampled_from(ERRORS),
    others=st.sets(st.sampled_from(range(len(OTHERS)))),
    order=st.randoms(),
)
def test_value_error_and_time_are_found_among_any_other_columns(
    read, write, name, errors, others, order
):
    own = [(name, "degC", SST), *((heading.format(name), "degC", x) for heading, x in errors)]
    blocks = [[AGE, ("age error", "yr", [50] * 3)], own, *(OTHERS[i] for i in sorted(others))]
    order.shuffle(blocks)
    proxies = read(write([column for block in blocks for column in block]))
    found = [1950 - proxies.year, proxies.value, proxies.sd, proxies.age_sd]
    np.testing.assert_allclose(found, [AGES, SST, SD, [50] * 3], rtol=1e-5)
    assert proxies.quantity.item() == "temperature"


@FORMATS
def test_an_error_in_degrees_is_the_temperatures_wherever_it_stands(read, write):
    proxies = read(write([AGE, ("uncertainty", "degC", SD), WARMTH]))
    np.testing.assert_array_equal([proxies.sd, proxies.age_sd], [SD, SD * np.nan])


@FORMATS
@pytest.mark.parametrize(("time", "value"), [("ageUK37", "tempUK37"), ("age2", "temp2")])
def test_a_series_beside_another_keeps_its_own_times(read, write, time, value):
    columns = [AGE, WARMTH, (time, "yr BP", AGES + 5000), (value, "degC", SST + 3)]
    second = read(write(columns), columns={"value": value})
    np.testing.assert_array_equal([1950 - second.year, second.value], [AGES + 5000, SST + 3])


@FORMATS
@pytest.mark.parametrize("marker", [-99, -99.9, 99.99, 999, 9999.9, -32768, 1e20])
def test_an_undeclared_marker_is_no_value_error_or_age(read, write, marker):
    ages = [3000, 2000, 1000, -abs(marker)]
    proxies = read(
        write(
            [
                ("age", "yr BP", ages),
                ("SST", "degC", [14, marker, 15, 16]),
                ("sd", "degC", [marker, 1, 1, 1]),
            ]
        )
    )
    np.testing.assert_array_equal([proxies.value, proxies.sd], [[14, 15], [np.nan, 1]])


def test_a_number_like_a_marker_stays_among_its_like(read):
    assert read(csv([AGE, ("dD", "permil", [-80, -99.9, -120])])).value[1] == -99.9
    assert read(csv([("year", "", [990, 999, 1900]), WARMTH])).year[1] == 999


@pytest.mark.parametrize(
    ("heading", "season"),
    [("SST_JJA", "jun-aug"), ("winter SST", "winter"), ("July temperature", "jul-jul"), ("SST Jul-Sep", "jul-sep"),
     ("Warm season SST", "summer"), ("spring SST", "mar-may"), ("Upper ocean temperature", "annual"), ("MAR", "annual")],
)  # fmt: skip
def test_a_heading_gives_its_season(read, heading, season):
    assert read(csv([AGE, (heading, "", SST)])).season.item() == season


@pytest.mark.parametrize(
    ("heading", "units", "quantity"),
    [
        ("value", "", ""),
        ("value", "K", "temperature"),
        ("trsgi", "", "trsgi"),
        ("d18O", "‰", "d18O"),
    ],
)
def test_the_quantity_is_what_the_file_says(read, heading, units, quantity):
    assert read(csv([AGE, (heading, units, SST)])).quantity.item() == quantity


def test_noaas_stated_kind_of_error_outweighs_the_heading(read):
    proxies = read(noaa([AGE, WARMTH, ("SSTb", "degC", 2 * SD, "two standard deviations")]))
    np.testing.assert_array_equal(proxies.sd, SD)
    assert read(noaa([AGE, (*WARMTH, "0.3 analytical error")])).sizes["sample"] == 3


def test_pangaeas_flagged_cells_are_missing_and_counted(read):
    proxies = read(pangaea([AGE, ("SST", "°C", ["?14", 17, "/15"])]))
    assert proxies.value.values.tolist() == [17]
    assert "2 cells of 'SST [°C]' with a quality flag" in read.notes.warnings[0]


def test_a_bare_error_after_another_measurement_is_warned_of(read):
    read(csv([AGE, WARMTH, ("d18O", "", [1, 2, 3]), ("err", "", SD)]))
    assert "though it follows 'd18O'" in read.notes.warnings[0]


def test_an_archives_impossible_errors_cost_only_themselves(read):
    assert read(lipd([AGE, WARMTH, ("uncertainty", "degC", -SD)])).sd.isnull().all()
    assert "is negative" in read.notes.warnings[0]


def test_a_place_of_zeros_is_refused_in_an_archive_and_warned_of_in_a_table(read):
    with pytest.raises(InputError, match="unknown place"):
        read(lipd([AGE, WARMTH], place=(0, 0)))
    read("name,lat,lon,value\na,0,0,1\n")
    assert "unknown place" in read.notes.warnings[0]


@pytest.mark.parametrize(("time", "value"), [("Published age", "Na+"), ("t", "Cl-")])
def test_an_ion_is_no_bound_and_a_qualified_age_is_a_time(read, time, value):
    proxies = read(csv([("first year", "", [1] * 3), (time, "yr BP", AGES), (value, "", SST)]))
    np.testing.assert_array_equal([1950 - proxies.year, proxies.value], [AGES, SST])
