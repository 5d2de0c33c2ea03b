import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from paleocloud import InputError
from paleocloud.messages import Notes
from paleocloud.readers.tables import text
from paleocloud.readers.tables.table import PLACE, table_from_bytes, table_from_frame


def read(content, notes=None, **options):
    data = content.encode() if isinstance(content, str) else content
    return table_from_bytes(data, "a.csv", PLACE, tuple(PLACE), notes or Notes(), **options)


def as_workbook(content):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for line in content.splitlines():
        book.active.append(line.split(","))
    book.save(data)
    return data.getvalue()


def as_frame(content, **options):
    frame = pd.read_csv(io.StringIO(content), **options)
    return table_from_frame(frame, "a", PLACE, tuple(PLACE))


@pytest.mark.parametrize(
    "form",
    [read, lambda c: read(as_workbook(c)), as_frame, lambda c: as_frame(c, header=[0, 1])],
    ids=["text", "workbook", "frame", "two levels"],
)
@pytest.mark.parametrize(
    ("units", "headings"),
    [
        (",°N,°E,ka BP,°C,1σ", ["age (ka BP)", "SST (°C)", "sd (1σ)"]),
        ("units,(deg),(deg),(yr BP),[K],2 sigma", ["age (yr BP)", "SST (K)", "sd (2 sigma)"]),
        (",degrees_north,degrees_east,kyr,1,1", ["age (kyr)", "SST", "sd"]),
        (",-,-,-,-,", ["age", "SST", "sd"]),
    ],
)
def test_a_row_of_units_joins_the_headings(form, units, headings):
    table = form(f"name,lat,lon,age,SST,sd\n{units}\nA,10,20,3,14,0.5\nB,11,21,4,15,0.5\n")
    assert list(table.others) == headings
    assert table.places()[0].tolist() == [10, 11]


@pytest.mark.parametrize(
    "row", ["A,10°N,20°E,m", "A,-,-,-", "K,unknown,unknown,", "A,N 10,E 20,5%"]
)
def test_a_row_of_data_is_not_taken_for_units(row):
    assert len(read(f"name,lat,lon,x\n{row}\nB,1,2,3")) == 2


def test_westward_degrees_in_the_row_of_units_are_refused():
    with pytest.raises(InputError, match="westward"):
        read("name,lat,lon\n,°N,°W\nA,1,2").places()


@pytest.mark.parametrize("end", [",", ""])
def test_a_row_shifted_by_a_comma_in_a_name_is_refused(end):
    rows = f"Long,8,20,30,16{end}\nRound, north,12,10,20,14{end}\nDeep,9,21,31,17{end}"
    with pytest.raises(InputError, match=r"row 3: .* 'north' stands under depth"):
        read(f"name,depth,lat,lon,value,notes\n{rows}")


def test_a_longer_row_of_numbers_is_warned_of_unless_all_are_as_long():
    read("name,lat,lon,value,sd\nA,1,2,14,0.5\nB,1,2,14,5,", notes := Notes())
    assert "row 3: more cells" in notes.warnings[0]
    read("name,lat,lon\nA,1,2,\nB,1,2,", notes := Notes())
    assert not notes.warnings


def test_cells_survive_more_distinct_texts_than_are_remembered():
    values = np.random.default_rng(0).normal(size=70_000)
    values[::3] = 1.5
    table = read("name,lat,lon\n" + "".join(f"é{i % 7},{x},0\n" for i, x in enumerate(values)))
    np.testing.assert_array_equal(table.numbers("lat"), values)
    assert (table.names()[-1], table.rows[-1]) == (f"é{69_999 % 7}", 70_001)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.text('ab,"\né漢', min_size=1).map("x{}x".format), min_size=1, max_size=5))
def test_any_name_that_pandas_writes_is_read_back(names):
    content = pd.DataFrame({"name": names, "lat": 1, "lon": 2}).to_csv(index=False)
    assert list(read(content).columns["name"]) == names


def test_a_byte_order_mark_outranks_the_stated_encoding():
    for saved in ("cp1251", "utf-8-sig", "utf-16"):
        assert read("name,lat,lon\nОмск,1,2".encode(saved), encoding="cp1251").names() == ["Омск"]


def test_a_zip_of_one_table_is_that_table():
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("data/a.csv", "name,lat,lon")
        archive.writestr("__MACOSX/._a.csv", "\0")
    assert text.unpack(data.getvalue(), "a.zip") == b"name,lat,lon"
