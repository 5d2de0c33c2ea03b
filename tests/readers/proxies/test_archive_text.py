"""NOAA's and PANGAEA's text files, however they were saved."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from paleocloud import InputError
from tests.readers.proxies.synthetic_files import csv, noaa, pangaea
from tests.readers.proxies.test_columns import AGES, SD, SEEDED, SST

COLUMNS = [("age", "ka", AGES / 1000), ("SST", "degC", SST), ("SST_err", "degC", SD)]
BANNER = (
    "A core\n-----\n   World Data Center for Paleoclimatology, Boulder\nNAME OF DATA SET: A core\n"
)


def assert_as_written(proxies):
    assert (proxies.lat.item(), proxies.lon.item()) == (5, 6)
    np.testing.assert_array_equal([1950 - proxies.year, proxies.value, proxies.sd], [AGES, SST, SD])


@SEEDED
@given(
    write=st.sampled_from([noaa, pangaea]),
    separator=st.sampled_from(["\t", ",", ", ", ";", "|", "    "]),
    everywhere=st.booleans(),
    title=st.sampled_from(["", "Cores, 2nd draft\n\n"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_an_archives_file_reads_alike_however_it_is_saved(
    read, write, separator, everywhere, title, line_end, encoding
):
    lines = write(COLUMNS).splitlines()
    start = 0 if everywhere else len(lines) - 4
    lines[start:] = [line.replace("\t", separator) for line in lines[start:]]
    assert_as_written(read((title + "\n".join(lines)).replace("\n", line_end).encode(encoding)))


@pytest.mark.parametrize("spelling", ["most ", "most_", "ernmost ", "ern_most_"])
def test_noaas_edges_are_known_in_any_spelling(read, spelling):
    assert_as_written(read(noaa(COLUMNS).replace("ernmost_", spelling)))


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#VALUE!", "#NAME?", "#####", '"#N/A"'])
def test_a_row_that_starts_with_a_spreadsheets_error_is_no_comment(read, error):
    assert_as_written(
        read(noaa([("depth", "cm", [30, error, 10]), *COLUMNS]) + "#NA values: none\n")
    )


def test_a_heading_unlike_its_short_name_keeps_its_description(read):
    assert_as_written(read(noaa(COLUMNS).replace("## age", "## age_cal")))


def test_a_gap_among_spaces_is_warned_of(read):
    read(noaa(COLUMNS).replace("17.0", "").replace("\t", "  "))
    assert "fewer cells than headings" in read.notes.warnings[0]


def test_noaas_free_text_is_named_unless_a_sound_table_follows(read):
    for table in ("DATA:\nAge   SST\n1000  14\n", "DATA:\n1000  14\n"):
        with pytest.raises(InputError, match=r"older free-text format.*CSV"):
            read(BANNER + table)
    assert_as_written(read(BANNER + csv(COLUMNS)))


@pytest.mark.parametrize("write", [noaa, pangaea])
def test_a_title_above_the_header_is_passed_over(read, write):
    *description, header, first, second, third = write(COLUMNS).splitlines()
    assert_as_written(
        read("\n".join([*description, "Table 2, revised", header, first, second, third]))
    )
