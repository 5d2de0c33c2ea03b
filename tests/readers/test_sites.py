import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from paleocloud import InputError
from paleocloud.messages import Notes
from paleocloud.readers.sites import read_sites
from paleocloud.readers.tables import cells

NAMES = ["007", "NA", "São Tomé", 'Reef, "north"', "a;b", "#12", "=1+1", "x" * 300]


@pytest.fixture
def read(tmp_path):
    def read(content, name="sites.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        read.notes = Notes()
        return read_sites(str(tmp_path / name), read.notes, **options)

    return read


@settings(
    derandomize=True, max_examples=150, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    seed=st.integers(0, 99),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    delimiter=st.sampled_from(",;\t"),
    comma=st.booleans(),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.booleans(),
    index=st.booleans(),
    hemispheres=st.booleans(),
    packed=st.booleans(),
    header=st.sampled_from(
        ["name lat lon existing error", "Site Latitude_(°N) LONGITUDE Existing Error_[‰]"]
    ),
    words=st.sampled_from([("true", "false"), ("Yes", "no"), ("1", "0"), ("TRUE", "")]),
    missing=st.sampled_from(["", "NaN", "n/a", "-999"]),
)
def test_a_table_reads_the_same_however_it_is_saved(
    read,
    seed,
    encoding,
    delimiter,
    comma,
    end,
    title,
    index,
    hemispheres,
    packed,
    header,
    words,
    missing,
):
    lat, lon = (
        np.random.default_rng(seed).uniform([-90, -180], [90, 180], (len(NAMES), 2)).round(3).T
    )

    def number(value, letters=""):
        text = f"{abs(value)}°{letters[int(value < 0)]}" if letters and hemispheres else f"{value}"
        return text.replace(".", ",") if comma else text

    rows = [[f" {heading.replace('_', ' ')} " for heading in header.split()]]
    for i, name in enumerate(NAMES):
        rows.append(
            [
                name,
                number(lat[i], "NS"),
                number(lon[i], "EW"),
                words[i % 2],
                missing if i else number(0.25),
            ]
        )
    rows = [[i or "", *row] for i, row in enumerate(rows)] if index else rows
    rows = [["Coral sites, by name"], [], *rows[:3], [""] * 5, *rows[3:], []] if title else rows
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end).writerows(rows)
    content = text.getvalue().encode(encoding)
    sites = read(gzip.compress(content) if packed else content)
    assert sites.site.values.tolist() == NAMES
    np.testing.assert_array_equal([sites.lat, sites.lon], [lat, lon])
    assert sites.existing.values.tolist() == [True, False] * 4
    np.testing.assert_array_equal(sites.error, [0.25] + [np.nan] * 7)


def test_a_workbook_reads_as_its_csv_does(read):
    table, book = (
        pd.DataFrame(
            {"name": ["007", "É"], "lat": [1.125, -2], "lon": [3, 4], "existing": [True, False]}
        ),
        io.BytesIO(),
    )
    with pd.ExcelWriter(book) as writer:
        pd.DataFrame({"about": ["corals"]}).to_excel(writer, sheet_name="Notes")
        table.to_excel(writer, sheet_name="Sites", startrow=2)
    assert (
        read(book.getvalue(), "s.xlsx")
        .drop_vars("row")
        .equals(read(table.to_csv()).drop_vars("row"))
    )


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("157.3°W", -157.3),
        ("−12,5", -12.5),
        ("2°30'E", 2.5),
        ("W 2 30 36", -2.51),
        ("-0°30′", -0.5),
        ("12E", 12),
    ],
)
def test_coordinates_are_read_in_their_usual_spellings(text, degrees):
    assert cells.coordinate(text, "EW") == pytest.approx(degrees)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,lat,lon\nPalmyra,162,6", r"sites.csv, row 2 \(Palmyra\): latitude 162 .* swapped"),
        ("name,lat,lon\na,6E,162N", "swapped"),
        ("name,lat,lon\na,1,2\n\nb,,2", "row 4 .*lat is missing"),
        ("name,lat\na,1", "no column is headed lon"),
        ("name,lat,Lat ,lon,lon\na,1,1,2,2", "could each be lon"),
        ("name,lat,lon\na,1,2\na,3,4", "row 2 has the same name"),
        ("name,lat,lon\na,1,5,2,5", "5 cells under 3 headings"),
        ('name,lat,lon\n"a,1,2\nb,1,2', "quotation marks"),
        ("name,lat,lon,error\na,1,2,-1", "error -1 is not positive"),
        ("name,lat,lon,existing\na,1,2,maybe", "neither true nor false"),
        ('name,lat,lon,cost\na,1,2,"1,500"', "thousands separator"),
        ("name,lat,lon (°W)\na,1,2", "westward"),
        ("name,lat,lon\n", "no rows"),
        ("", "empty"),
    ],
)
def test_a_bad_table_is_refused_with_its_place_and_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_misspelt_optional_column_is_pointed_out(read):
    read("name,lat,lon,exsting\na,1,2,true")
    assert "Did you mean 'existing'" in read.notes.warnings[0]


@pytest.mark.parametrize(
    ("name", "count", "existing"), [("comboul-2015", 95, 35), ("evans-1998", 65, 0)]
)
def test_the_bundled_catalogues_have_their_papers_counts(name, count, existing):
    sites = read_sites(f"builtin://{name}", Notes())
    assert (sites.sizes["site"], sites.existing.sum()) == (count, existing)


def test_one_stray_byte_does_not_spoil_the_other_names(read):
    sites = read("name,lat,lon\nSão,1,2\n".encode() + "Tomé,3,4".encode("cp1252"))
    assert sites.site.values.tolist() == ["São", "Tomé"]
    assert "line 3" in read.notes.warnings[0]


def test_a_pasted_table_keeps_its_numbers(read):
    assert read("```csv\nname,lat,lon\na,５．８７,－２\n```\n").lat.values.tolist() == [5.87]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,2\nb,3,4\nTotal,4,6", r"row 4 \(Total\): .* summary row"),
        ("a\0,1,2\n" + "b,1,2\n" * 3, "line 2 holds a NUL"),
    ],
)
def test_a_row_that_is_no_site_is_refused(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(f"name,lat,lon\n{rows}")
